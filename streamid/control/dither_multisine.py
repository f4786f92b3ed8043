"""An endless signal of multisines, each with new random phases and a low crest factor."""

from collections.abc import Callable

import numpy as np

from streamid.arrays import Array

_PASSES = 64  # of clipping; twice as many gain under 3 %
_FIRST_CLIP, _LAST_CLIP = 0.8, 0.9  # of the RMS, and of the peak: hard at first, then only the tips
_MOMENTUM = 0.8
_OVERLAP = 16  # one part in so many of a multisine fades into the next, or each joint would leak out of the band


class Multisine:
    """One period with this `power` at each line (lines x inputs).

    Its phases are found by clipping it and restoring its spectrum in turn (Van der Ouderaa, Schoukens and
    Renneboog 1988).
    """

    def __init__(self, power: Array, random: np.random.Generator) -> None:
        self._sizes, self._passes = np.sqrt(power), 0
        self._rows = self._before = self._restored(random.standard_normal((2 * len(power) - 2, power.shape[1])))
        self._rms = np.sqrt(np.mean(self._rows**2, axis=0))

    def refine(self, share: float) -> None:
        """Do the passes up to this share of them all."""
        while self._passes < share * _PASSES:
            done = self._passes / _PASSES
            clip = (1 - done) * _FIRST_CLIP * self._rms + done * _LAST_CLIP * abs(self._rows).max(axis=0)
            ahead = self._rows + _MOMENTUM * (self._rows - self._before)
            self._before, self._rows = self._rows, self._restored(np.clip(ahead, -clip, clip))
            self._passes += 1

    def finish(self) -> tuple[Array, Array]:
        """The rows with a peak of 1, and the variance that each line then has."""
        self.refine(1)
        peak, power = abs(self._rows).max(axis=0), self._sizes**2
        return self._rows / peak, power / power.sum(axis=0) * (self._rms / peak) ** 2

    def _restored(self, rows: Array) -> Array:
        return np.fft.irfft(self._sizes * np.exp(1j * np.angle(np.fft.rfft(rows, axis=0))), axis=0)


class Multisines:
    """One after another, within +-1, each with the power that `wanted()` gave when the last began.

    The next is refined while this one plays, so no call takes much longer than any other for as many rows.
    """

    def __init__(self, wanted: Callable[[], Array], seed: int) -> None:
        self._wanted, self._random = wanted, np.random.default_rng(seed)
        self._rows, self.variance = Multisine(wanted(), self._random).finish()
        self._coming: Multisine | None = None
        overlap = len(self._rows) // _OVERLAP
        self._fade = np.sin(np.pi / 2 * (np.arange(overlap)[:, None] + 0.5) / overlap) ** 2
        self._at = 0

    @property
    def left(self) -> int:
        """Rows until the next multisine."""
        return len(self._rows) - len(self._fade) - self._at

    def take(self, rows: int) -> Array:
        """The next rows, at most `left` of them."""
        self._coming = self._coming or Multisine(self._wanted(), self._random)
        taken, self._at = self._rows[self._at : self._at + rows], self._at + rows
        self._coming.refine(self._at / (self._at + self.left))
        if not self.left:
            tail = self._rows[self._at :]
            self._rows, self.variance = self._coming.finish()
            self._rows[: len(tail)] = self._fade * self._rows[: len(tail)] + (1 - self._fade) * tail
            self._coming, self._at = None, 0
        return taken
