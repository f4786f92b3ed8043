"""The experiments that people really make: steps, blows, sweeps and loops, on plants with few modes or none."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

from streamid import Model, StreamidError, identify


def lag(u, gain, samples, delay=1):
    """A first-order lag with a time constant of so many samples."""
    pole = np.exp(-1 / samples)
    return signal.lfilter([0] * delay + [gain * (1 - pole)], [1, -pole], u)


def resonance(cycles, damping):
    """Numerator and denominator of a mode with a static gain of 1, at so many cycles per sample."""
    omega = 2 * np.pi * cycles
    top, bottom, _ = signal.cont2discrete(([omega**2], [1, 2 * damping * omega, omega**2]), 1.0)
    return top.ravel(), bottom


def noisy(y, size, seed=0):
    return y + size * np.random.default_rng(seed).standard_normal(len(y))


def static_gain(model):
    return model.response([0.0]).real.item()


def response_error(model, plant, cycles):
    true = signal.freqz(*plant, worN=2 * np.pi * np.asarray(cycles))[1]
    return abs(model.response(np.asarray(cycles) / model.dt).ravel() / true - 1).max()


def says(model, words):
    return any(words in warning for warning in model.diagnostics.warnings)


@pytest.mark.parametrize("rest", [3, 10, 200])
@pytest.mark.parametrize("gain", [0.6, -40.0])
def test_a_step_after_a_short_rest_gives_the_gain(rest, gain):
    u = np.r_[np.zeros(rest), np.full(600, 20.0)]
    model = identify(30 + u, noisy(21 + lag(lag(u, gain, 80), 1, 12), 0.05 * abs(gain)), 1.0)
    assert static_gain(model) == pytest.approx(gain, rel=0.02)
    assert (model.modes, model.diagnostics.details["from_rest"]) == ((), True)
    assert not says(model, "sine")


def test_u_before_serves_a_log_that_begins_with_its_step():
    u = np.full(500, 50.0)
    model = identify(u, noisy(21 + lag(u - 10, 0.8, 90, delay=6), 0.05), 1.0, u_before=[10])
    assert static_gain(model) == pytest.approx(0.8, rel=0.02)
    assert model.u_offset == pytest.approx([10])


@pytest.mark.parametrize("u_before", [[1, 2], "cold", [np.nan]])
def test_a_wrong_u_before_is_refused(u_before):
    with pytest.raises(StreamidError, match="u_before"):
        identify(np.ones(100), lag(np.ones(100), 1, 10), 1.0, u_before=u_before)


@pytest.mark.parametrize("seed", range(5))
def test_a_quiet_start_in_motion_is_not_taken_for_rest(seed):
    rng = np.random.default_rng(seed)
    u = np.r_[np.zeros(4), rng.choice([-1.0, 1.0], 12).repeat(100)]
    model = identify(u, noisy(lag(u, 2, 150) + 3 * np.exp(-np.arange(len(u)) / 150), 0.01), 1.0)
    assert static_gain(model) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("first", [3, 20])
def test_an_early_blow_gives_the_peaks(first):
    modes, u = [resonance(0.021, 0.001), resonance(0.11, 0.004)], np.zeros(4096)
    u[first : first + 3] = 0.5, 1, 0.5
    y = sum(signal.lfilter(*mode, u) for mode in modes)
    model = identify(noisy(u, 1e-4, 1), noisy(y, 2e-3), 1.0)
    assert [mode.frequency for mode in model.modes] == pytest.approx([0.021, 0.11], rel=1e-3)
    true = sum(signal.freqz(*mode, worN=2 * np.pi * np.array([0.021, 0.11]))[1] for mode in modes)
    assert abs(model.response([0.021, 0.11]).ravel()) == pytest.approx(abs(true), rel=0.05)


def test_a_blow_on_a_structure_whose_damping_falls_with_its_swing_still_starts_from_rest():
    u, rows = np.zeros(8000), np.arange(8000)
    u[30:33] = 0.5, 1, 0.5
    y = signal.lfilter(*resonance(0.02, 0.002), u) * (1 + 0.1 * np.exp(-rows / 1000))
    model = identify(noisy(u, 1e-4, 1), noisy(y, 1e-3), 1.0)
    assert np.var(y - model.simulate(u).ravel()) < 0.02 * np.var(y)


def test_a_lag_with_dead_time_has_few_states_and_no_mode():
    u = np.random.default_rng(3).choice([-1.0, 1.0], 150).repeat(10)
    model = identify(u, noisy(lag(u, 5, 18, delay=9), 0.1), 1.0)
    assert (model.modes, len(model.A)) == ((), 1)
    assert model.delay in (8, 9)
    assert static_gain(model) == pytest.approx(5, rel=0.02)


def test_a_given_order_may_exceed_what_a_search_would_reach():
    u, cycles = np.random.default_rng(10).standard_normal(12000), np.linspace(0.02, 0.4, 36)
    y = sum(0.01 * signal.lfilter(*resonance(each, 0.0005 / each), u) / each for each in cycles)
    model = identify(u, noisy(y, 0.01), 1.0, order=72)
    assert [mode.frequency for mode in model.modes] == pytest.approx(cycles, rel=1e-3)


def test_a_tank_integrates():
    u, plant = np.random.default_rng(4).choice([-1.0, 1.0], 200).repeat(10), ([0, 0.01], [1, -1])
    model = identify(u, noisy(signal.lfilter(*plant, u), 0.01), 1.0)
    assert (model.modes, len(model.A)) == ((), 1)
    assert response_error(model, plant, [0.003, 0.01, 0.03]) < 0.03


def test_a_delay_of_thousands_of_samples():
    u, plant = np.r_[signal.chirp(np.arange(30000), 5e-4, 30000, 0.4, "log"), np.zeros(8000)], resonance(0.01, 0.1)
    model = identify(u, noisy(signal.lfilter(*plant, np.roll(u, 3000)), 1e-3), 1.0)
    assert model.delay == pytest.approx(3000, abs=1)
    assert [mode.frequency for mode in model.modes] == pytest.approx([0.01], rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_set_point_serves_as_the_dither(seed):
    rng, rows = np.random.default_rng(seed), 30000
    wanted = rng.choice([-1.0, 1.0], rows // 20).repeat(20)
    disturbance = signal.lfilter([0.08], [1, -0.97], rng.standard_normal(rows))
    (top, bottom), (pi_top, pi_bottom) = ([0, 0.1], [1, -0.9]), ([2.0, -1.8], [1, -1])
    closed = np.convolve(bottom, pi_bottom) + np.convolve(top, pi_top)
    u = signal.lfilter(np.convolve(bottom, pi_top), closed, wanted - disturbance)
    model = identify(u, signal.lfilter(top, bottom, u) + disturbance, 1.0, dither=wanted)
    assert response_error(model, (top, bottom), [0.003, 0.01, 0.03]) < 0.08


def sliding_mass(friction, rows=8000):
    """Force and speed of a mass with viscous and Coulomb friction, stepped ten times in a row."""
    u, speed, y = 1.5 * np.random.default_rng(5).standard_normal(rows // 4).repeat(4), 0.0, np.zeros(rows)
    for k, force in enumerate(u):
        y[k] = speed
        for _ in range(10):
            speed += 0.005 * (force - 0.2 * speed - friction * np.sign(speed))
    return u, noisy(y, 1e-3)


def test_friction_is_measured_and_the_model_is_of_the_running_machine(tmp_path):
    model = identify(*sliding_mass(0.3), 1.0)
    assert model.friction == pytest.approx([0.3], rel=0.1)
    assert response_error(model, ([0, 0.04975], [1, -0.99005]), [0.003, 0.01, 0.03]) < 0.1
    for name in ("m.json", "m.npz", "m.mat"):
        model.save(tmp_path / name)
        assert Model.load(tmp_path / name).friction == pytest.approx(model.friction)


@pytest.mark.parametrize("friction", [0.0, 0.3])
def test_an_axis_that_starts_under_a_held_force_is_an_integrator_and_a_lag(friction):
    u, speed = sliding_mass(friction)
    model = identify(u, speed.cumsum(), 1.0)
    assert model.friction == pytest.approx([friction], rel=0.1)
    assert model.modes == ()
    assert response_error(model, ([0, 0.04975], [1, -1.99005, 0.99005]), [0.003, 0.03]) < 0.05


@pytest.mark.parametrize("band", [[0, 0.03], [0.01, 0.05], [0.015, 0.5]])
def test_a_band_does_not_spoil_the_model(band):
    u, plant = np.random.default_rng(6).standard_normal(6000), resonance(0.02, 0.03)
    model = identify(u, noisy(signal.lfilter(*plant, u), 0.05), 1.0, band=band)
    assert response_error(model, plant, [0.005, 0.02, 0.028]) < 0.05


def test_the_inputs_explain_nothing_of_a_sensor_that_only_hums():
    u = np.random.default_rng(7).standard_normal(5000)
    model = identify(u, noisy(np.sin(0.63 * np.arange(5000)), 0.02), 1.0)
    assert model.diagnostics.fit[0] < 10
    assert model.diagnostics.warnings


def test_an_angle_that_wraps_is_named():
    u = np.random.default_rng(8).standard_normal(4000)
    angle = noisy(signal.lfilter(*resonance(0.01, 0.05), 5 * u), 0.005)
    assert says(identify(u, np.angle(np.exp(1j * angle)), 1.0), "wrap")
    assert not says(identify(u, angle, 1.0), "wrap")


def test_an_input_that_is_logged_slowly_is_named_and_a_held_one_is_not():
    u, plant = signal.chirp(np.arange(8000), 0.005, 8000, 0.1), resonance(0.04, 0.02)
    held = u[::4].repeat(4)
    assert says(identify(held, noisy(signal.lfilter(*plant, u), 0.02), 1.0), "logged")
    assert not says(identify(held, noisy(signal.lfilter(*plant, held), 0.02), 1.0), "logged")


def test_a_long_record_takes_a_few_times_its_own_size():
    u, plant = np.random.default_rng(9).standard_normal(3_000_000), resonance(0.02, 0.01)
    y = noisy(signal.lfilter(*plant, u), 0.1)
    identify(u[:5000], y[:5000], 1.0)  # loading the kernels takes memory too
    tracemalloc.start()
    try:
        model, (_, most) = identify(u, y, 1.0), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert most < 6 * (u.nbytes + y.nbytes)
    assert response_error(model, plant, [0.005, 0.02, 0.03]) < 0.005
