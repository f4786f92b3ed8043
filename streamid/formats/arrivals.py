"""Time stamps that may tell when rows arrived, and not when they were taken: which of their long steps are gaps."""

import math
from collections.abc import Sequence

import numpy as np

from streamid.arrays import Array, Mask
from streamid.errors import DataError
from streamid.formats.continuity import Seams
from streamid.formats.losses import lasting
from streamid.formats.stamps import ClockFit, fit_clock

LONG = 1.55  # times the period: a step that is nearer to two samples than to one, with a margin
SHARED = 0.3  # share of steps that are zero, above which the stamps are coarser than the samples
MOST_BREAKS = 0.25  # share of steps; with more, the rows were never evenly sampled
REMEDY = "if no row is missing, give --time none --rate HZ"
_FEWEST_BURSTS, _MANY_BURSTS = 3, 12
_PACE = 0.25  # of a long step: how far bursts may be from a steady pace
_LONGEST_EVEN_BURST = 256  # rows; a queue is seldom emptied at a sample clock's even pace for longer
_CAPTURE_ODDS = 50.0  # that longer runs are separate captures, before the signals are heard
_ALIKE = 2.5  # samples; what rounding at both ends of a step or a burst can make of equal ones
_SEARCHES = 6  # for losses; each sharpens the period for the next
_MOST_DOUBT = 0.01  # of the period


