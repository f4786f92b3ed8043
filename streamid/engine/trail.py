"""The GIF's recent estimates: one to be tested on the rows since, and how long the modes have stayed put."""

from collections import deque

import numpy as np

from streamid.arrays import Array
from streamid.engine.basis import Estimate
from streamid.model.modal import blocks_of, logarithm

# Over a window in which a mode moves by this share of its half bandwidth, one fixed pole misses about 1 % of it.
_TOLERATED = 0.35
_SIGNIFICANT = 4.5  # standard deviations


class Trail:
    """Rows are those of the history."""

    def __init__(self) -> None:
        self._untested: deque[tuple[int, Estimate]] = deque()
        self._angles: deque[tuple[int, Array, Array]] = deque()  # row, each block's angle, and its variance

    @property
    def last_row(self) -> int | None:
        """Where the latest estimate was taken."""
        return self._untested[-1][0] if self._untested else None

    def add(self, row: int, estimate: Estimate, window_start: int, window_stop: int) -> None:
        """Note an estimate, and drop those that the window has no more use for."""
        self._untested.append((row, estimate))
        while len(self._untested) > 1 and self._untested[1][0] <= window_stop:
            self._untested.popleft()
        self._angles.append((row, np.angle(blocks_of(estimate.system.A).poles), estimate.covariances[:, 1, 1]))
        while self._angles[0][0] < window_start:
            self._angles.popleft()

    def before(self, row: int) -> Estimate | None:
        """The latest estimate that has seen nothing from `row` on, where `row` is the window's end."""
        return self._untested[0][1] if self._untested and self._untested[0][0] <= row else None

    def moved_at(self) -> int | None:
        """The latest row at which a mode was clearly elsewhere than now, if there is one within the window."""
        if not self._untested:
            return None
        now = self._untested[-1][1]
        rows, angles, variances = (np.array(column) for column in zip(*self._angles, strict=True))
        decays = abs(logarithm(blocks_of(now.system.A).poles).real)
        limit = np.maximum(_TOLERATED * decays, _SIGNIFICANT * np.sqrt(abs(variances + variances[-1])))
        moved = np.flatnonzero(((abs(angles - angles[-1]) > limit) & now.basis.modes).any(axis=1))
        return int(rows[moved[-1]]) if len(moved) else None
