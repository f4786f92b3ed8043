import json

import numpy as np
import pytest
from known import beam, built_in
from scipy import signal

import streamid
from streamid.errors import StreamidError
from streamid.estimation.papers.gif_passes import cold_start

FIVE = built_in("five-state")


@pytest.fixture(scope="module")
def clean():
    u = signal.resample_poly(np.random.default_rng(0).standard_normal((2500, 2)), 10, 1, axis=0)
    return u, FIVE.respond(u)[0][:, :1]


def cold(u, y, dt=FIVE.dt, **options):
    return streamid.identify(u, y, dt, method="gif", start="cold", **options)


def poles(model):
    return [complex(*pole) for pole in model.diagnostics.details["poles"]]


def test_a_cold_start_settles_on_the_true_poles(clean):
    model = cold(*clean, order=5, cool=False)
    details = model.diagnostics.details
    np.testing.assert_allclose(poles(model), [-4, -15 + 10j, -8 + 40j], rtol=5e-3)
    assert details["settled"]
    assert details["trace_p"][-1] == pytest.approx(details["trace_p"][-2], rel=1e-3)
    assert json.loads(json.dumps(details)) == details


def test_the_euler_step_gives_the_papers_pole(clean):
    assert poles(cold(*clean, order=5, euler=True, cool=False))[-1] == pytest.approx(-9.51 + 39.32j, abs=0.02)


def test_heavy_noise_and_an_offset_are_seen_through(clean):
    u, y = clean
    noisy = y + 0.7 * y.std() * np.random.default_rng(1).standard_normal(y.shape) + 30
    assert np.mean((cold(u, noisy, order=4).simulate(u) - 30 - y) ** 2) < 0.004 * y.var()


def test_the_unit_of_time_does_not_matter(clean):
    one, other = (cold(*clean, dt=dt, order=2, passes=3, cool=False) for dt in (1e-5, 60))
    np.testing.assert_allclose(one.A, other.A)


def test_the_sweep_keeps_the_lowest_order_that_explains_the_outputs(clean):
    model = cold(*clean, orders=[2, 4, 5], cool=False)
    assert [run["order"] for run in model.diagnostics.details["sweep"]] == [2, 4, 5]
    assert len(model.A) == 4


def test_constraints_are_shared_as_in_equation_18():
    assert cold_start(5, 1, 2, 3, shared=True)[0].C.tolist() == [[1, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]]
    assert cold_start(5, 1, 2, 3, shared=False)[0].C.tolist() == [[1] * 5, [0] * 5, [0] * 5]


def test_too_few_passes_are_reported(clean):
    assert "had not settled" in cold(*clean, order=5, passes=2, cool=False).diagnostics.warnings[0]


def test_seeded_from_okid_over_two_records():
    plant, shares = beam(), []
    u, y = zip(plant.record(3000, 1), plant.record(3000, 2), strict=True)
    model = streamid.identify(u, y, plant.dt, method="gif", progress=lambda _, share: shares.append(share))
    assert (len(model.A), model.diagnostics.warnings) == (4, ())
    assert plant.explained(model) > 99.9
    assert plant.gain_ratio(model) < 1.03
    assert shares == sorted(shares)
    assert 0 <= shares[0] < shares[-1] <= 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "warm"}, "cold or okid"),
        ({"tuning": -1}, "above 0"),
        ({"order": 4, "orders": [4]}, "both"),
        ({"orders": 4}, "range"),
        ({"start": "cold", "order": 4, "real_poles": 1}, "even number"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(StreamidError, match=words):
        streamid.identify(*beam().record(300), 0.004, method="gif", **options)


def test_a_breakdown_is_an_error_with_a_remedy(monkeypatch):
    monkeypatch.setattr("streamid.estimation.papers.gif.Gif.run", lambda self, u, y: (y, np.full(len(y), np.inf)))
    with pytest.raises(StreamidError, match=r"broke down at tuning 0\.01; lower it"):
        cold(*beam().record(300), order=4)
