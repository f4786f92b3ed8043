"""From a sender's rows to numbered ones, by whatever it gives: `seq`, a counter, time stamps, or only their order."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from streamid.arrays import Array
from streamid.sources.arrivals import Interruption, Rows, Unreadable
from streamid.sources.numbering import CountedRows, Stretch, UncountedRows
from streamid.sources.repeats import RepeatFilter
from streamid.sources.time_column import TimeColumn


class Numberer:
    """Every table here has the sender's stamps as its last column, with NaN where there are none."""

    def __init__(self, first: Rows, counter: int | None, times: TimeColumn | None) -> None:
        self._counter, self._times = counter, times
        self._by_seq = counter is None and first.message is not None and first.message.seq is not None
        counted = counter is not None or self._by_seq
        self._counted = CountedRows(wraps=counted, keep_numbers=self._by_seq) if counted or times else None
        self._uncounted = UncountedRows()
        self._filter = None if counted else RepeatFilter()
        self._filtered = self._next_seq = 0
        self._runs: deque[str] = deque(maxlen=8)

    @property
    def lap(self) -> int | None:
        """Losses of a multiple of so many rows leave no trace in the numbers."""
        return 1 if self._counted is None else self._counted.lap

    @property
    def repeats(self) -> int:
        return self._filtered + (0 if self._counted is None else self._counted.repeats)

    def take(self, rows: Rows, table: Array, dt: float | None) -> Iterator[Stretch | Unreadable]:
        """Number `table`, which holds the chosen columns of `rows`."""
        if (self._filter and rows.packet and self._filter.is_repeat(table)) or self._is_of_former_run(rows):
            self._filtered += len(table)
            return
        if self._counted is None:
            yield self._uncounted.take(table, rows.arrived)
            return
        if self._times is not None:
            table[:, -1], counts = self._times.unwrapped(table[:, -1])
        if self._counter is not None:
            counts = rows.values[:, self._counter]
        elif self._by_seq:
            first = self._next_seq if rows.message is None or rows.message.seq is None else rows.message.seq
            counts, self._next_seq = first + np.arange(len(table), dtype=float), first + len(table)
        yield from self._counted.take(table, counts, rows.arrived, dt, packet=rows.packet)

    def miss(self, arrival: Unreadable | Interruption) -> None:
        """Take note of rows that did not come."""
        if isinstance(arrival, Unreadable):
            self._uncounted.skip(arrival.rows)
        else:
            self._uncounted.interrupt(restart=arrival.restart)
        if self._counted is not None and (isinstance(arrival, Interruption) or arrival.rows == 0):
            self._counted.disturb()

    def finish(self) -> Iterator[Stretch | Unreadable]:
        if self._counted is not None:
            yield from self._counted.finish()

    def _is_of_former_run(self, rows: Rows) -> bool:
        """Follows the `run` of a sender that gives one."""
        run = rows.message and rows.message.run
        if not run or (self._runs and run == self._runs[-1]):
            return False
        if run in self._runs and rows.message and rows.message.seq:
            return True
        if self._runs:
            self._uncounted.interrupt(restart=True)
            if self._counted is not None:
                self._counted.start_again()
        self._runs.append(run)
        return False
