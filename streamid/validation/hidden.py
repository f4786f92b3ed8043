"""How much response a mode could have that neither a model nor the long regression resolves.

A mode that rings for about as long as the samples last fills only a few of their spectral lines. A fit can merge it
with a neighbour, or put it down to noise or drift, and still predict well, and a regression's lags are too short to
object. But it leaves a peak in the errors of a simulation.
"""

from typing import NamedTuple

import numpy as np

from streamid.analysis.excitation import Band
from streamid.analysis.periodogram import PEAK_LINES, Periodogram, without_rise
from streamid.arrays import Array, by_channel
from streamid.validation import limits


class Peak(NamedTuple):
    """A mode that may be there."""

    share: float  # of the outputs' power, once it has rung up
    angle: float


NO_PEAK = Peak(0.0, 0.0)


def hidden_mode(errors: Array, y: Array, band: Band, modes: Array) -> Peak:
    """The strongest mode in the band that these errors of a simulation of `y` leave room for.

    Samples that hold a share of a mode's time constant show about the square of that share of its power. So the room
    shrinks as they grow, also where the peak is only a disturbance's. What may be drift or white noise counts only at
    the angles of the model's own sharp `modes`, where the fit has taken up most of a neighbour's peak.
    """
    angles, power = Periodogram.of(errors)
    power = 1 / (len(power) * by_channel(y).var(axis=1) + 1e-300) @ power
    beside = (abs(angles - modes[:, None]) < PEAK_LINES / 2 * angles[0]).any(axis=0)
    floor = np.where(beside, 0, PEAK_LINES * without_rise(power, limits.FALSE_PEAK))
    peaks = np.convolve(power, np.ones(PEAK_LINES), "same") - floor
    shares = np.maximum(peaks, 0) * (limits.RINGING_CYCLES * angles[0] / angles) ** 2 * band.holds(angles)
    return Peak(float(shares.max()), float(angles[shares.argmax()]))
