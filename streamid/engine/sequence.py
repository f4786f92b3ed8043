"""Where a message's rows belong in the stream: after a gap, over again, late, or from a restarted sender."""

from collections import deque
from typing import NamedTuple

_REMEMBERED_GAPS = 64


class Placement(NamedTuple):
    """What to do with a message."""

    seq: int  # of its first row
    restart: bool
    gap: int  # rows missing before it
    old: int  # leading rows that the stream has already passed
    late: list[tuple[int, int]]  # (start, stop) by seq of those old rows that fill a gap


class Sequencer:
    """Follows `seq` and `run`, and counts the rows."""

    def __init__(self, reach: int) -> None:
        self.next: int | None = None
        self.samples = self.lost = 0
        self._reach = reach  # rows by which a message may be late; one from further back means a restart
        self._run: str | None = None
        self._former_runs: deque[str] = deque(maxlen=8)
        self._gaps: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_GAPS)

    def place(self, count: int, seq: int | None, run: str | None) -> Placement:
        """Place the next message, of `count` rows."""
        renamed = run is not None and self._run is not None and run != self._run
        if seq is None:
            seq = 0 if renamed else self.next or 0
        if renamed and run in self._former_runs and seq > 0:  # a straggler from before the restart
            return Placement(seq, False, 0, count, [])
        expected = seq if self.next is None else self.next
        # A sender that names its runs is believed; otherwise only a step back to 0, or a long one, tells.
        stepped_back = seq + count <= expected - self._reach or (seq == 0 and 2 * count < expected)
        restart = renamed or (run is None and stepped_back)
        if restart:
            self._former_runs.extend(filter(None, [self._run]))
            self._gaps.clear()
            expected = seq
        self._run = run or self._run
        gap, old = max(seq - expected, 0), min(max(expected - seq, 0), count)
        late = self._fill(max(seq, expected - self._reach), seq + old) if old else []
        if gap:
            self._gaps.append((expected, seq))
        recovered = sum(stop - start for start, stop in late)
        self.samples += count - old + recovered
        self.lost += gap - recovered
        self.next = max(expected, seq + count)
        return Placement(seq, restart, gap, old, late)

    def _fill(self, start: int, stop: int) -> list[tuple[int, int]]:
        filled, gaps = [], list(self._gaps)
        self._gaps.clear()
        for first, end in gaps:
            low, high = max(first, start), min(end, stop)
            if low < high:
                filled.append((low, high))
            rest = [(first, low), (high, end)] if low < high else [(first, end)]
            self._gaps.extend((a, b) for a, b in rest if a < b)
        return filled
