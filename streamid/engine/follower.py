"""The GIF on a rig's history, with a short memory so that it can take samples back."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from streamid.arrays import Array
from streamid.engine.history import History
from streamid.engine.tracking import Tracker
from streamid.estimators.gif import Saved

STRIDE = 125  # rows between two saved states, or a block if that is longer
_SAVED = 4


class Follower:
    """A fault shows only after it has begun, so the filter goes back to before it and runs again."""

    def __init__(self, tracker: Tracker, history: History, end: int) -> None:
        self.tracker, self.end, self._history = tracker, end, history
        self.learn = True
        self.power: Array = np.empty(0)  # normalised error power of the rows from `reach` to `end`
        self._saved: deque[tuple[int, Saved]] = deque([(end, tracker.gif.save())], maxlen=_SAVED)

    @property
    def reach(self) -> int:
        """The earliest row that can be taken back."""
        return self._saved[0][0]

    def recent_power(self, rows: int) -> float:
        """The mean power of the latest rows; NaN if none was read."""
        return mean_power(self.power[-rows:], np.nan)

    def advance(self, stop: int) -> None:
        """Filter the history up to `stop`."""
        if self.end - self._saved[-1][0] >= STRIDE:
            self._saved.append((self.end, self.tracker.gif.save()))
        self.power = np.concatenate(
            (self.power[len(self.power) - (self.end - self.reach) :], self._run(self.end, stop))
        )
        self.end = stop

    def redo(self, row: int, *, reopen: bool = False) -> None:
        """Filter again from `row`, after the history's marks have changed; `reopen` lets the parameters jump there."""
        start, power = self._replay(row, reopen)
        self.power[start - self.reach :] = power
        while self._saved[-1][0] > start:
            self._saved.pop()
        if reopen:  # going back further would close P again
            self._saved.clear()
            self._saved.append((self.end, self.tracker.gif.save()))
            self.power = np.empty(0)

    def trial(self, row: int, *, reopen: bool = False) -> Array:
        """The power from `row` on that `redo` would give. Nothing changes."""
        present = self.tracker.gif.save()
        start, power = self._replay(row, reopen)
        self.tracker.gif.load(present)
        return power[max(row - start, 0) :]

    @contextmanager
    def supposing(self, start: int, stop: int, channel: int | slice, cause: int) -> Iterator[None]:
        """Mark these readings for the time being."""
        marks = self._history.marks(start, stop)[:, channel]
        before = marks.copy()
        marks[...] = cause
        yield
        marks[...] = before

    def _replay(self, row: int, reopen: bool) -> tuple[int, Array]:
        row = min(max(row, self.reach), self.end)
        start, saved = next(each for each in reversed(self._saved) if each[0] <= row)
        self.tracker.gif.load(saved)
        before = self._run(start, row)
        if reopen:
            self.tracker.reopen()
        return start, np.concatenate((before, self._run(row, self.end, reopen)))

    def _run(self, start: int, stop: int, learn: bool = False) -> Array:
        history, learn = self._history, learn or self.learn
        rows = history.aligned(start, stop, self.tracker.basis.delay)
        breaks = [row - start for row in history.breaks if start <= row < stop]
        if not breaks:
            return self.tracker.run(rows, learn=learn)
        power = []
        for first, last in pairwise([0, *sorted(breaks), len(rows)]):
            if first in breaks:
                self.tracker.gif.forget_states()
            power.append(self.tracker.run(rows[first:last], learn=learn))
        return np.concatenate(power)


def mean_power(power: Array, default: float, least: int = 1) -> float:
    """The mean over the rows that were read, if there are enough."""
    total = float(power.sum())
    if total == total:
        return total / len(power) if len(power) >= least else default
    return mean_power(power[power == power], default, least)
