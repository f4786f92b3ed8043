"""Where a message's rows belong in the stream: after a gap, over again, late, or from a restarted sender."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.ingest.tape import Tape

LATEST = 1000  # rows by which a message may come late and still be used
_REMEMBERED_ROWS = 4000  # against which a repeat is recognised
_REMEMBERED_GAPS = 64
_STRAYS = 3  # messages in succession that fit nowhere, after which they are taken for the stream


class Placement(NamedTuple):
    """What to do with a message."""

    seq: int  # of its first row
    restart: bool
    gap: int  # rows missing before it
    old: int  # leading rows that the stream has already passed
    late: list[tuple[int, int]]  # (start, stop) by seq of those old rows that fill a gap


class Sequencer:
    """Follows `seq` and `run`, and counts the rows. `tape` holds at least the last `memory` rows of this run."""

    def __init__(self, memory: int = _REMEMBERED_ROWS) -> None:
        self.next: int | None = None
        self.samples = self.lost = 0
        self.tape = Tape(max(memory, _REMEMBERED_ROWS))
        self.gaps: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_GAPS)  # (start, stop) by seq, in order
        self._run: str | None = None
        self._former_runs: deque[str] = deque(maxlen=8)
        self._former_end: int | None = None
        self._strays, self._stray_end = 0, -1

    def place(self, rows: Array, seq: int | None, run: str | None) -> Placement:
        """Place the next message."""
        count, renamed = len(rows), run is not None and self._run is not None and run != self._run
        if seq is None:
            seq = 0 if renamed else self.next or 0
        expected = seq if self.next is None else self.next
        restart = False
        if renamed or seq != expected:
            verdict = self._is_restart(rows, seq, run, expected)
            if verdict is None and not self._strays_persist(seq, count):
                return Placement(seq, False, 0, count, [])
            restart = verdict is not False
        self._strays = 0
        if restart:
            if renamed and self._run is not None:
                self._former_runs.append(self._run)
            self.gaps.clear()
            self.tape.clear()
            self._former_end, expected = None if renamed else expected, seq
        if run is not None:
            self._run = run
        gap, old = max(seq - expected, 0), min(max(expected - seq, 0), count)
        late = self._fill(max(seq, expected - LATEST), seq + old) if old else []
        if gap:
            self.gaps.append((expected, seq))
        recovered = 0
        for start, stop in late:
            self.tape.write(start, rows[start - seq : stop - seq])
            recovered += stop - start
        if old < count:
            self.tape.write(seq + old, rows[old:] if old else rows)
        self.samples += count - old + recovered
        self.lost += gap - recovered
        self.next = max(expected, seq + count)
        return Placement(seq, restart, gap, old, late)

    def _is_restart(self, rows: Array, seq: int, run: str | None, expected: int) -> bool | None:
        """Whether a message that does not follow on begins a new run; None if it seems to be part of no present one."""
        if run is not None and self._run is not None and run != self._run:
            return None if run in self._former_runs and seq > 0 else True
        stop = seq + len(rows)
        if seq > expected:
            straggler = self._former_end is not None and abs(seq - self._former_end) <= LATEST < seq - expected
            return None if straggler else False
        # A repeat has the readings that came before; other readings under the same numbers are another run's.
        before = self.tape.read(seq, stop, rows.shape[1])
        comparable = ~(np.isnan(before) | np.isnan(rows))
        if (before != rows)[comparable].any():
            return True
        long_ago = stop <= expected - LATEST
        if seq == 0 and long_ago and (run is None or not comparable.any()):
            return True
        return False if comparable.any() or not (long_ago or stop <= self.tape.start) else None

    def _strays_persist(self, seq: int, count: int) -> bool:
        self._strays = self._strays + 1 if seq >= self._stray_end else 1
        self._stray_end = seq + count
        return self._strays >= _STRAYS

    def _fill(self, start: int, stop: int) -> list[tuple[int, int]]:
        filled, gaps = [], list(self.gaps)
        self.gaps.clear()
        for first, end in gaps:
            low, high = max(first, start), min(end, stop)
            if low < high:
                filled.append((low, high))
            rest = [(first, low), (high, end)] if low < high else [(first, end)]
            self.gaps.extend((a, b) for a, b in rest if a < b)
        return filled
