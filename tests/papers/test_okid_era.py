import numpy as np
import pytest
from known import beam

import streamid
from streamid.errors import StreamidError
from streamid.estimation.papers.era import Realisation, system_markov_parameters

PLANT = beam()


def impulse_response(A, G, C, count):
    return np.array([C @ np.linalg.matrix_power(A, k) @ G for k in range(count)])


def test_the_recursion_gives_the_system_and_gain_markov_parameters():
    A, B, C, D, K = PLANT.A, PLANT.B, PLANT.C, PLANT.D, PLANT.kalman()[0]
    observer = np.hstack([D, *impulse_response(A - K @ C, np.hstack([B - K @ D, K]), C, 30)])
    expected = impulse_response(A, np.hstack([B, K]), C, 30)
    np.testing.assert_allclose(system_markov_parameters(observer, 2, 30), expected, atol=1e-10)


@pytest.mark.parametrize("blocks", [None, 1, 3])
def test_a_realisation_continues_the_markov_parameters(blocks):
    markov = impulse_response(PLANT.A, PLANT.B, PLANT.C, 100)
    found = Realisation.by_correlations(markov, 15, 20, blocks) if blocks else Realisation.by_era(markov, 15, 20)
    np.testing.assert_allclose(impulse_response(*found.matrices(4), 100), markov, atol=1e-8)


@pytest.mark.parametrize("method", ["okid-era", "okid-era-dc"])
def test_order_plant_and_gain_from_noisy_samples(method):
    model = streamid.identify(*PLANT.record(8000), PLANT.dt, method=method)
    assert (len(model.modes), model.diagnostics.method, model.diagnostics.warnings) == (2, method, ())
    assert PLANT.explained(model) > 99
    assert PLANT.gain_ratio(model) < 1.15


def test_clean_samples_with_offsets_a_gap_and_a_delay_are_matched_exactly():
    u = np.random.default_rng(0).standard_normal((1500, 2))
    y = np.roll(PLANT.respond(u)[0], 3, axis=0) + np.array([50, -7])
    y[:3] = y[700:720] = np.nan
    model = streamid.identify(u, y, PLANT.dt, method="okid-era", order=4, horizon=6, delay=3)
    assert PLANT.modal_errors(model).max() < 1e-5
    assert np.nanmax(abs(model.simulate(u) - y)) < 1e-3


def test_outputs_alone_give_the_frequencies():
    model = streamid.identify(None, PLANT.record(20000)[1], PLANT.dt, method="okid-era", order=4)
    assert PLANT.modal_errors(model)[0] < 0.02


@pytest.mark.parametrize(
    ("options", "words"),
    [({"horizon": 400}, "too long"), ({"order": 9, "horizon": 2}, "rank"), ({"rows": 0}, "rows is 0")],
)
def test_impossible_sizes_are_refused(options, words):
    with pytest.raises(StreamidError, match=words):
        streamid.identify(*PLANT.record(500), PLANT.dt, method="okid-era", **options)
