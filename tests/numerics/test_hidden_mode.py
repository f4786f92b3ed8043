"""A slow resonance in a simulation's errors is told from drift and from white noise."""

import numpy as np
import pytest

from streamid.estimation.gate import limits
from streamid.estimation.gate.hidden import room_for_a_mode
from streamid.estimation.spectra.periodogram import Periodogram
from streamid.estimation.spectra.welch import Band

ROWS, WHOLE = 2000, Band(0, np.pi, 1)
ANGLE = 2 * np.pi * 9.3 / ROWS


def room(errors, band=WHOLE):
    y = np.random.default_rng(0).standard_normal((len(errors), 1))
    return room_for_a_mode(errors[:, None], y, band, np.empty(0)).suspected


def ringing(rows):
    return 0.05 * np.sin(ANGLE * np.arange(rows)) + 0.02 * np.random.default_rng(1).standard_normal(rows)


def test_the_lines_add_up_to_the_variance():
    table = np.random.default_rng(0).standard_normal((1125, 2)) * [1, 30] + 5
    np.testing.assert_allclose(Periodogram.of(table).power.sum(axis=1), table.var(axis=0))


def test_a_faint_ringing_leaves_room_for_a_strong_mode_at_its_frequency():
    share, angle = room(ringing(ROWS))
    assert share > limits.MOST_SCATTER
    assert angle == pytest.approx(ANGLE, abs=1.5 * 2 * np.pi / ROWS)


def test_the_room_shrinks_with_the_square_of_the_samples():
    assert room(ringing(20 * ROWS)).share == pytest.approx(room(ringing(10 * ROWS)).share / 4, rel=0.2)


def test_it_does_not_count_below_the_band():
    assert room(ringing(ROWS), Band(2 * ANGLE, np.pi, 1)).share < 1e-3


@pytest.mark.parametrize(
    "shape", [lambda noise: 0.05 * noise, lambda noise: 0.01 * noise.cumsum()], ids=["white", "drift"]
)
def test_noise_and_drift_seldom_pass_for_a_mode(shape):
    noises = np.random.default_rng(2).standard_normal((300, ROWS))
    assert np.mean([room(shape(noise)).share > limits.MOST_SCATTER for noise in noises]) < 3 * limits.FALSE_PEAK
