import json
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from streamid import Model, StreamidError, VaryingModel, identify_varying
from streamid.cli import main
from streamid.simulators.varying import VaryingPlant

PLANT = VaryingPlant.of_paper()
U, Y = PLANT.experiments(30, np.random.default_rng(0))
NEW_U, NEW_Y = PLANT.experiments(3, np.random.default_rng(100))
FREE = PLANT.free_decays(4, np.random.default_rng(101))


def fit(u=U, y=Y, **options):
    return identify_varying(u, y, PLANT.dt, **{"order": 4} | options)


def assert_exact(model):
    np.testing.assert_allclose(model.simulate(NEW_U), NEW_Y, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_markov_parameters_from_ten_experiments(seed):
    model = fit(*PLANT.experiments(10, np.random.default_rng(seed)), horizon=2)
    for pulse in (0, 1, 2, 17, 40, 57, 58, 59):
        np.testing.assert_allclose(model.markov(pulse, pulse), PLANT.D, atol=1e-8, rtol=0)
        state = PLANT.B
        for step in range(pulse + 1, 60):
            np.testing.assert_allclose(model.markov(step, pulse), PLANT.C @ state, atol=1e-8, rtol=0)
            state = PLANT.A[step] @ state
    assert not model.warnings


def test_simulate_runs_on_the_realised_matrices():
    model = fit()
    assert_exact(model)
    for each in (model, replace(model, A=0.9 * model.A)):
        x, y = np.zeros(4), []
        for k, force in enumerate(NEW_U[0]):
            y.append(each.C[k] @ x + each.D[k] @ force)
            x = each.A[k] @ x + each.B[k] @ force
        np.testing.assert_allclose(each.simulate(NEW_U[0]), y, atol=1e-10)


def test_the_observer_is_deadbeat_as_in_appendix_b():
    model = fit(*VaryingPlant.of_paper(coupling=-1).experiments(10, np.random.default_rng(0))).in_common_frame()
    closed = model.A - model.K @ model.C
    assert abs(closed[3:58] @ closed[2:57]).max() < 1e-7
    assert abs(np.linalg.eigvals(closed[35:38])).max() > 0.01  # though no single matrix is nilpotent


def test_free_decays_fill_in_the_first_steps():
    assert fit().orders[:3].tolist() == [0, 2, 4]
    model = fit(free_decay=FREE[:, :20])
    assert model.orders[:3].tolist() == [4, 4, 4]
    assert_exact(model)
    moving = PLANT.respond(NEW_U, np.ones((3, 4)))
    np.testing.assert_allclose(model.predict(NEW_U, moving)[:, 2:], moving[:, 2:], atol=1e-7)


def test_the_horizon_may_vary_by_step():
    assert_exact(fit(horizon=[2, 3, 5] * 20))
    noisy = PLANT.experiments(60, np.random.default_rng(0), 0.01)
    mixed = fit(*noisy, horizon=[2] * 30 + [4] * 30)
    np.testing.assert_allclose(mixed.D[:30], fit(*noisy, horizon=2).D[:30])
    np.testing.assert_allclose(mixed.D[30:], fit(*noisy, horizon=4).D[30:])


def test_units_and_missing_readings_make_no_difference():
    y = Y * [1e-9, 1e6]
    y[3, 20, 0] = np.nan
    np.testing.assert_allclose(fit(U * [1e5, 1], y).simulate(NEW_U * [1e5, 1]) / [1e-9, 1e6], NEW_Y, atol=1e-8)


@pytest.mark.parametrize(
    "plant",
    [replace(PLANT, C=np.eye(4), D=np.zeros((4, 2))), replace(PLANT, A=PLANT.A[[0] * 60])],
    ids=["every state measured", "time-invariant"],
)
def test_the_common_frame_has_the_true_eigenvalues(plant):
    model = fit(*plant.experiments(30, np.random.default_rng(0)))
    found, true = model.eigenvalues(reference=9), np.linalg.eigvals(plant.A)
    np.testing.assert_allclose(np.sort(np.angle(found[2:57])), np.sort(np.angle(true[2:57])), atol=1e-8)
    assert np.isnan(found[[0, 1, 59]]).all()
    np.testing.assert_allclose(model.in_common_frame().simulate(NEW_U), plant.respond(NEW_U), atol=1e-8)


def test_with_noise_prediction_nears_the_noise_floor():
    rng = np.random.default_rng(0)
    model = fit(*PLANT.experiments(400, rng, 0.01), horizon=10)
    u, y = PLANT.experiments(20, rng, 0.01)
    assert np.linalg.norm(model.predict(u, y) - y) < 0.02 * np.linalg.norm(y)


def test_doubts_are_voiced():
    assert "too few" in fit(*PLANT.experiments(11, np.random.default_rng(0), 0.01)).warnings[-1]
    assert "misses" in fit(order=2).warnings[0]
    assert "only 4 of the 6" in fit(order=6).warnings[0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit(U[:9], Y[:9]), "10 experiments are needed"),
        (lambda: fit(U[[0] * 12], Y[[0] * 12]), "fresh random"),
        (lambda: fit(U[:, :50]), "give the same"),
        (lambda: fit([U[0], U[1, :9]]), "one length"),
        (lambda: fit(None), "runs x samples"),
        (lambda: fit(y=Y * [1, 0]), "y2 is zero"),
        (lambda: fit(order=0), "order is 0"),
        (lambda: fit(horizon=1), "2 or more"),
        (lambda: fit(horizon=[2, 2]), "each of the 60"),
        (lambda: fit(free_decay=FREE[:3]), "at least 4 runs"),
        (lambda: fit().simulate(np.ones((61, 2))), "ends after 60"),
        (lambda: fit().in_common_frame(0), "further from the ends"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(StreamidError, match=words):
        call()


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
@pytest.mark.parametrize("order", [1, 4])
def test_save_and_load(tmp_path, suffix, order):
    model, path = fit(order=order, outputs=["near", "far é"]), tmp_path / f"model.{suffix}"
    model.save(path)
    np.testing.assert_equal(vars(VaryingModel.load(path)), vars(model))
    with pytest.raises(StreamidError):
        Model.load(path)


def test_other_files_are_refused(tmp_path):
    fit().save(path := tmp_path / "model.json")
    newer = json.dumps(json.loads(path.read_text()) | {"format_version": 2})
    for content, words in ((newer, "upgrade"), ("{}", "no time-varying"), ("PK", "damaged")):
        path.write_text(content)
        with pytest.raises(StreamidError, match=words):
            VaryingModel.load(path)


def test_the_command(tmp_path, monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["streamid", "identify-varying", "--order=4", "--inputs=f,g", *words])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, "".join(capsys.readouterr())

    def write(name, header, *columns):
        np.savetxt(name, np.column_stack([0.1 * np.arange(60), *columns]), delimiter=",", header=header, comments="")
        return name

    monkeypatch.chdir(tmp_path)
    runs = [write(f"run{i}.csv", "time,f,g,a,b", U[i], Y[i]) for i in range(12)]
    free = ["--free-decay=" + write(f"free{i}.csv", "time,b,a", FREE[i, :, ::-1]) for i in range(4)]
    status, text = run(*runs, *free, "--common-frame", "--out=model.npz")
    assert (status, "from step 0" in text) == (0, True), text
    assert_exact(VaryingModel.load("model.npz"))
    status, text = run(*runs, "--horizon=3")
    assert (status, "14 experiments are needed" in text) == (1, True), text


def test_the_example_shows_the_gain_over_a_time_invariant_fit():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "time_varying.py"))
    varying, fixed = example["errors"](PLANT, 0.001, 100, 6, seed=0)
    assert varying < fixed / 3
