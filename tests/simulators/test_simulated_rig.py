"""The rig's samples have the dynamics, noise and excitation that it claims."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from streamid.errors import ConfigError, DataError
from streamid.simulators import Excitation, Rig, load_plant

TRUSS = load_plant("truss")
KINDS = [Excitation("white", 0.7), Excitation("band-limited", 0.7, band=20), Excitation("on-off", 0.7, hold=3)]


def respond(plant, u):
    return signal.dlsim((plant.A, plant.B, plant.C, plant.D, plant.dt), u)[1]


@pytest.mark.parametrize("excitation", KINDS, ids=lambda each: each.kind)
def test_samples_depend_on_the_seed_and_not_on_the_batches(excitation):
    whole = np.hstack(Rig(TRUSS, 3, excitation).advance(200))
    rig = Rig(TRUSS, 3, excitation)
    pieces = np.vstack([np.hstack(rig.advance(rows)) for rows in (0, 1, 1, 7, 0, 64, 127)])
    np.testing.assert_array_equal(pieces, whole)
    assert rig.samples == 200
    assert not np.allclose(np.hstack(Rig(TRUSS, 4, excitation).advance(200)), whole)


def test_the_reported_input_is_the_clipped_one_that_drove_the_plant():
    u, y = Rig(TRUSS.with_noise_scaled(0), excitation=Excitation(level=3)).advance(500)
    assert (u.min(), u.max()) == (-2.2, 2.2)
    np.testing.assert_allclose(y, respond(TRUSS, u), atol=1e-10)


def test_truss_has_five_percent_of_sensor_and_of_force_noise():
    impulses = np.stack(signal.dimpulse((TRUSS.A, TRUSS.B, TRUSS.C, TRUSS.D, TRUSS.dt), n=8000)[1])
    output_rms = 0.7 * np.sqrt((impulses**2).sum(axis=(0, 1)))
    _, sensor_noise = Rig(replace(TRUSS, Q=0 * TRUSS.Q), excitation=Excitation(level=0)).advance(20_000)
    assert sensor_noise.std(axis=0) == pytest.approx(0.05 * output_rms, rel=0.02)

    states_seen = replace(TRUSS, C=np.eye(14), D=np.zeros((14, 2)), R=np.zeros((14, 14)), outputs=("x",) * 14)
    u, x = Rig(states_seen).advance(20_000)
    force = np.linalg.lstsq(TRUSS.B, (x[1:] - x[:-1] @ TRUSS.A.T).T)[0].T
    assert (force - u[:-1]).std(axis=0) == pytest.approx(0.05 * 0.7, rel=0.02)


@pytest.mark.parametrize("name", ["truss", "three-mass"])
def test_the_true_kalman_filter_leaves_white_residuals(name):
    plant = load_plant(name)
    u, y = Rig(plant, seed=1).advance(10_000)
    K = plant.kalman_gain()
    predictor = (
        plant.A - K @ plant.C,
        np.hstack([plant.B - K @ plant.D, K]),
        plant.C,
        np.hstack([plant.D, 0 * plant.R]),
    )
    errors = y - signal.dlsim((*predictor, plant.dt), np.hstack([u, y]))[1]
    errors /= errors.std(axis=0)
    correlations = [errors[lag:].T @ errors[:-lag] / len(errors) for lag in range(1, 30)]
    assert np.abs(correlations).max() < 4.5 / np.sqrt(len(errors))


@pytest.mark.parametrize("excitation", KINDS, ids=lambda each: each.kind)
def test_each_kind_has_its_level_and_independent_channels(excitation):
    u = excitation.source(2, 0.004, np.random.default_rng(0))(100_000)
    assert u.std(axis=0) == pytest.approx(0.7, rel=0.02)
    assert abs(np.corrcoef(u.T)[0, 1]) < 0.03


def test_band_limited_input_is_quiet_beyond_its_band():
    hertz, power = signal.welch(Rig(TRUSS, excitation=KINDS[1]).advance(10_000)[0][:, 0], fs=250)
    assert power[hertz > 60].max() < 1e-3 * power[hertz < 15].mean()


def test_on_off_input_has_two_values_and_holds_them():
    u, _ = Rig(TRUSS, excitation=KINDS[2]).advance(300)
    assert set(u.flat) == {0, 1.4}
    np.testing.assert_array_equal(u, np.repeat(u[::3], 3, axis=0))


def test_naming_a_kind_keeps_the_plants_level():
    assert Rig(TRUSS, excitation="on-off").excitation == Excitation("on-off", 0.7)


def test_an_unstable_plant_stops_with_an_error_and_not_with_infinities():
    with pytest.raises(DataError, match="overflowed"):
        Rig(replace(TRUSS, A=10 * TRUSS.A)).advance(1000)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Rig(TRUSS, seed=-1), "seed is -1"),
        (lambda: Rig(TRUSS).advance(-1), "samples is -1"),
        (lambda: Rig(TRUSS, excitation=Excitation("band-limited", band=125)), "half the sample rate, 125 Hz"),
        (lambda: Excitation(level=np.nan), "level is nan"),
        (lambda: Excitation(hold=0), "hold is 0"),
        (lambda: TRUSS.with_noise_scaled(-1), "noise scale is -1"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ConfigError, match=message):
        mistake()
