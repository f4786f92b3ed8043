"""Turns a sender's time stamps into a counter."""

import numpy as np

from streamid.arrays import Array
from streamid.formats.first_rows import LateStamps

_LEAST_TICKS = 10  # different stamps, from which a step can be told
_OFF_GRID = 0.35  # of a step: stamps that stray further cannot number single rows
_MOST_SKIPS = 0.05  # of the steps; more double ones come from rounding rather than from loss
_TIMER_RANGES = (2**16, 2**32)  # at which a board's millis() and micros() wrap


class TimeColumn:
    """Counts rows by stamps like the `first` ones. Coarse or jittery stamps show only gaps that stand out from them.

    Attributes
    ----------
    step : float or None
        The usual step in the stamps' unit; None if they do not advance steadily, and so count nothing.
    """

    def __init__(self, first: Array, table: Array, late: LateStamps | None = None) -> None:
        self.step: float | None = None
        self._tolerance = self._wrapped = 0.0
        self._last: tuple[float, int] | None = None  # a stamp and its count
        self._anchor = (0.0, 0)  # the latest that followed on, so that one bad stamp shifts no other row
        if late is not None:
            self.step, self._tolerance = late.step, max(late.longest - late.step, late.step)
            return
        rows = np.unique(np.nan_to_num(np.c_[first, table][np.isfinite(first)]), axis=0)  # in order, and each once
        steps = np.diff(rows[:, 0])
        rises, falls = ((sign * np.diff(first) > 0).sum() for sign in (1, -1))
        if (steps > 0).sum() < _LEAST_TICKS or falls > rises / 4:
            return
        usual = float(np.median(steps[steps > 0]))
        spans = np.rint(steps / usual)
        if np.mean(spans != 1) <= _MOST_SKIPS and np.quantile(abs(steps / usual - spans), 0.98) < _OFF_GRID:
            self.step = float(steps[spans == 1].mean())
            self._tolerance = 0.5 * self.step
        else:
            self._tolerance = 1.5 * float(np.quantile(steps[steps > 0], 0.9))
            self.step = float(steps[steps <= self._tolerance].mean())

    def unwrapped(self, stamps: Array) -> tuple[Array, Array]:
        """The stamps without their wraps, and each one's count."""
        pairs = np.array([self._counted(stamp) for stamp in stamps.tolist()])
        return pairs[:, 0], pairs[:, 1]

    def _counted(self, stamp: float) -> tuple[float, float]:
        if not abs(stamp) < 1e30 or self.step is None:
            return np.nan, np.nan
        stamp += self._wrapped
        if self._last is None:
            self._last = self._anchor = stamp, 0
            return self._last
        for size in _TIMER_RANGES:
            if 0 < stamp + size - self._anchor[0] < min(100 * self.step, size / 16) and stamp >= self._wrapped:
                stamp, self._wrapped = stamp + size, self._wrapped + size
        for earlier, count in (self._anchor, self._last):
            if abs(stamp - earlier - self.step) <= self._tolerance:
                self._last = self._anchor = stamp, count + 1
                return self._last
        self._last = stamp, self._anchor[1] + round((stamp - self._anchor[0]) / self.step)
        return self._last
