"""Gives rows their sample numbers, by a counter or else by their order."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.ingest.sequence import LATEST, Sequencer
from streamid.sources.arrivals import Unreadable

_BYTE_RANGE = 2**8  # the least that a counter is supposed to have while it has only begun
_WORD_RANGES = (2**16, 2**32)  # counters of these widths are so common that a first wrap is no surprise
_CLOCK_SLACK = 1.1  # by which a sender may be faster than its stated rate
_RESET_SECONDS = 0.25  # no board starts again so fast


class Stretch(NamedTuple):
    """Consecutive rows from number `seq` on. They are late if the stream has already passed that."""

    seq: int
    table: Array
    arrived: float
    restart: bool = False
    adrift: bool = False  # rows are missing before it, and no counter says how many

    @property
    def end(self) -> int:
        return self.seq + len(self.table)


class UncountedRows:
    """Numbers rows that have no counter. Only what the source reports, and the clock, can show a loss."""

    def __init__(self) -> None:
        self._next, self._usual = 0, 1
        self._restart = self._adrift = False

    def take(self, table: Array, arrived: float) -> Stretch:
        first = 0 if self._restart else self._next
        stretch = Stretch(first, table, arrived, self._restart, self._adrift and not self._restart)
        self._next, self._usual, self._restart, self._adrift = stretch.end, len(table), False, False
        return stretch

    def skip(self, rows: int | None) -> None:
        """Leave room for rows that could not be read: so many, or as many as last came together."""
        if self._next:
            self._next += self._usual if rows is None else rows

    def interrupt(self, *, restart: bool) -> None:
        if self._next:
            self._restart, self._adrift = self._restart or restart, True


class _CountedRun(NamedTuple):
    first: int  # the counter at its first row; it rises by one with each
    table: Array
    arrived: float
    packet: bool


class CountedRows:
    """Numbers rows by their counter, which may wrap, signed or not, and may start again.

    A run of rows that does not follow on is a repeat if its readings are those that had these numbers, and late if it
    falls in a gap. Otherwise it is a gap or a restart. Where one bad digit or one stray packet could feign that, the
    run waits for the next to bear it out.

    Attributes
    ----------
    repeats : int
        Rows dropped because they had come before.
    """

    def __init__(self, *, wraps: bool = True, keep_numbers: bool = False) -> None:
        self._wraps, self._keep_numbers = wraps, keep_numbers
        self._sequencer = Sequencer()
        self._count: int | None = None  # that the next row should have, were the counter endless
        self._lowest = self._highest = 0
        self._wrapped_at = 0
        self._ended_at = self._odd_lap = 0  # the count at the last restart; a range that is no power of two
        self._doubted: _CountedRun | None = None
        self._arrived, self._dt = 0.0, 0.0
        self._disturbed = self._restart = False
        self.repeats = 0

    @property
    def lap(self) -> int | None:
        """The rows after which the counter repeats, once it has been seen to."""
        return self._wrapped_at if self._wrapped_at == self._range(0) else None

    def take(
        self, table: Array, counts: Array, arrived: float, dt: float | None, *, packet: bool
    ) -> Iterator[Stretch | Unreadable]:
        self._dt = dt or 0.0
        edges = [0, *(np.flatnonzero(np.diff(counts) != 1) + 1).tolist(), len(table)]
        for start, stop in pairwise(edges):
            if (count := float(counts[start])).is_integer() and abs(count) < 2**53:
                yield from self._take(_CountedRun(int(count), table[start:stop], arrived, packet))
            else:
                yield Unreadable(f"the counter is {count:g}; --counter must name a column of whole numbers")

    def disturb(self) -> None:
        """Something has befallen the sender, so a step back is sooner a restart than a wrap."""
        self._disturbed = True

    def start_again(self) -> None:
        """The sender itself says that it has restarted."""
        self._restart, self._count, self._doubted = self._count is not None, None, None

    def finish(self) -> Iterator[Stretch | Unreadable]:
        """No run will come to bear out the last."""
        doubted, self._doubted = self._doubted, None
        if doubted is not None:
            yield from self._accept(doubted, self._jump(doubted)) if doubted.packet else [_stray(doubted)]

    def _take(self, run: _CountedRun) -> Iterator[Stretch | Unreadable]:
        if self._is_second_lap(run):
            self._odd_lap = self._wrapped_at = self._ended_at - run.first
        doubted, self._doubted = self._doubted, None
        if doubted is not None and run.first == doubted.first and np.array_equal(run.table, doubted.table, True):
            self._doubted, self.repeats = doubted, self.repeats + len(run.table)
            return
        if doubted is not None and self._bears_out(doubted, jump := self._jump(doubted), run):
            yield from self._accept(doubted, jump)
            doubted = None
        yield from self._accept_or_doubt(run)
        if doubted is not None:  # a packet may only have overtaken this one
            yield from self._accept(doubted, 0) if doubted.packet and self._jump(doubted) == 0 else [_stray(doubted)]

    def _is_second_lap(self, run: _CountedRun) -> bool:
        """Whether the counter starts again just where it last did, and with no pause: a wrap, as from 999 to 0."""
        if not self._wraps or self._disturbed or run.first not in (0, 1) or self._count != self._ended_at:
            return False
        prompt = run.arrived - self._arrived < _RESET_SECONDS + len(run.table) * self._dt
        return prompt and self._ended_at > max(self._highest, run.first + 2)

    def _accept_or_doubt(self, run: _CountedRun) -> Iterator[Stretch]:
        jump = self._jump(run)
        if run.packet:  # a jump of most of a lap may be a straggler from the last
            half_lap = max(self._range(run.first), _BYTE_RANGE) // 2
            sure = self._count is None or (jump is not None and jump <= min(LATEST, half_lap))
        else:
            sure = len(run.table) > 1 or (jump is not None and jump <= 0)
        if sure:
            yield from self._accept(run, jump)
        else:
            self._doubted = run

    def _bears_out(self, doubted: _CountedRun, jump: int | None, run: _CountedRun) -> bool:
        ahead = self._distance(doubted.first + len(doubted.table), run.first)
        if ahead == 0 or self._count is None:
            return ahead == 0
        nearer = abs(ahead) < abs(self._distance(self._count, run.first)) and abs(ahead) <= LATEST
        return nearer and (run.packet or (ahead > 0 and jump is not None))

    def _distance(self, start: int, stop: int) -> int:
        """From one count to another, the shorter way round where the counter is known to wrap."""
        size = self._range(start - 1)
        if self._wraps and (self._is_known(size) or (stop - start) % size == 0):
            return (stop - start + size // 2) % size - size // 2
        return stop - start

    def _jump(self, run: _CountedRun) -> int | None:
        """The rows between the stream's end and `run`: negative if it is old, and None if it begins a new stream."""
        if self._count is None:
            return None
        step, size = run.first - self._count, self._range(run.first)
        known = self._wraps and self._is_known(size)
        if step == 0 or (known and step % size == 0):
            return 0
        elapsed = (run.arrived - self._arrived) / self._dt if self._dt else 0.0  # rows
        back = -step % size if known else -step
        if back > 0 and self._is_old(run, back, may_be_late=not known or max(back, elapsed) < size / 2):
            return -back
        if step > 0:
            return step
        if not self._wraps:
            return None
        # A reset looks like a wrap with rows lost. It is one if that many could have been.
        if known:
            most = min(size // 2, LATEST) + _CLOCK_SLACK * elapsed * (self.lap is not None or run.first > 1)
        else:
            most = 0 if run.first <= 1 or self._disturbed else min(size // 4, LATEST)
        return step % size if step % size <= most else None

    def _is_old(self, run: _CountedRun, back: int, *, may_be_late: bool) -> bool:
        if self._disturbed and not run.packet:  # a board that has been reset may well print the same again
            return False
        seq = (self._sequencer.next or 0) - back
        before = self._sequencer.tape.read(seq, seq + len(run.table), run.table.shape[1])
        if (held := ~np.isnan(before).all(axis=1)).any():
            return np.array_equal(before[held], run.table[held], equal_nan=True)
        return run.packet and may_be_late and any(start <= seq < stop for start, stop in self._sequencer.gaps)

    def _accept(self, run: _CountedRun, jump: int | None) -> Iterator[Stretch]:
        table, restart = run.table, False
        if jump is None or self._count is None:
            restart, self._restart = self._restart or self._count is not None, False
            self._ended_at, self._odd_lap = self._count or 0, 0
            self._sequencer, seq = Sequencer(), max(run.first, 0) if self._keep_numbers else 0
        elif jump < -LATEST:  # too late for the service to use
            self.repeats += len(table)
            return
        else:
            seq = (self._sequencer.next or 0) + jump
            if jump >= 0 and run.first < self._count:
                self._wrapped_at = self._range(run.first)
        place = self._sequencer.place(table, seq, None)
        for start, stop in place.late:
            yield Stretch(start, table[start - seq : stop - seq], run.arrived)
        self.repeats += place.old - sum(stop - start for start, stop in place.late)
        if place.old < len(table):
            self._count, self._arrived, self._disturbed = run.first + len(table), run.arrived, False
            self._lowest, self._highest = min(self._lowest, run.first), max(self._highest, self._count - 1)
            yield Stretch(seq + place.old, table[place.old :], run.arrived, restart)

    def _range(self, count: int) -> int:
        """The fewest values of a counter that has shown `count` and all those before: as a rule, a power of two."""
        lowest, highest = min(self._lowest, count), max(self._highest, count)
        if self._odd_lap and lowest >= 0 and highest < self._ended_at:
            return self._odd_lap
        return 1 << (highest.bit_length() if lowest >= 0 else max(highest, ~lowest).bit_length() + 1)

    def _is_known(self, size: int) -> bool:
        return size == self._wrapped_at or size in _WORD_RANGES


def _stray(run: _CountedRun) -> Unreadable:
    remedy = "; a counter or seq must count rows, not packets" if run.packet and len(run.table) > 1 else ""
    return Unreadable(
        f"{len(run.table)} row(s) counted from {run.first} fit neither the rows before nor those after{remedy}"
    )
