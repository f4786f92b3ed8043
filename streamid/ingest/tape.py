"""A sender's latest rows, by their `seq`."""

from bisect import bisect_right

import numpy as np

from streamid.arrays import Array


class Tape:
    """Keeps the batches themselves, so that writing copies nothing, back to `memory` rows before the newest."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._starts: list[int] = []
        self._batches: list[Array] = []

    @property
    def start(self) -> int:
        """The oldest row held."""
        return self._starts[0] if self._starts else 0

    def write(self, seq: int, rows: Array) -> None:
        """Add rows that are not yet held. The caller must not change them afterwards."""
        starts = self._starts
        at = bisect_right(starts, seq)
        starts.insert(at, seq)
        self._batches.insert(at, rows)
        if seq - starts[0] > 2 * self._memory:
            spent = bisect_right(starts, seq - self._memory) - 1
            del starts[:spent], self._batches[:spent]

    def read(self, start: int, stop: int, channels: int) -> Array:
        """These rows, with NaN for those that are not held."""
        table = np.full((stop - start, channels), np.nan)
        for at in range(max(bisect_right(self._starts, start) - 1, 0), bisect_right(self._starts, stop - 1)):
            first, batch = self._starts[at], self._batches[at]
            low, high = max(first, start), min(first + len(batch), stop)
            if low < high:
                table[low - start : high - start] = batch[low - first : high - first]
        return table

    def clear(self) -> None:
        """Forget every row."""
        self._starts, self._batches = [], []
