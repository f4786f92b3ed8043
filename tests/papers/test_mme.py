import json
import runpy
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import io, linalg, signal, sparse

import streamid
from streamid import StreamidError, Structure
from streamid.simulators import frame

DT = 0.02
MASS = np.diag([1.0, 2.0])
SPRINGS = np.array([[700.0, -300.0], [-300.0, 300.0]])
DAMPERS = np.array([[0.9, -0.2], [-0.2, 0.5]])  # not proportional


def matrices(stiffer=1.0, **changes):
    given = {"mass": MASS, "damping": DAMPERS, "stiffness": stiffer * SPRINGS, "actuators": np.array([[1.0], [0.0]])}
    return given | {"displacement": np.eye(2)} | changes


def first_order(stiffer=1.0):
    return np.vstack([np.eye(2, 4, 2), -np.linalg.solve(MASS, np.hstack([stiffer * SPRINGS, DAMPERS]))])


def record(samples=4000, noise=0.1, quiet=0):
    rng = np.random.default_rng(0)
    u = np.vstack([np.zeros((quiet, 1)), rng.standard_normal((samples, 1))])
    plant = signal.cont2discrete((first_order(), np.eye(4)[:, [2]], np.eye(2, 4), np.zeros((2, 1))), DT)
    clean = signal.dlsim(plant, u)[1]
    sizes = noise * clean.std(axis=0)
    return u, clean + sizes * rng.standard_normal(clean.shape), clean, sizes**2


def test_the_estimate_is_the_dense_minimiser_of_the_papers_cost():
    rng, count, weights = np.random.default_rng(1), 40, np.array([30.0, 4.0])
    structure = Structure(**matrices(displacement=[1, 0], velocity=[0, 1], acceleration=[1, -1]))
    u, y = rng.standard_normal((count, 1)), rng.standard_normal((count, 3)) * [0.01, 0.1, 3]
    R = np.array([[1e-4, 2e-4, 0], [2e-4, 1e-2, 0], [0, 0, 4.0]])
    # In physical coordinates; the unknowns are the first state and every sample's modal force.
    forces = np.vstack([np.zeros((2, 3)), np.c_[[1, 0], structure.shapes]])
    C = np.vstack([np.eye(4)[[0, 3]], [0, 0, 1, -1] @ first_order()])
    plant = signal.cont2discrete((first_order(), forces, C, np.outer([0, 0, 1], [0, 0, 1, -1] @ forces)), DT)

    def respond(unknowns, u):
        return signal.dlsim(plant, np.c_[u, unknowns[4:].reshape(-1, 2)], x0=unknowns[:4])[1:]

    whiten, basis = np.linalg.inv(np.linalg.cholesky(R)).T, np.eye(4 + 2 * count)
    effects = np.array([(respond(each, 0 * u)[0] @ whiten).ravel() for each in basis]).T
    penalty = basis[4:] * np.sqrt(DT * np.tile(weights, count))[:, None]
    misfit = ((y - respond(0 * basis[0], u)[0]) @ whiten).ravel()
    best = np.linalg.lstsq(np.vstack([effects, penalty]), np.r_[misfit, np.zeros(2 * count)])[0]

    found = streamid.mme(structure, u, y, DT, noise=R, weights=weights)
    outputs, states = respond(best, u)
    np.testing.assert_allclose(found.model_error.ravel(), best[4:], atol=1e-8)
    np.testing.assert_allclose(found.outputs, outputs, atol=1e-8)
    np.testing.assert_allclose(found.states @ linalg.block_diag(*2 * [structure.shapes.T]), states, atol=1e-8)


def test_noise_comes_from_the_quiet_stretch_and_the_constraint_is_met_across_a_gap():
    u, y, clean, noise = record(quiet=2000)
    y[3000:3010, 0] = np.nan
    found = streamid.mme(Structure(**matrices(1.1)), u, y, DT)
    np.testing.assert_allclose(found.noise.diagonal(), noise, rtol=0.1)
    np.testing.assert_allclose(np.nanvar(y - found.outputs, axis=0), found.noise.diagonal(), rtol=0.05)
    assert np.isnan(found.outputs).any(axis=1).sum() == 10
    assert (np.nanstd(found.outputs - clean, axis=0) < 0.6 * np.sqrt(noise)).all()


def test_a_constraint_that_no_weight_meets_is_reported():
    u, y, _, noise = record(1000)
    with pytest.warns(UserWarning, match="no weight meets.*overstated"):
        assert streamid.mme(Structure(**matrices()), u, y, DT, noise=9 * noise).warnings


