"""A model's frequency response, the bound on it, its band and its unused outputs."""

import io
import json
from dataclasses import replace

import known
import numpy as np
import pytest
from scipy import signal
from scipy.io import loadmat

from streamid import Model, wire
from streamid.errors import DataError

BEAM = known.beam()
MATRICES = BEAM.A, BEAM.B, BEAM.C, BEAM.D
HERTZ = [0.0, 2.0, 10.0, 20.0, 30.0]
RADIUS = np.array([np.inf, 1.0, 100.0, 0.0, 4.0])[:, None, None] * [[1, 2], [3, 4]]
BOUND = {"hertz": HERTZ, "radius": RADIUS, "coherence": [[None, 0.5], *[[0.9, 1.0]] * 4]}
BOUNDED = Model(*MATRICES, BEAM.dt, band=[2, 30], bound=BOUND, unused="y2")


@pytest.mark.parametrize("delay", [0, 3, -2])
def test_the_response_is_scipys_with_the_delay(delay):
    hertz = np.linspace(0, 0.5 / BEAM.dt, 37)
    response = Model(*MATRICES, BEAM.dt, delay=delay).response(hertz)
    assert response.shape == (37, 2, 2)
    for column in range(2):
        tops, bottom = signal.ss2tf(*MATRICES, input=column)
        for row, top in enumerate(tops):
            padded = np.r_[np.zeros(max(delay, 0)), top]
            expected = signal.freqz(padded, bottom, hertz, fs=1 / BEAM.dt)[1]
            expected *= np.exp(2j * np.pi * hertz * BEAM.dt) ** max(-delay, 0)
            np.testing.assert_allclose(response[:, row, column], expected, rtol=1e-6, atol=1e-9)


def test_a_free_mass_has_a_response_everywhere_but_at_rest():
    mass = Model([[1, 0.001], [0, 1]], [[5e-7], [0.001]], [[1, 0]], 0, 0.001)
    at_rest, slow = mass.response([0, 1])[:, 0, 0]
    assert np.isinf(at_rest)
    assert abs(slow) == pytest.approx(1 / (2 * np.pi) ** 2, rel=1e-4)


def test_one_frequency_or_none_keeps_the_shape():
    for method in (BOUNDED.response, BOUNDED.response_bound):
        assert (method(5).shape, method([]).shape) == ((1, 2, 2), (0, 2, 2))


@pytest.mark.parametrize("hertz", [np.nan, [[1, 2]], "fast", 1j])
def test_frequencies_must_be_real_and_finite(hertz):
    for method in (BOUNDED.response, BOUNDED.response_bound):
        with pytest.raises(DataError, match="hertz"):
            method(hertz)


def test_the_bound_is_geometric_between_its_points_and_infinite_where_unknown():
    expected = {2: 1, 6: 10, -6: 10, 10: 100, 20: 0, 30: 4, 0: np.inf, 1.99: np.inf, 30.01: np.inf}
    radius = BOUNDED.response_bound(list(expected))
    np.testing.assert_allclose(radius, np.array(list(expected.values()))[:, None, None] * [[1, 2], [3, 4]])


def test_a_model_without_a_bound_knows_nothing():
    model = Model.from_dict({key: value for key, value in BOUNDED.to_dict().items() if key in (*"ABCD", "dt")})
    assert (model.band, model.bound, model.unused) == (None, None, ())
    assert np.isposinf(model.response_bound([1, 5])).all()


