"""Records and methods that cannot give the plant say so."""

import numpy as np
import pytest
from known import built_in
from scipy import signal

import streamid


def sine_test(hertz, dither=0.0):
    """Half a second at 10 kHz through a lag, with a scope's noise on both channels."""
    rng = np.random.default_rng(0)
    u = np.sin(2 * np.pi * hertz * np.arange(6000) / 1e4) + dither * rng.standard_normal(6000)
    y = signal.lfilter([0, 0.1], [1, -0.9], u)
    return np.array([u, y])[:, 1000:] + 0.005 * signal.lfilter([0.5, 0.5], [1, -0.3], rng.standard_normal((2, 5000)))


@pytest.mark.parametrize(("hertz", "method"), [(3, "okid"), (8, "okid-era"), (410, "okid")])
def test_one_sine_identifies_nothing(hertz, method):
    model = streamid.identify(*sine_test(hertz), 1e-4, method=method, order=4)
    assert any(f"one sine, at {hertz} Hz, which identifies nothing" in each for each in model.diagnostics.warnings)
    assert all(mode.frequency < 5000 for mode in model.modes)


def test_a_sine_with_dither_does_identify():
    model = streamid.identify(*sine_test(8, dither=0.15), 1e-4)
    assert not any("sine" in each for each in model.diagnostics.warnings)
    assert abs(np.linalg.eigvals(model.A) - 0.9).min() < 0.01


def test_era_owns_up_to_states_that_fit_quantisation():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 20), 100)
    y = np.round(signal.lfilter([0, 0.05], [1, -0.95], u) / 0.02) * 0.02
    model = streamid.identify(u, y, 0.01, method="okid-era")
    assert len(model.A) > 10
    assert any(f"ERA needed {len(model.A)} states" in each for each in model.diagnostics.warnings)


@pytest.mark.parametrize("real_poles", [None, 1])
def test_a_cold_start_in_a_wrong_minimum_is_restarted_or_reported(real_poles):
    plant = built_in("five-state")
    u = signal.resample_poly(np.random.default_rng(11).standard_normal((1000, 2)), 10, 1, axis=0) + np.array(
        [0.1, -0.1]
    )
    y = plant.respond(u)[0][:, :1]
    found = streamid.identify(u, y, plant.dt, method="gif", start="cold", order=5, real_poles=real_poles).diagnostics
    if real_poles is None:
        assert (found.details["start"], found.warnings) == ("okid", ())
        np.testing.assert_allclose(found.details["poles"], [[-4, 0], [-15, 10], [-8, 40]], atol=0.01)
    else:
        assert "local minimum" in found.warnings[0]
