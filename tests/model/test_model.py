import json

import known
import numpy as np
import pytest
from scipy import signal

from streamid import Model, StreamidError

BEAM = known.beam()
MATRICES = BEAM.A, BEAM.B, BEAM.C, BEAM.D


@pytest.mark.parametrize("delay", [0, 2, -2])
def test_simulation_agrees_with_scipy(delay):
    u = np.random.default_rng(0).standard_normal((200, 2))
    u[:2] = u[-2:] = 0
    model = Model(*MATRICES, BEAM.dt, delay=delay, u_offset=[1, 2], y_offset=[3, 4])
    expected = signal.dlsim((*MATRICES, BEAM.dt), np.roll(u, delay, axis=0))[1]
    np.testing.assert_allclose(model.simulate(u + np.array([1, 2])) - [3, 4], expected, atol=1e-10)


def test_prediction_with_the_riccati_gain_is_the_kalman_filter():
    assert BEAM.gain_ratio(Model(*MATRICES, BEAM.dt, K=BEAM.kalman()[0])) == pytest.approx(1)


def test_prediction_steps_over_missing_readings():
    u, y = BEAM.record(100)
    y[50, 0] = np.nan
    assert np.isfinite(Model(*MATRICES, BEAM.dt, K=BEAM.kalman()[0]).predict(u, y)).all()


def test_modes_of_a_model_in_physical_states():
    modes = Model(*MATRICES, BEAM.dt).modes
    np.testing.assert_allclose([(mode.frequency, mode.damping) for mode in modes], [(5, 0.02), (17, 0.015)])
    assert modes[1].shape[1] / modes[1].shape[0] == pytest.approx(-0.9 / 0.7)


def test_survives_json():
    plain = Model(*MATRICES, BEAM.dt, K=BEAM.kalman()[0], delay=1, inputs=["a", "b"], tones=[50]).to_dict()
    assert Model.from_dict(json.loads(json.dumps(plain)) | {"unknown": 1}).to_dict() == plain


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"D": np.zeros((3, 2))}, "D is 3 x 2"),
        ({"K": np.full((4, 2), np.nan)}, "K holds NaN"),
        ({"dt": 0}, "dt is 0"),
        ({"delay": 1.5}, "whole number"),
        ({"inputs": ["one"]}, "each of the 2 channels"),
        ({"A": None}, "has no A"),
        ({"modes": [{}]}, "malformed"),
    ],
)
def test_mistakes_are_named(change, cause):
    with pytest.raises(StreamidError, match=cause):
        Model.from_dict(Model(*MATRICES, BEAM.dt).to_dict() | change)
