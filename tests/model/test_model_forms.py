import sys

import known
import numpy as np
import pytest
from scipy import linalg, signal

from streamid import Model, StreamidError

BEAM = known.beam()
MATRICES = BEAM.A, BEAM.B, BEAM.C, BEAM.D
U = np.random.default_rng(0).standard_normal((100, 2))


def sampled_response(plant, dt, u):
    return signal.dlsim(signal.cont2discrete(tuple(plant[:4]), dt), u)[1]


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_scipy_and_control_respond_as_the_model(delay):
    model = Model(*MATRICES, BEAM.dt, delay=delay, u_offset=[1, 2], y_offset=[3, 4], outputs=["acc.x", "tip"])
    expected = model.simulate(U + model.u_offset) - model.y_offset
    np.testing.assert_allclose(signal.dlsim(model.to_scipy(), U)[1], expected, atol=1e-10)
    control = pytest.importorskip("control")
    plant = model.to_control()
    np.testing.assert_allclose(control.forced_response(plant, U=U.T).outputs.T, expected, atol=1e-10)
    assert (plant.dt, plant.output_labels) == (BEAM.dt, ["acc_x", "tip"])
    assert model.to_control(continuous=True, ignore_delay=True).isctime(strict=True)


@pytest.mark.parametrize(("delay", "continuous"), [(-1, False), (2, True)])
def test_a_delay_is_never_dropped_in_silence(delay, continuous):
    model = Model(*MATRICES, BEAM.dt, delay=delay)
    with pytest.raises(StreamidError, match="ignore_delay"):
        model.to_scipy(continuous=continuous)
    assert len(model.to_scipy(continuous=continuous, ignore_delay=True).A) == 4
    assert model.to_continuous().delay == delay * BEAM.dt


@pytest.mark.parametrize("A", [[[0, 1], [-900, -1.2]], [[0, 1], [0, 0]]], ids=["resonator", "free mass"])
def test_continuous_form_is_the_plant_that_was_sampled(A):
    plant = tuple(np.array(matrix, float) for matrix in (A, [[0], [2]], [[1, 0]], [[0.5]]))
    found = Model(*signal.cont2discrete(plant, 0.01)).to_continuous()
    for ours, true in zip(found[:4], plant, strict=True):
        np.testing.assert_allclose(ours, true, atol=1e-9)


def test_a_negative_pole_becomes_a_pair_that_is_exact_at_the_samples():
    A = linalg.block_diag(BEAM.A, -0.6)
    model = Model(A, np.vstack([BEAM.B, [1, 2]]), np.hstack([BEAM.C, [[1], [3]]]), BEAM.D, BEAM.dt)
    with pytest.warns(UserWarning, match="-0.6.*125 Hz"):
        plant = model.to_continuous()
    assert len(plant.A) == 6
    np.testing.assert_allclose(sampled_response(plant, BEAM.dt, U), model.simulate(U), atol=1e-8)


def test_filter_gain_is_riccati_s():
    P = linalg.solve_discrete_are(BEAM.A.T, BEAM.C.T, BEAM.Q, BEAM.R)
    K, S = BEAM.kalman()
    np.testing.assert_allclose(Model(*MATRICES, BEAM.dt, K=K).filter_gain(), P @ BEAM.C.T @ np.linalg.inv(S))


def test_forms_that_do_not_exist_are_refused(monkeypatch):
    late = Model([[0]], [[1]], [[1]], [[0]], 1.0, K=[[0.5]])
    ambient = Model([[0.5]], np.empty((1, 0)), [[1]], np.empty((1, 0)), 1.0)
    monkeypatch.setitem(sys.modules, "control", None)
    for form, cause in [
        (late.to_continuous, "pole at 0"),
        (late.filter_gain, "singular"),
        (late.to_control, "pip install"),
        (ambient.to_scipy, "output-only"),
    ]:
        with pytest.raises(StreamidError, match=cause):
            form()