@pytest.mark.parametrize("way", ["json", "npz", "mat", "wire"])
@pytest.mark.parametrize("shape", [(2, 2), (1, 2), (2, 1), (1, 1), (2, 0)])
def test_band_bound_and_unused_come_back_exactly(way, shape):
    outputs, inputs = shape
    bound = BOUND | {"radius": RADIUS[:, :outputs, :inputs], "coherence": [row[:outputs] for row in BOUND["coherence"]]}
    parts = BEAM.A, BEAM.B[:, :inputs], BEAM.C[:outputs], BEAM.D[:outputs, :inputs], BEAM.dt
    model = Model(*parts, band=(0, 30), bound=bound, outputs=["tip ü", "b"][:outputs], unused=["tip ü"][: outputs - 1])
    back = (
        Model.from_dict(wire.decode(wire.encode(model.to_dict()))) if way == "wire" else Model.load(model.to_bytes(way))
    )
    assert json.dumps(back.to_dict(), allow_nan=False) == json.dumps(model.to_dict())
    np.testing.assert_array_equal(back.response_bound([1, 6]), model.response_bound([1, 6]), strict=True)


def test_array_files_hold_the_bound_as_it_is_used():
    for stored in np.load(io.BytesIO(BOUNDED.to_bytes("npz"))), loadmat(io.BytesIO(BOUNDED.to_bytes("mat"))):
        np.testing.assert_array_equal(stored["bound_radius"], RADIUS)
        assert (stored["bound_hertz"].ravel().tolist(), stored["band"].ravel().tolist()) == (HERTZ, [2, 30])


def test_the_bound_cannot_be_changed_and_lasts_through_a_copy():
    with pytest.raises(ValueError, match="read-only"):
        BOUNDED.bound.radius[1] = 0
    assert replace(BOUNDED, delay=1).to_dict()["bound"] == BOUNDED.to_dict()["bound"]
    with pytest.raises(DataError, match="radius is 5 x 2 x 2"):
        replace(BOUNDED, B=BEAM.B[:, :1], D=0, inputs=None, u_offset=None)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bound": [1, 2]}, "must be a map"),
        ({"bound": {"hertz": HERTZ}}, "must be a map with hertz, radius and coherence"),
        ({"bound": BOUND | {"hertz": HERTZ[::-1]}}, "frequencies that rise"),
        ({"bound": BOUND | {"hertz": [-1, *HERTZ[1:]]}}, "from 0 or above"),
        ({"bound": BOUND | {"hertz": [*HERTZ[1:], np.inf]}}, "frequencies that rise"),
        ({"bound": BOUND | {"hertz": [1]}}, "two or more"),
        ({"bound": BOUND | {"radius": -RADIUS}}, "negative"),
        ({"bound": BOUND | {"radius": RADIUS.T}}, "radius is 2 x 2 x 5, where .* 5 x 2 x 2"),
        ({"bound": BOUND | {"radius": "wide"}}, "radius must hold numbers"),
        ({"bound": BOUND | {"coherence": [1] * 5}}, "coherence is 5,"),
        ({"band": [30, 2]}, "0 <= low < high"),
        ({"band": 0}, "two frequencies"),
        ({"band": [0, None]}, "two frequencies"),
        ({"unused": ["u1"]}, "no output; choose from y1, y2"),
    ],
)
def test_a_malformed_part_is_refused_with_its_cause(changes, cause):
    with pytest.raises(DataError, match=cause):
        Model(*MATRICES, BEAM.dt, **changes)
    with pytest.raises(DataError, match=cause):
        Model.from_dict(BOUNDED.to_dict() | changes)


@pytest.mark.parametrize("reading", [np.nan, np.inf, 7.0])
def test_prediction_goes_on_from_the_outputs_that_are_used(reading):
    u, y = BEAM.record(300)
    K, _ = BEAM.kalman()
    alone = Model(BEAM.A, BEAM.B, BEAM.C[:1], BEAM.D[:1], BEAM.dt, K=K[:, :1])
    both = Model(*MATRICES, BEAM.dt, K=K, y_offset=[0, 5], unused=["y2"])
    y[:, 1] = reading
    np.testing.assert_allclose(both.predict(u, y)[:, :1], alone.predict(u, y[:, :1]), atol=1e-12)
    assert not np.allclose(both.predict(u, y), both.simulate(u))
    np.testing.assert_array_equal(y[:, 1], reading)
