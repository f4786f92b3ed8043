import numpy as np
import pytest
from known import beam
from scipy import linalg

import streamid
from streamid.errors import StreamidError

PLANT = beam().but(force_noise=0.3)


def bare(**extra):
    return streamid.Model(PLANT.A, PLANT.B, PLANT.C, PLANT.D, PLANT.dt, **extra)


def test_the_gain_is_the_riccati_one_and_the_plant_is_untouched():
    known = bare(outputs=["tip", "root"])
    model = streamid.kalman_gain(known, *PLANT.record(20000))
    K, S = PLANT.kalman()
    assert all(np.array_equal(getattr(model, name), getattr(known, name)) for name in "ABCD")
    assert model.outputs == ("tip", "root")
    assert np.linalg.norm(model.K - K) < 0.1 * np.linalg.norm(K)
    np.testing.assert_allclose(model.S, S, rtol=0.06)
    assert PLANT.gain_ratio(model) < 1.01
    details = model.diagnostics.details
    assert details["whiteness_before"] < 0.5 < 0.85 < details["whiteness_after"]
    assert model.diagnostics.warnings == ()


def test_delay_offsets_gaps_and_a_start_in_motion():
    u, y = PLANT.record(9000)
    u, y = u[1002:] + 4, y[1000:-2] - 9
    y[3000:3050] = np.nan
    model = streamid.kalman_gain(bare(delay=2, u_offset=[4, 4], y_offset=[-9, -9]), u, y, horizon=40)
    assert (model.delay, model.diagnostics.warnings) == (2, ())
    assert PLANT.gain_ratio(bare(K=model.K)) < 1.02


@pytest.mark.parametrize("A", [[[1.02, 0.1], [0, 0.9]], [[1, 0.1], [0, 1]]], ids=["unstable", "free mass"])
def test_a_plant_that_needs_feedback(A):
    A, B, C, rng = np.array(A, float), np.array([[0.005], [0.1]]), np.array([[1.0, 0]]), np.random.default_rng(0)
    x, u, y = np.zeros(2), rng.standard_normal((10000, 1)), 0.05 * rng.standard_normal((10000, 1))
    for k in range(1, len(u)):
        y[k] += C @ x
        u[k] -= 2 * y[k] + 10 * (y[k] - y[k - 1])
        x = A @ x + B @ (u[k] + 0.5 * rng.standard_normal())
    P = linalg.solve_discrete_are(A.T, C.T, 0.25 * B @ B.T, [[0.05**2]])
    model = streamid.kalman_gain(streamid.Model(A, B, C, 0, 0.1), u, y)
    reached = linalg.solve_discrete_lyapunov(A - model.K @ C, 0.25 * B @ B.T + 0.05**2 * model.K @ model.K.T)
    assert 1 <= (reached[0, 0] + 0.05**2) / (P[0, 0] + 0.05**2) < 1.01
    assert model.diagnostics.details["whiteness_before"] is None


def test_a_wrong_plant_and_a_missing_offset_are_reported():
    u, y = beam(hertz=(5.0, 40.0)).record(4000)
    assert "not white" in streamid.kalman_gain(bare(), u, y).diagnostics.warnings[0]
    u, y = PLANT.record(4000)
    assert "y_offset" in streamid.kalman_gain(bare(), u, y + 5).diagnostics.warnings[-1]


def test_noise_free_samples_leave_a_stable_observer():
    u = np.random.default_rng(0).standard_normal((1000, 2))
    y = PLANT.respond(u)[0]
    np.testing.assert_allclose(streamid.kalman_gain(bare(), u, y).predict(u, y), y, atol=1e-8)


def test_mistakes_are_named():
    u, y = PLANT.record(300)
    with pytest.raises(StreamidError, match="1 outputs, the model 2 and 2"):
        streamid.kalman_gain(bare(), u, y[:, 0])
    with pytest.raises(StreamidError, match=r"give a streamid\.Model"):
        streamid.kalman_gain({}, u, y)
    with pytest.raises(StreamidError, match="do not see"):
        streamid.kalman_gain(streamid.Model(np.diag([1.1, 0.5]), [1, 1], [0, 1], 0, 1), u[:, 0], y[:, 0])