class Arrivals:
    """Sorts the long steps, longest first, since a log can have pauses between sessions and bursts within them.

    Attributes
    ----------
    breaks : ndarray of bool
        The steps across which rows are missing, or the record starts again.
    late : bool
        Whether other long steps remain, with no row missing.
    """

    def __init__(
        self, stamps: Array, breaks: Mask, suspect: Mask | None, signals: Sequence[Array], stated: float | None
    ) -> None:
        """`suspect` has the gaps if the stamps could be sample times, and `stated` is a period from elsewhere."""
        self._stamps, self._steps, self._signals, self._stated = stamps, np.diff(stamps), signals, stated
        self._suspect = suspect
        self.breaks, self.late = breaks.copy(), False
        searches, paced = 0, False
        while (long := self._long_steps()).any():
            seams = Seams(signals, long, self.breaks)
            runs_on = seams.run_on(self._missing(long), _CAPTURE_ODDS if self._look_like_captures(long) else 1.0)
            if runs_on is None and suspect is not None and seams.frame_events():
                runs_on = False
            mixed = runs_on is not False or suspect is None  # some of the long steps may be delays
            if mixed and searches < _SEARCHES and (lost := self._losses(long)).any():
                self.breaks |= lost
                searches += 1
            elif runs_on is not False and self._are_delays(long, runs_on):
                self.breaks |= seams.jumps() & bool(runs_on)
                self.late = True
                return
            else:
                paced = self._keep_pace(long) and self._steps[long].sum() > self._rest(long).sum()
                self.breaks |= long
        if paced and stated is None and not _is_sampled(self._steps[~self.breaks]):
            raise DataError(
                "its rows are stamped in bursts, and some are missing between the bursts, so the stamps do not show "
                f"the rate; give --rate HZ, or {REMEDY}"
            )

    def clock(self) -> ClockFit:
        """The steady clock through all the stamps."""
        fit, rows = fit_clock(self._stamps, breaks=np.flatnonzero(self.breaks) + 1), len(self._stamps)
        if fit.dt_std == math.inf and np.sum(self._steps[~self.breaks] > 0.5 * fit.dt) >= _FEWEST_BURSTS:
            fit = fit._replace(dt_std=(2 * fit.wander + fit.dt) / rows)  # too few to show their scatter
        if not fit.dt > 0 or (self._stated is None and not fit.dt_std < _MOST_DOUBT * fit.dt):
            raise DataError(f"the time stamps are too few or too irregular to show one sample rate; {REMEDY}")
        return fit

    def _rest(self, long: Mask) -> Array:
        return self._steps[~self.breaks & ~long]

    def _mean(self) -> float:
        return float(self._steps[~self.breaks].mean())

    def _long_steps(self) -> Mask:
        if self.breaks.sum() > max(2, MOST_BREAKS * len(self.breaks)) or not self._steps[~self.breaks].sum() > 0:
            raise DataError(f"the time stamps are too irregular for one sample rate; sort the rows, or {REMEDY}")
        if self._suspect is not None:
            return self._suspect & ~self.breaks & (self._steps > self._mean())
        least = 0.5 if np.mean(self._steps == 0) > SHARED else LONG
        return ~self.breaks & (self._steps > least * self._mean())

    def _missing(self, long: Mask) -> int:
        """The rows that would be missing at each long step, if the other steps were the period."""
        rest = self._rest(long)
        period = max(float(rest.mean()) if len(rest) else 0.0, 1e-6 * self._mean())
        return max(1, round(float(np.median(self._steps[long])) / period) - 1)

    def _losses(self, long: Mask) -> Mask:
        """The long steps after which the rows stay late for good."""
        if self._suspect is None:
            lost = long & lasting(self._stamps, ~self.breaks & (self._steps > 0.5 * self._mean()), self.breaks)
            if lost.any() and not Seams(self._signals, lost, self.breaks).run_on(self._missing(lost)):
                return lost
        return lasting(self._stamps, long, self.breaks)

    def _are_delays(self, long: Mask, runs_on: bool | None) -> bool:
        """Whether no rows are missing at the long steps. Refuses if that cannot be told, and the rate hangs on it."""
        rest, mean = self._rest(long), self._mean()
        if not rest.sum() > 0:  # rows that share a stamp were not taken at once
            return True
        if self._suspect is None and abs(np.median(self._steps[~self.breaks]) / mean - 1) < 0.25:
            return True  # most rows come on time, and those after a stall catch up
        period, paced = float(rest.mean()), self._keep_pace(long)
        if runs_on and long.sum() >= _FEWEST_BURSTS:  # a few at no steady pace are a clock that was set
            return paced or bool(long.sum() >= _MANY_BURSTS and not self._look_like_captures(long))
        if long.sum() < _FEWEST_BURSTS:
            unclear = paced and bool(runs_on)
        else:
            unclear = paced and mean > (1 + _MOST_DOUBT) * period
        if unclear and self._stated is None:
            raise DataError(
                f"its time stamps come in bursts, and the signals do not show whether the {long.sum()} long steps "
                f"between them are gaps; {REMEDY}, and otherwise --rate HZ alone, with the rate within the bursts"
            )
        return bool(unclear and self._stated and self._stated**2 > mean * period)

    def _look_like_captures(self, long: Mask) -> bool:
        """Whether the runs between the long steps are long, and stamped as evenly as by a sample clock."""
        even = ~self.breaks & ~(long if self._suspect is None else self._suspect)
        return bool(even.sum() > _LONGEST_EVEN_BURST * (long.sum() + 1)) and _is_sampled(self._steps[even])

    def _keep_pace(self, long: Mask) -> bool:
        """Whether each long step is as long as the rows before it need to keep a steady rate."""
        ends = np.flatnonzero(long)
        if len(ends) < 2:
            return False
        waits = self._steps[long]
        limit = _PACE * float(np.median(waits))
        if len(ends) >= _MANY_BURSTS:  # enough for the promptest to show a steady clock through any jitter
            breaks = np.flatnonzero(np.diff(np.cumsum(self.breaks)[ends])) + 1
            return min(fit_clock(self._stamps[rows], rows, breaks).wander for rows in (ends, ends + 1)) < limit
        if waits.sum() < (rest := self._rest(long)).sum():  # a few short gaps keep pace by chance
            return False
        cuts = np.flatnonzero(np.r_[True, long | self.breaks, True])
        at = np.searchsorted(cuts, ends + 1)
        before, after = cuts[at] - cuts[at - 1], cuts[at + 1] - cuts[at]  # the sizes of the bursts
        # The first burst may hold a backlog, but nothing makes the last one larger than the rest.
        sizes = [after] if after[-1] > (1 + _PACE) * before.max() else [after, before]
        # Waits that are alike to a sample have no jitter to excuse unlike bursts: they are a clock's steps, or pauses.
        if self._suspect is not None and np.ptp(waits) < _ALIKE * np.median(rest):
            sizes = [rows for rows in sizes if np.ptp(rows) < _ALIKE]
        return any(abs(waits - rows * waits.sum() / rows.sum()).max() < limit for rows in sizes)


def _is_sampled(steps: Array) -> bool:
    """Whether the steps are a clock's. Its rounding and jitter cancel over several steps, where delays add up."""
    if len(steps) < 64 or steps.std() < 0.02 * steps.mean():
        return True
    if np.ptp(np.cumsum(steps / steps.mean() - 1)) < _ALIKE:  # rounding that slips too seldom to cancel below
        return True
    return bool(steps[: len(steps) // 16 * 16].reshape(-1, 16).sum(axis=1).var() < 4 * steps.var())
