"""Certificates against brute force, against plants built to break them, and against the truth of random rigs."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
from bounded import bounded, exact, is_stable, matrices
from known import Known, beam
from scipy import io, signal

import streamid
from streamid import Model, certify
from streamid.errors import ConfigError, DataError
from streamid.simulators import family
from streamid.simulators.family.system import beside, gain, system

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
LAG = Known(*system(0.5, 1.0, 1.0), dt=0.01)


def resonator(hertz, decay, size, dt=0.01):
    """Its response peaks at about `size`."""
    pole = np.exp(-decay + 2j * np.pi * hertz * dt)
    return system([[pole.real, pole.imag], [-pole.imag, pole.real]], [[2 * decay * size], [0]], [[1, 0]])


def in_parallel(first, second):
    both = gain([[1], [1]]).then(beside(first, second))
    return both.then(gain([[1, 1]]))


@pytest.mark.parametrize("delay", [0, 3])
def test_the_margin_is_that_of_a_brute_force_search(delay):
    random = np.random.default_rng(delay)
    hertz, radius = [0, 4, 6, 30, 125], random.uniform(0.01, 1, (5, 2, 2))
    model = exact(beam(), radius, hertz, delay=delay)
    design = streamid.lqg(model)
    grid = np.linspace(0, 125, 6001)
    K = matrices(design).at(grid * model.dt)
    risk = abs(
        np.linalg.eigvals(abs(K @ np.linalg.inv(np.eye(2) - model.response(grid) @ K)) @ model.response_bound(grid))
    )
    certificate = certify(model, design)
    assert certificate.margin == pytest.approx(1 / risk.max(), rel=1e-3)
    assert certificate.frequency == pytest.approx(grid[risk.max(axis=1).argmax()], abs=0.05)


def test_a_plant_just_beyond_the_margin_is_unstable():
    law = gain([[-0.5]])
    certificate = certify(bounded(LAG, 0.1), law)
    assert (certificate.margin, certificate.frequency) == pytest.approx((40 / 3, 50))
    for share, stable in ((0.99, True), (1.01, False)):
        error = system(0.0, 1.0, share * certificate.margin * 0.1)
        assert is_stable(in_parallel(matrices(LAG), error), law) == stable


@pytest.mark.parametrize("decay", [1e-3, 1e-5, 1e-7])
def test_no_peak_is_too_narrow(decay):
    silent = Known(*system(0.0, 1.0, 0.0), dt=0.01)
    certificate = certify(bounded(silent, 0.1), resonator(12.3456, decay, 20))
    assert not certificate
    assert certificate.margin == pytest.approx(0.5, rel=2e-3)
    assert certificate.frequency == pytest.approx(12.3456, abs=20 * decay)

    # Beyond the band the model's own peak is in doubt, though this law only damps it.
    sharp = Known(*resonator(31.4159, decay, 100), dt=0.01)
    assert certify(bounded(sharp, 1e-6, [0, 10], modes=()), gain([[0.0]]))
    law = next(law for law in (gain([[0.05]]), gain([[-0.05]])) if is_stable(sharp, law))
    certificate = certify(bounded(sharp, 1e-6, [0, 10], modes=()), law)
    assert not certificate
    assert certificate.frequency == pytest.approx(31.4159, abs=100 * decay)


def test_the_delay_counts():
    law = gain([[-1.2]])
    assert certify(bounded(LAG, 0.01), law).safe
    late = certify(bounded(LAG, 0.01, delay=2), law)
    assert not is_stable(LAG, law, delay=2)
    assert (late.safe, late.nominal, late.margin) == (False, False, 0)
    assert "delay of 2 samples" in late.detail


def test_an_unstable_plant_needs_a_law_that_holds_it():
    model = bounded(Known(*system(1.1, 1.0, 1.0), dt=0.01), 0.1)
    assert not certify(model, gain([[0.0]]))
    assert not certify(model, gain([[-0.05]]))
    assert "as many unstable poles as the model (1)" in certify(model, gain([[-0.5]])).detail
    assert certify(model, gain([[-0.5]])).safe


def test_a_loop_without_a_solution_is_not_safe():
    direct = Known(*system(0.5, 1.0, 1.0, 2.0), dt=0.01)
    assert "without a solution" in certify(bounded(direct, 0.1), gain([[0.5]])).detail
    with pytest.raises(DataError, match="overflow"):
        certify(bounded(direct, 0.1), gain([[1e308]]))


def test_a_free_mass_is_certified_under_its_pid_and_not_under_a_feeble_law():
    rig = family.draw("stage", 2, dither="ample", given="feedthrough")
    model = streamid.identify(rig.u, rig.y, rig.dt, **rig.settings)
    certificate = certify(model, rig.controller)
    assert certificate.safe
    assert "no other pole or zero" in certificate.detail
    for factor in (0, 1e-9, -1e-9, 1e-6, -1e-6):  # the model may be stable by itself, but the stage is not
        assert not certify(model, gain([[factor * rig.controller.D.item() or factor]]))


def test_outside_the_band_a_stated_size_is_assumed():
    plant = Known(*resonator(5, 0.01, 1.0), dt=0.01)
    model = bounded(plant, [1e-3, 1e-3, np.inf], [0, 20, 50])
    sign = 1 if is_stable(plant, gain([[2.0]])) else -1
    mild, bold = (certify(model, gain([[sign * size]])) for size in (0.05, 0.2))
    assert (mild.margin, bold.margin) == (pytest.approx(2, rel=0.02), pytest.approx(0.5, rel=0.02))
    assert "outside the band (0 to 20 Hz) the response is at most 10 times" in mild.detail
    assert bold.frequency > 20
    assert "roll the law off" in bold.detail
    assert certify(model, gain([[sign * 0.2]]), beyond=2).safe
    assert certify(model, gain([[sign * 1e-9]]), beyond=np.inf).margin == 0
    assert certify(model, gain([[0.0]]), beyond=np.inf).margin == np.inf
    for hertz in (21, 33, 49):
        for size in (-10, 10):
            assert is_stable(in_parallel(matrices(plant), resonator(hertz, 1e-3, size)), gain([[sign * 0.05]]))


def test_an_unused_output_may_not_be_read():
    radius = np.array([[[0.1, 0.1], [np.inf, np.inf]]] * 2)
    model = exact(beam(), radius, unused=["y2"])
    design = streamid.lqg(model)
    assert not design.B[:, 1].any()
    assert is_stable(beam(), design)
    assert "assumes" not in design.certificate.detail
    certificate = certify(model, (design.A, design.B + 1e-12, design.C, design.D))
    assert not certificate
    assert "reads y2, which the model goes on without" in certificate.detail


def test_the_detail_names_the_doubtful_path_in_any_units():
    radius = np.full((2, 2, 2), 1e-3)
    radius[:, 1, 0] = 50
    law, plant = matrices(streamid.lqg(exact(beam()))), beam()
    before = certify(bounded(plant, radius), law)
    assert "how y2 answers u1" in before.detail
    u, y = np.array([1e-4, 1e3]), np.array([1e6, 1e-5])
    rescaled = Known(*matrices(plant).scaled(1 / u, y), dt=plant.dt)
    after = certify(bounded(rescaled, radius * y[:, None] / u), law.scaled(1 / y, u))
    assert after.detail == before.detail


@pytest.mark.parametrize("kind", ["band-limited", "hum", "levitator", "tank"])
def test_laws_at_the_edge_of_their_certificate_are_stable_on_the_true_plant(kind, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    verdicts = runpy.run_path(str(BENCHMARKS / "certificates.py"))["verdicts"]
    traits = {"dither": "ample", "given": "feedthrough"} if kind in family.CLOSED_LOOP else {}
    rig = family.draw(kind, 5, 4000, **traits)
    model = streamid.identify(rig.u, rig.y, rig.dt, **rig.settings)
    found = [how for _, how in verdicts(model, rig.plant, rig.controller, np.random.default_rng(0), laws=3)]
    assert "UNSTABLE" not in found
    assert found.count("stable") >= 6


@pytest.mark.parametrize(("seed", "dither"), [(1, "ample"), (8, "ample"), (3, "faint"), (7, "faint"), (35, "faint")])
def test_a_mode_that_grows_slowly_without_its_loop_is_never_vouched_for_as_damped(seed, dither):
    rig = family.draw("negative-damping", seed, 5000, dither=dither, given="feedthrough")
    model = streamid.identify(rig.u, rig.y, rig.dt, **rig.settings)
    assert model.bound is None or abs(np.linalg.eigvals(model.A)).max() > 1


def test_every_form_of_a_controller_gives_the_same_certificate():
    model = exact(beam())
    design = streamid.lqg(model)
    parts = design.A, design.B, design.C, design.D
    forms = [
        design,
        [each.tolist() for each in parts],
        (*parts[:3], 0),
        (*parts, model.dt),
        signal.StateSpace(*parts, dt=model.dt),
        control.ss(*parts, model.dt),
        control.ss(*parts, True),
    ]
    assert {certify(model, form) for form in forms} == {design.certificate}
    static = [([], [], [], -0.5), control.ss([], [], [], [[-0.5]])]
    assert {round(certify(bounded(LAG, 0.1), form).margin, 2) for form in static} == {13.33}


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (([[0.5]], [[1, 2]], [[1]], [[0]]), "B is 1 x 2; it must be 1 x 1"),
        (([[0.5, 0.1]], [[1]], [[1]], [[0]]), "A is 1 x 2"),
        (([[np.nan]], [[1]], [[1]], [[0]]), "A holds NaN"),
        (([[0.5]], [[1]], [[1j]], [[0]]), "complex"),
        (signal.StateSpace(-1, 1, 1, 0), "continuous"),
        (control.ss(-1, 1, 1, 0), "continuous"),
        (signal.StateSpace(0.5, 1, 1, 0, dt=0.02), "dt is 0.02 s and the model's is 0.01 s"),
        (control.tf([1], [1, 0.5], 0.01), "has no A, B, C, D"),
        (Model(0.5, 1, 1, 0, 0.01, delay=1), "delay of its own"),
        (None, "has no A"),
    ],
)
def test_a_bad_controller_is_refused(controller, message):
    with pytest.raises(DataError, match=message):
        certify(bounded(LAG, 0.1), controller)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Model(0.5, 1, 1, 0, 0.01), "no bound"),
        (Model(0.5, np.empty((1, 0)), 1, np.empty((1, 0)), 0.01), "no inputs"),
        (bounded(LAG, 0.1, delay=-2), "lead its inputs by 2"),
        ("model.json", "give a streamid.Model"),
    ],
)
def test_a_model_that_can_prove_nothing_is_refused(model, message):
    for call in (lambda: certify(model, gain([[0.1]])), lambda: streamid.lqg(model)):
        with pytest.raises(DataError, match=message):
            call()


def test_a_bound_that_is_nowhere_finite_proves_nothing():
    assert "nothing is known" in certify(bounded(LAG, np.inf), gain([[1e-9]])).detail
    with pytest.raises(ConfigError, match="beyond is nan"):
        certify(bounded(LAG, 0.1), gain([[0.1]]), beyond=np.nan)


def test_the_command_reads_files_and_tells_its_verdict_by_its_status(tmp_path):
    model = exact(beam())
    design = streamid.lqg(model)
    model.save(tmp_path / "model.npz")
    design.save(tmp_path / "law.json")
    io.savemat(tmp_path / "wrong.mat", {"A": design.A, "B": design.B, "C": -50 * design.C, "D": 0, "dt": model.dt})
    (tmp_path / "half.json").write_text(json.dumps({"D": [[1]]}))

    def run(controller):
        words = [sys.executable, "-X", "importtime", "-m", "streamid", "certify", "model.npz", controller]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert "numba" not in done.stderr
        return done.returncode, done.stdout or done.stderr.splitlines()[-1]

    assert run("law.json") == (0, design.certificate.detail + "\n")
    status, said = run("wrong.mat")
    assert (status, "unstable on the model itself" in said) == (3, True)
    status, said = run("half.json")
    assert (status, said.startswith("error: half.json cannot be read as a controller")) == (1, True)
