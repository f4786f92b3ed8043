"""The latest samples of a rig, and OKID's sliding window over them."""

from collections import deque

import numpy as np

from streamid.analysis.segments import align, complete_rows
from streamid.arrays import Array
from streamid.estimators.gram import LagSums
from streamid.kernels.screen import GAP, Marks


class History:
    """At least the last `depth` rows as they came, numbered from the rig's first, with a mark on each bad reading."""

    def __init__(self, inputs: int, outputs: int, depth: int) -> None:
        self.inputs, self._depth = inputs, depth
        self._rows = np.full((depth + depth // 2, inputs + outputs), np.nan)
        self._marks = np.full(self._rows.shape, GAP, np.int8)
        self._first = -depth  # the number of the buffer's first row; rows before 0 read as a gap
        self.end = 0
        self.breaks: deque[int] = deque(maxlen=8)  # the latest rows that do not follow from the row before

    @property
    def start(self) -> int:
        """The oldest row that is sure to be held."""
        return self.end - self._depth

    def extend(self, count: int, *, gap: bool = False) -> Array:
        """`count` new rows, at most half the depth, for the caller to fill; those of a `gap` never came."""
        if self.end + count - self._first > len(self._rows):
            self._rows[: self._depth], self._marks[: self._depth] = (
                self.rows(self.start, self.end),
                self.marks(self.start, self.end),
            )
            self._first = self.start
        self.end += count
        self.marks(self.end - count, self.end)[:] = GAP if gap else 0
        return self.rows(self.end - count, self.end)

    def rows(self, start: int, stop: int) -> Array:
        """A view of these rows."""
        return self._rows[start - self._first : stop - self._first]

    def marks(self, start: int, stop: int) -> Marks:
        """A view of these rows' marks."""
        return self._marks[start - self._first : stop - self._first]

    def screened(self, start: int, stop: int) -> Array:
        """A copy of these rows with NaN for each bad reading."""
        return np.where(self.marks(start, stop), np.nan, self.rows(start, stop))

    def aligned(self, start: int, stop: int, delay: int) -> Array:
        """The same, with the delay between inputs and outputs taken out."""
        return align(self.screened(start - abs(delay), stop), self.inputs, delay)[abs(delay) :]


class SlidingWindow:
    """The lag sums over the rows from `start` to `stop` of a history."""

    def __init__(self, history: History, horizon: int, length: int, delay: int) -> None:
        self._history, self._horizon, self.length = history, horizon, length
        self.delay = delay
        self.start = self.stop = 0
        self._sums: LagSums | None = None
        self._reference = np.zeros(0)  # taken off each row, so that a large offset does not swamp the products
        self._rebuilt_at = 0

    def slide(self, stop: int) -> None:
        """Move the window's end up to `stop`."""
        if stop <= self.stop:
            return
        start = max(self.start, stop - self.length)
        if self._sums is not None:
            self._sums.add(self._centred(max(self.stop - self._horizon, self.start), stop))
            self._sums.remove(self._centred(self.start, min(start + self._horizon, stop)))
        self.start, self.stop = start, stop

    def begin_at(self, start: int) -> None:
        """Drop the rows before `start`."""
        self.start, self.stop, self._sums = max(start, self.start), max(start, self.stop), None

    def realign(self, delay: int) -> None:
        """Go on with another delay."""
        if delay != self.delay:
            self.delay, self._sums = delay, None

    def altered(self, row: int) -> None:
        """Note that the history has been rewritten from `row` on."""
        if row < self.stop:
            self._sums = None

    def sums(self) -> tuple[LagSums, Array]:
        """A copy of the sums, and the row that was taken off each sample."""
        # Adding and removing leaves rounding behind, so the sums are rebuilt once in each window's length.
        if self._sums is None or self.stop - self._rebuilt_at >= self.length:
            rows = self._history.aligned(self.start, self.stop, self.delay)
            complete = rows[complete_rows(rows)]
            self._reference = complete.mean(axis=0) if len(complete) else np.zeros(rows.shape[1])
            self._sums, self._rebuilt_at = LagSums.empty(rows.shape[1], self._horizon), self.stop
            self._sums.add(rows - self._reference)
        return LagSums(self._sums.products.copy(), self._sums.sums.copy(), self._sums.count), self._reference

    def _centred(self, start: int, stop: int) -> Array:
        return self._history.aligned(start, stop, self.delay) - self._reference
