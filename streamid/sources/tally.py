"""What has become of one rig's rows."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array

_FREELY_TOLD = 5  # notes of one kind, after which they are spaced
_SPACING_SECONDS = 10.0


@dataclass
class Tally:
    """Counts, and notes that cannot flood a terminal. `now` is the stream's to keep."""

    say: Callable[[str], None]
    now: float = 0.0
    samples: int = 0
    lost: int = 0
    repeats: int = 0  # rows
    restarts: int = 0
    unreadable: int = 0  # lines, frames or packets
    _told: Counter[str] = field(default_factory=Counter)
    _untold: Counter[str] = field(default_factory=Counter)
    _latest: dict[str, tuple[float, str]] = field(default_factory=dict)

    def tell(self, kind: str, text: str) -> None:
        """Pass on a note, unless it has just been, or many of its `kind`."""
        told_at, last = self._latest.get(kind, (-math.inf, ""))
        if (text == last or self._told[kind] >= _FREELY_TOLD) and self.now - told_at < _SPACING_SECONDS:
            self._untold[kind] += 1
            return
        self._told[kind] += 1
        self._latest[kind], untold = (self.now, text), self._untold.pop(kind, 0)
        self.say(f"{text} (and {untold} more of the kind)" if untold else text)


class Level(NamedTuple):
    """Of one column. `rms` is about the mean, and all are NaN if it had no reading."""

    least: float
    most: float
    mean: float
    rms: float


class LevelMeter:
    """The levels of each column since they were last read."""

    def __init__(self, columns: int) -> None:
        self._tables: list[Array] = []
        self._rows = 0
        self._levels = [Level(*[np.nan] * 4)] * columns

    def take(self, table: Array) -> None:
        if self._rows > 2**16:  # nobody is reading
            self._tables, self._rows = self._tables[len(self._tables) // 2 :], self._rows // 2
        self._tables.append(table)
        self._rows += len(table)

    def read(self) -> list[Level]:
        """The levels; the last ones again if no row has come since."""
        if self._tables:
            columns = [column[np.isfinite(column)] for column in np.concatenate(self._tables).T]
            self._tables, self._rows = [], 0
            with np.errstate(all="ignore"):  # wrongly unpacked numbers overflow
                self._levels = [
                    Level(each.min(), each.max(), each.mean(), each.std()) if len(each) else Level(*[np.nan] * 4)
                    for each in columns
                ]
        return self._levels
