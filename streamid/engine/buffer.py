"""The latest samples of a rig. Nothing else writes a row or a mark."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamid.arrays import Array, Indices
from streamid.estimation.segments import align
from streamid.kernels.screen import GAP, SPAN, Marks, count_marks, mark_faults

_BEFORE = 2048  # rows before the first, which read as a gap; only the `SPAN` that screening takes are allocated


class Buffer:
    """The latest rows as they came, numbered from the rig's first, with a mark on each bad reading.

    It holds those from `needed_from` on, up to `depth` of them. Memory is taken as samples come.
    """

    def __init__(self, inputs: int, outputs: int, depth: int) -> None:
        self.inputs, self.depth, self.end, self.needed_from = inputs, depth, 0, 0
        self._oldest, self._first = -_BEFORE, -SPAN  # the first row that can be read, and the arrays' first
        self._rows = np.full((SPAN, inputs + outputs), np.nan)
        self._dither = np.full((SPAN, inputs), np.nan)
        self._marks: Marks = np.full(self._rows.shape, GAP, np.int8)
        self.breaks: deque[int] = deque(maxlen=8)  # the latest rows that do not follow from the row before

    @property
    def start(self) -> int:
        """The oldest row that is held, with room before it for a delay of a thousand rows."""
        return self._oldest + _BEFORE // 2

    def append(self, rows: Array, *, gap: bool = False) -> None:
        """Add rows of inputs, dither and outputs; those of a `gap` never came."""
        if self.end + len(rows) - self._first > len(self._rows):
            self._oldest = max(self._oldest, max(self.end - self.depth, self.needed_from) - _BEFORE)
            first, room = max(self._first, self._oldest), len(rows) + (self.end - self._oldest) // 2
            self._rows, self._dither, self._marks = (
                _extended(each[self._span(first, self.end)], room) for each in (self._rows, self._dither, self._marks)
            )
            self._first = first
        self.end += len(rows)
        self.fill(self.end - len(rows), rows, GAP * gap)

    def fill(self, row: int, rows: Array, mark: int = 0) -> None:
        """Put rows that came late into their gap."""
        span, inputs = self._span(row, row + len(rows)), self.inputs
        self._rows[span, :inputs], self._rows[span, inputs:] = rows[:, :inputs], rows[:, 2 * inputs :]
        self._dither[span], self._marks[span] = rows[:, inputs : 2 * inputs], mark

    def screen(self, start: int) -> int | None:
        """Mark missing, stuck and clipped readings from `start`; return the first earlier row that proved bad."""
        first = min(start, self.end - SPAN)
        span = self._span(first, self.end)
        bad = first + mark_faults(self._rows[span], self.inputs, self._marks[span])
        return bad if bad < start else None

    def mark(self, start: int, stop: int, channels: int | slice, cause: int) -> None:
        """Leave these readings out, unless they are already."""
        marks = self._marks[self._span(max(start, self._first), stop), channels]
        marks[marks == 0] = cause

    def unmark(self, start: int, stop: int, channels: int | slice, cause: int) -> None:
        """Take back the readings among these that were left out for this cause."""
        marks = self._marks[self._span(max(start, self._first), stop), channels]
        marks[marks == cause] = 0

    def break_at(self, row: int) -> None:
        """The state at this row does not follow from the row before."""
        self.breaks.append(row)
        self.mark(row - 1, row, slice(None), GAP)

    def count_marks(self, start: int, stop: int) -> Indices | None:
        """Channels x causes, gaps aside; None if there is no mark."""
        counts = np.empty((self._rows.shape[1], GAP), np.int64)
        return counts if count_marks(self._marks[self._span(max(start, self._first), stop)], counts) else None

    def readings(self, start: int, stop: int) -> Array:
        """A copy of these rows as they came."""
        return self._read(self._rows, start, stop).copy()

    def dither(self, start: int, stop: int) -> Array:
        """A copy of these rows' dither, with NaN where none was sent."""
        return self._read(self._dither, start, stop).copy()

    def screened(self, start: int, stop: int, delay: int = 0, despite: int | None = None) -> Array:
        """A copy of these rows with NaN for each bad reading, and the delay between inputs and outputs taken out."""
        start -= abs(delay)
        readings = self._read(self._rows, start, stop)
        rows = np.where(self._read(self._marks, start, stop, GAP), np.nan, readings)
        if despite is not None:
            rows[:, despite] = readings[:, despite]
        return align(rows, self.inputs, delay)[abs(delay) :]

    def _read(self, table: NDArray[Any], start: int, stop: int, missing: float = np.nan) -> NDArray[Any]:
        if start >= self._first:
            return table[self._span(start, stop)]
        before = np.full((max(min(stop, self._first) - start, 0), table.shape[1]), missing, table.dtype)
        return np.concatenate([before, table[self._span(self._first, stop)]])

    def _span(self, start: int, stop: int) -> slice:
        return slice(start - self._first, max(stop - self._first, 0))


def _extended(table: NDArray[Any], room: int) -> NDArray[Any]:
    """The new rows are not written, so the system gives them no memory yet."""
    longer = np.empty((len(table) + room, table.shape[1]), table.dtype)
    longer[: len(table)] = table
    return longer