def test_memory_is_linear_in_the_samples():
    u, y = np.random.default_rng(0).standard_normal((2, 100_000, 2))
    structure, mme = Structure(**matrices(actuators=np.eye(2))), streamid.mme
    tracemalloc.start()
    mme(structure, u, y, DT, noise=1, weights=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(u)


@pytest.mark.parametrize("repeats", [0, 1])
def test_mme_era_finds_the_true_modes_and_stiffness_despite_offsets(repeats):
    u, y, clean, noise = record()
    nominal = Structure(**matrices(1.1))
    model = streamid.identify(u + 5, y + 1, DT, method="mme-era", structure=nominal, noise=noise, repeats=repeats)
    details = model.diagnostics.details
    true = np.sqrt(linalg.eigvalsh(SPRINGS, MASS)) / (2 * np.pi)
    np.testing.assert_allclose([mode.frequency for mode in model.modes], true, rtol=0.005)
    for mode in details["nominal_modes"]:
        assert mode["nominal_frequency"] / mode["frequency"] == pytest.approx(1.1**0.5, rel=0.005)
        assert min(mode["coherence"], mode["shape_match"], mode["data_share"]) > 0.8
    back = np.linalg.inv(nominal.shapes)
    np.testing.assert_allclose(-back.T @ np.array(details["physical"]["A"])[2:, :2] @ back, SPRINGS, rtol=0.1)
    assert details["repeats"] == repeats
    assert ((model.predict(u + 5, y + 1) - 1 - clean)[500:].std(axis=0) < np.sqrt(noise)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass": np.ones((2, 3))}, "mass is 2 x 3"),
        ({"damping": np.eye(3)}, "damping is 3 x 3"),
        ({"stiffness": np.triu(SPRINGS)}, "stiffness is not symmetric"),
        ({"stiffness": [[1, -1], [-1, 1]]}, "stiffness is not positive definite"),
        ({"mass": np.diag([1, 0])}, "mass is not positive definite"),
        ({"damping": -DAMPERS}, "damping is not positive semi-definite"),
        ({"mass": np.nan * MASS}, "mass holds NaN"),
        ({"actuators": np.ones((3, 1))}, "actuators is 3 x 1"),
        ({"velocity": np.ones((1, 3))}, "velocity is 1 x 3"),
        ({"displacement": None}, "no sensors"),
        ({"modes": 3}, "modes is 3"),
    ],
)
def test_bad_matrices_are_refused_by_name(changes, message):
    with pytest.raises(StreamidError, match=message):
        Structure(**matrices(**changes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": None}, "needs a nominal model"),
        ({"structure": "absent.mat"}, "cannot read"),
        ({"structure": Structure(**matrices(velocity=[1, 0]))}, "the structure 1 and 3"),
        ({"structure": Structure(**matrices(100))}, "modes=1"),
        ({"noise": None}, "no quiet stretch"),
        ({"noise": [1, -1]}, "noise is not"),
    ],
)
def test_bad_options_are_refused(options, message):
    u, y, _, noise = record(500)
    with pytest.raises(StreamidError, match=message):
        streamid.identify(
            u, y, DT, method="mme-era", **{"structure": Structure(**matrices()), "noise": noise} | options
        )


def test_a_large_sparse_chain_is_truncated_to_its_known_modes():
    size = 20_000
    springs = 1e9 * sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    given = sparse.eye_array(size), 0 * springs, springs
    ends = {"actuators": sparse.eye_array(size, 1), "velocity": sparse.eye_array(1, size)}
    exact = 2 * 1e9**0.5 * np.sin(np.arange(1, 6) * np.pi / (2 * size + 2)) / (2 * np.pi)
    np.testing.assert_allclose(Structure(*given, **ends, modes=5).frequencies, exact, rtol=1e-6)
    with pytest.raises(StreamidError, match="give modes"):
        Structure(*given, **ends)


def test_every_file_format_gives_the_same_structure(tmp_path):
    np.savez(tmp_path / "fe.npz", **matrices())
    short = dict(zip(("M", "C", "K", "B", "H1"), map(sparse.csc_array, matrices().values()), strict=True))
    io.savemat(tmp_path / "fe.mat", short)
    for name, matrix in short.items():
        io.mmwrite(tmp_path / f"{name}.mtx", matrix)
    for name in ("fe.npz", "fe.mat", "K.mtx", "."):
        loaded = Structure.load(tmp_path / name).state_space()
        for found, wanted in zip(loaded, Structure(**matrices()).state_space(), strict=True):
            np.testing.assert_allclose(found, wanted)


def test_the_command_shows_where_the_model_is_off(tmp_path):
    u, y, _, _ = record(2000, quiet=1000)
    np.savez(tmp_path / "run.npz", u=u, y=y, dt=DT)
    np.savez(tmp_path / "fe.npz", **matrices(1.1))
    words = [
        "identify",
        "run.npz",
        "--method",
        "mme-era",
        "--structure",
        "fe.npz",
        "--out",
        "model.json",
        "--report",
        "page.html",
    ]
    done = subprocess.run([sys.executable, "-m", "streamid", *words], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    compared = json.loads((tmp_path / "model.json").read_text())["diagnostics"]["details"]["nominal_modes"]
    change = f"{compared[0]['frequency'] / compared[0]['nominal_frequency'] - 1:+.2%}"
    assert change.startswith("-4.")
    assert change in done.stdout
    assert change in (tmp_path / "page.html").read_text()


def test_the_stand_in_hums_at_rest_and_mme_era_finds_its_modes():
    u, y, _, _ = frame.stand_in_record(6000, 0.05)
    assert np.fft.rfftfreq(512, frame.DT)[abs(np.fft.rfft(y[:512, 0])).argmax()] == 60
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "mme_era.py"))
    nominal = Structure(**frame.stand_in_matrices())
    count, frequency, _ = example["errors"](streamid.identify(u, y, frame.DT, method="mme-era", structure=nominal))
    assert count >= 9
    assert frequency < 0.1
