"""A spectrum at the samples' own resolution, which alone parts a slow resonance from a drift."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from streamid.arrays import Array, by_channel

PEAK_LINES = 3  # that a mode fills, if it rings for as long as the samples last
_MANY = 50  # lines, whose mean is as good as known


class Periodogram(NamedTuple):
    """Line `k` makes `k + 1` cycles in the samples, and a channel's lines add up to its variance."""

    angles: Array
    power: Array  # channels x lines

    @classmethod
    def of(cls, table: Array) -> "Periodogram":
        """Of each column."""
        size, channels = fft.next_fast_len(len(table), real=True), by_channel(table)
        lines = fft.rfft(channels - channels.mean(axis=1, keepdims=True), size)[:, 1:]
        angles = 2 * np.pi * np.arange(1, lines.shape[1] + 1) / size
        return cls(angles, (lines.real**2 + lines.imag**2) * (2 / (size * len(table))))


def without_rise(power: Array, chance: float) -> Array:
    """The most that lines can hold of a spectrum that never rises, as those of drift and white noise do not.

    It is the F test of a peak's lines against all that lie below them, which a flat spectrum fails by this `chance`.
    """
    count = np.arange(1, power.shape[-1] + 1)
    ratios = special.fdtri(2 * PEAK_LINES, 2 * count[:_MANY], 1 - chance)[np.minimum(count, _MANY) - 1]
    most = np.full(power.shape, np.inf)
    most[..., 2:] = np.minimum.accumulate(ratios * np.cumsum(power, axis=-1) / count, axis=-1)[..., :-2]
    return most
