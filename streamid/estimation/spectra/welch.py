"""How the inputs' power is spread over frequency, and how much of the outputs goes with it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from streamid.arrays import Array, ComplexArray, Mask, by_channel
from streamid.estimation.segments import Segments
from streamid.kernels.pieces import tapered_pieces

LOBE = 4  # lines to either side over which the taper spreads one frequency
_PIECE, _ZOOM = 256, 4  # rows of the shortest pieces, and how much longer the next ones are
_HANDOVER = 8  # the line under which the next longer pieces take over
_WORTH = 300.0  # times the power that differencing must take off
_RESTING = 16  # rows
_AVERAGES = 8  # for each input, before a coherence says anything


@dataclass(frozen=True)
class Spectrum:
    """Welch's estimates, finer towards the low frequencies. White noise of unit variance has a density of 1."""

    angles: Array  # radians per sample
    inputs: Array  # angles x inputs
    outputs: Array  # angles x outputs
    coherence: Array  # angles x outputs, with all inputs jointly; 0 where there are too few averages

    @cached_property
    def typical(self) -> Array:
        """Each input's density where it is strong; a single line does not count."""
        return np.asarray(np.sort(self.inputs, axis=0)[-min(2 * LOBE + 1, len(self.angles))] + 1e-300)

    def broadband(self, angles: Array, *, filled: bool = False) -> Array:
        """The inputs' densities at these angles without their lines, and if `filled` without their notches."""
        density = self._without_lines
        if filled:
            density = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
        return interpolated(angles, self.angles, density)

    @cached_property
    def _without_lines(self) -> Array:
        capped = np.minimum(self.inputs, self.typical)
        return np.asarray(ndimage.median_filter(capped, (3 * LOBE + 1, 1), mode="mirror"))


class Band(NamedTuple):
    """The angles between which a model is fitted and judged."""

    low: float
    high: float
    stride: int  # the samples may be thinned by this factor with no loss

    def holds(self, angles: Array) -> Mask:
        """Which of these angles lie inside."""
        return (angles >= self.low) & (angles <= self.high)

    def hertz(self, dt: float) -> list[float]:
        """The edges in Hz."""
        return [float(edge / (2 * np.pi * dt)) for edge in self[:2]]


def spectrum(samples: Segments) -> Spectrum:
    """The spectra from pieces of 256 rows, continued downwards by ever longer ones."""
    inputs, longest = samples.inputs, int(np.diff(samples.bounds).max())
    lengths = [min(_PIECE, max(longest // 2, 4))]
    while 3 * lengths[-1] <= longest:
        lengths.append(min(_ZOOM * lengths[-1], 2 * longest // 3))
    # A scan or a drift would leak over everything else, so each channel is differenced for as long as that shrinks it.
    channels = by_channel(samples.z)
    degrees = np.argmin([np.diff(channels, degree).var(axis=1) * _WORTH**degree for degree in range(3)], axis=0)
    parts, levels, below = samples.parts(), [], np.inf
    for degree in range(degrees.max()):
        parts = [
            np.where(degrees > degree, np.diff(part, axis=0, prepend=2 * part[:1] - part[1:2]), part) for part in parts
        ]
    for length in lengths:
        angles = 2 * np.pi * np.fft.rfftfreq(length)
        first = 1 if length == lengths[-1] else _HANDOVER
        kept = slice(first, int(np.searchsorted(angles, below - 1e-9)))
        lines = np.concatenate(
            [pieces(_run_up(part, inputs, length // 2), length)[kept] for part in parts if len(part) >= length], axis=2
        )
        if degrees.any():
            lines /= ((1 - np.exp(-1j * angles[kept, None])) ** degrees)[:, :, None]
        power, count, below = np.mean(lines.real**2 + lines.imag**2, axis=2), lines.shape[2], angles[first]
        coherence = np.zeros((len(power), samples.y.shape[1]))
        if 0 < _AVERAGES * inputs <= count:
            cross = lines @ lines[:, :inputs].conj().swapaxes(1, 2) / count
            explained = cross[:, inputs:] @ np.linalg.pinv(cross[:, :inputs], 1e-12, hermitian=True)
            share = np.sum(explained * cross[:, inputs:].conj(), axis=2).real / (power[:, inputs:] + 1e-300)
            coherence = 1 - (1 - share) * count / (count - inputs)
        levels.append((angles[kept], power[:, :inputs], power[:, inputs:], coherence))
    return Spectrum(*(np.concatenate(each[::-1]) for each in zip(*levels, strict=True)))


def interpolated(angles: Array, known: Array, columns: Array) -> Array:
    """Each column, given at the `known` angles, at these."""
    return np.array([np.interp(angles, known, column) for column in columns.T]).reshape(-1, len(angles)).T


def _run_up(part: Array, inputs: int, rows: int) -> Array:
    """A record that begins at rest, with more rest before it: or the taper would hide a blow that comes early."""
    start, u = part[:_RESTING], by_channel(part[:, :inputs])
    if not inputs or (np.ptp(u[:, :_RESTING], axis=1) > 0.01 * np.ptp(u, axis=1)).any():
        return part
    return np.vstack([np.tile(start.mean(axis=0), (rows, 1)), part])


def pieces(z: Array, length: int) -> ComplexArray:
    """Lines x channels x pieces: the transforms of overlapping, tapered pieces of `z`, the last at its end."""
    return np.asarray(fft.rfft(tapered_pieces(z, _taper(length), max(length // 3, 1))).transpose(2, 0, 1))


def power_density(u: Array, length: int) -> Array:
    """Lines x channels: Welch's estimate from pieces of one length."""
    lines = pieces(u, length)
    return np.asarray(np.mean(lines.real**2 + lines.imag**2, axis=2))


@lru_cache(maxsize=16)
def _taper(length: int) -> Array:
    """Blackman-Harris with unit energy: its side lobes are 92 dB down."""
    turns = np.outer(np.arange(4), 2 * np.pi * (np.arange(length) + 0.5) / length)
    taper = np.array([0.35875, -0.48829, 0.14128, -0.01168]) @ np.cos(turns)
    return np.asarray(taper / np.linalg.norm(taper))
