"""Finds packets that came twice, where no counter shows it."""

from collections import deque

import numpy as np

from streamid.arrays import Array

_REMEMBERED = 32  # packets; a broker repeats at most those that it has in flight, usually 20
_ROWS_AVERAGED = 200
_CHANCE = 1e-6  # of dropping a packet that is merely equal


class RepeatFilter:
    """Equal packets are repeats only if chance cannot explain them: a coarse sensor at rest sends many."""

    def __init__(self) -> None:
        self._recent: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._rows: deque[Array] = deque(maxlen=_ROWS_AVERAGED)

    def is_repeat(self, table: Array) -> bool:
        packet = table.tobytes()
        repeat = packet in self._recent and self._chance_of(table) < _CHANCE
        self._recent.append(packet)
        self._rows.extend(table[-_ROWS_AVERAGED:])  # repeats too, so that readings that come to rest soon pass
        return repeat

    def _chance_of(self, table: Array) -> float:
        """That each reading has its value, by how often it has lately."""
        rows, table = np.array(self._rows), table[:_ROWS_AVERAGED]
        alike = (rows == table[:, None]) | (np.isnan(rows) & np.isnan(table[:, None]))
        return float(np.prod(alike.sum(axis=1).clip(1) / len(rows)))
