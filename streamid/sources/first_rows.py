"""A source's first rows, held until they show what its columns are and what its stamps mean."""

import math

import numpy as np

from streamid.arrays import Array
from streamid.formats.first_rows import ROWS_FOR_BURSTS, may_be_bursts
from streamid.sources.arrivals import Interruption, Rows, Unreadable

_LEAST_ROWS = 20
_ROWS_FOR_STAMPS = 200  # enough to see how they are rounded
_SLOW_SECONDS = 2.0  # after which a slow source makes do with fewer rows
_TICK_SECONDS = 0.3  # in which a coarse clock ticks often enough, however fast the rows come
_BURST_SECONDS = 5.0  # within which a second burst comes, if the first rows were one
_MOST_SECONDS = 15.0


class FirstRows:
    """Arrivals in their order, from the first rows on."""

    def __init__(self) -> None:
        self.arrivals: list[Rows | Unreadable | Interruption] = []
        self._rows: list[Rows] = []
        self._count = 0

    def add(self, arrival: Rows | Unreadable | Interruption) -> None:
        if isinstance(arrival, Rows):
            self._rows.append(arrival)
            self._count += len(arrival.values)
        if self._rows:
            self.arrivals.append(arrival)

    @property
    def table(self) -> Array:
        return np.concatenate([each.values for each in self._rows])

    def show_columns(self, now: float) -> bool:
        """Whether they are enough to tell a counter from a signal."""
        return self._count >= _LEAST_ROWS or now - self._rows[0].arrived >= _SLOW_SECONDS

    def show_stamps(self, now: float, column: int | None) -> bool:
        """Whether they are enough to judge the stamps in `column`, or else those of their messages."""
        waited, span = now - self._rows[0].arrived, self._rows[-1].arrived - self._rows[0].arrived
        if self._count < _LEAST_ROWS or waited < (_SLOW_SECONDS if self._count < _ROWS_FOR_STAMPS else _TICK_SECONDS):
            return False
        if span < _TICK_SECONDS and waited < _BURST_SECONDS and self._count < ROWS_FOR_BURSTS:
            return False
        if column is None or self._count >= ROWS_FOR_BURSTS or waited >= _MOST_SECONDS:
            return True
        return not may_be_bursts(np.diff(np.concatenate([each.values[:, column] for each in self._rows])))

    def pace(self, column: int | None) -> float:
        """How far the stamps in `column`, or those of the messages, move in a second. NaN if the rows came at once."""
        first, last = self._rows[0], self._rows[-1]
        span = last.arrived - first.arrived
        return (_last_stamp(last, column) - _last_stamp(first, column)) / span if span >= _TICK_SECONDS else math.nan


def _last_stamp(rows: Rows, column: int | None) -> float:
    if column is not None:
        return float(rows.values[-1, column])
    return math.nan if rows.message is None or rows.message.t is None else rows.message.t
