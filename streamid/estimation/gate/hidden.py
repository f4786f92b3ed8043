"""How much response a mode could have that neither a model nor the long regression resolves.

A mode that rings for about as long as the samples last fills only a few of their spectral lines. A fit can merge it
with a neighbour, or put it down to noise or drift, and still predict well, and a regression's lags are too short to
object. But it leaves a peak in the errors of a simulation.
"""

from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.estimation.gate import limits
from streamid.estimation.spectra.periodogram import PEAK_LINES, Periodogram, without_rise
from streamid.estimation.spectra.welch import Band
from streamid.kernels.dense import moments


class Peak(NamedTuple):
    """A mode that may be there."""

    share: float  # of the outputs' power, once it has rung up
    angle: float


class Room(NamedTuple):
    """For a mode, by the proof that a peak is no drift."""

    suspected: Peak
    evident: Peak
    swing: float  # the share of the outputs' power that is missed in too few cycles for any proof


NO_PEAK = Peak(0.0, 0.0)
NO_ROOM = Room(NO_PEAK, NO_PEAK, 0.0)


def room_for_a_mode(errors: Array, y: Array, band: Band, modes: Array) -> Room:
    """The strongest mode in the band that these errors of a simulation of `y` leave room for.

    Samples that hold a share of a mode's time constant show about the square of that share of its power. So the room
    shrinks as they grow, also where the peak is only a disturbance's. What may be drift or white noise counts only at
    the angles of the model's own sharp `modes`, where the fit has taken up most of a neighbour's peak.
    """
    angles, power = Periodogram.of(errors)
    power = 1 / (len(power) * moments(y)[1] + 1e-300) @ power
    beside = (abs(angles - modes[:, None]) < PEAK_LINES / 2 * angles[0]).any(axis=0)
    sums = np.convolve(power, np.ones(PEAK_LINES), "same")
    rung_up = (limits.RINGING_CYCLES * angles[0] / angles) ** 2 * band.holds(angles)

    def strongest(chance: float) -> Peak:
        shares = np.maximum(sums - np.where(beside, 0, PEAK_LINES * without_rise(power, chance)), 0) * rung_up
        return Peak(float(shares.max()), float(angles[shares.argmax()]))

    swing = float((power * band.holds(angles))[: 2 * PEAK_LINES].sum())
    return Room(strongest(limits.FALSE_PEAK), strongest(limits.FALSE_KEPT_PEAK), swing)
