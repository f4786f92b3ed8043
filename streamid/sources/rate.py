"""Measures a stream's rate from its stamps, or from when its rows arrive."""

import math
from typing import NamedTuple

import numpy as np

from streamid.formats.stamps import fit_clock

_PRECISION = 3e-4  # of dt, at which measuring ends: well within the 0.1 % at which the service doubts a rate
_CRYSTAL = 1e-4  # by which any clock is off its nominal rate
_RESONATOR = 2e-3  # by which a cheap board's clock moves from one day to the next
_MOST_STAMPS = 4096
_PAUSE_SECONDS = 0.25  # beyond the usual steps; uncounted rows may have been lost in it


class MeasuredRate(NamedTuple):
    """Seconds per sample, and by how much a measurement on another day may differ."""

    dt: float
    error: float
    is_precise: bool


class RateMeter:
    """Collects stamps in seconds, thinning them as they pile up."""

    def __init__(self) -> None:
        self._marks: list[tuple[float, int, int]] = []  # a stamp, its row's number, and its stretch without a break
        self._stretch = self._seen = 0
        self._every = 1

    def note(self, stamp: float, seq: int) -> None:
        self._seen += 1
        if self._seen % self._every == 0 and math.isfinite(stamp):
            self._marks.append((stamp, seq, self._stretch))
            if len(self._marks) > _MOST_STAMPS:
                self._marks, self._every = self._marks[::2], 2 * self._every

    def interrupt(self) -> None:
        """The numbers to come do not follow from the last."""
        self._stretch += 1

    def measure(self) -> MeasuredRate | None:
        """The rate so far, if there are stamps enough to know its error. It is rounded as far as that error allows."""
        if len(self._marks) < 3:
            return None
        stamps, numbers, stretches = np.array(self._marks).T
        steps = np.diff(stamps)
        paused = abs(steps) > _PAUSE_SECONDS + 3 * np.quantile(steps[steps > 0] if steps.max() > 0 else 0, 0.95)
        fit = fit_clock(stamps, numbers, np.flatnonzero(paused | (np.diff(stretches) > 0)) + 1)
        return rate_from(fit.dt, fit.dt_std) if 0 <= fit.dt_std < 0.005 * fit.dt else None


def rate_from(dt: float, dt_std: float) -> MeasuredRate:
    """A fitted period, rounded as far as its error allows."""
    doubt = dt_std / dt
    dt = _roundest(dt, max(3 * doubt, _CRYSTAL))
    return MeasuredRate(dt, dt * max(8 * doubt, _RESONATOR), doubt <= _PRECISION)


def _roundest(dt: float, tolerance: float) -> float:
    """The period within `tolerance` of `dt` that takes the fewest digits to write, as a rate or as a period."""
    for digits in range(1, 7):
        for short in (1 / float(f"{1 / dt:.{digits}g}"), float(f"{dt:.{digits}g}")):
            if abs(short / dt - 1) <= tolerance:
                return short
    return dt
