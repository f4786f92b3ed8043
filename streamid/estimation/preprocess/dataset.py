"""Rows as they were recorded, made ready to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from streamid.arrays import Array, Indices, Mask
from streamid.errors import ConfigError
from streamid.estimation.preprocess.friction import Friction, net_inputs
from streamid.estimation.preprocess.rest import resting_level
from streamid.estimation.segments import Scaling, Segments, complete_rows, stretches

SHORTEST_SEGMENT = 8
_CONDENSED_ROWS, _MOST_OUTPUTS = 8000, 3  # plenty for one choice
_MOST_ROWS, _MOST_READINGS, _PIECES = 2**18 + 2**14, 2**23, 16  # of an excerpt, which holds any live window
_PIECE, _LEAST_PIECE = 2**20, 2**16  # readings in one Fourier transform, and its fewest rows
_ROUNDING = 1e-3  # of an input, as a logger may write it


@dataclass(frozen=True)
class Settings:
    """What the user has fixed. None is found from the samples."""

    dt: float
    order: int | None = None
    horizon: int | None = None
    delay: int | None = None
    band: tuple[float, float] | None = None  # as angles
    feedthrough: bool | None = None
    offset: Array | None = None  # of each channel; NaN where it is free
    scale: Array | None = None
    inputs: tuple[str, ...] = ()  # their names

    def on_channels(self, channels: Mask) -> "Settings":
        """The settings for some of the channels."""
        offset, scale = (None if each is None else each[channels] for each in (self.offset, self.scale))
        return replace(self, offset=offset, scale=scale)

    def allows_term(self, at_once: bool, delay: int) -> bool:
        """Whether a model with this delay may have a direct term, given whether the plant may respond `at_once`."""
        return at_once or (delay > 0 and self.feedthrough is not False)

    def scaling(self, z: Array, inputs: int) -> Scaling:
        """The scaling of these rows, but for what is fixed."""
        found = Scaling.of(z.compress(complete_rows(z), axis=0), inputs)
        pairs = (self.offset, found.offset), (self.scale, found.scale)
        return Scaling(*(free if fixed is None else np.where(np.isnan(fixed), free, fixed) for fixed, free in pairs))


@dataclass(frozen=True)
class Dataset:
    """Inputs and outputs side by side in the user's units. NaN is a bad reading, and a row of them a gap."""

    z: Array
    inputs: int
    dither: Array | None = None  # any signals that move the inputs and owe nothing to the outputs

    def cut(self, scaling: Scaling, delay: int = 0) -> Segments:
        """Every unbroken stretch, scaled and with the delay taken out."""
        samples = Segments.cut(scaling.apply(self.z), self.inputs, SHORTEST_SEGMENT + abs(delay))
        return samples.delayed(delay) if delay else samples

    def less(self, frictions: Sequence[Friction]) -> "Dataset":
        """With these taken off the inputs."""
        return replace(self, z=net_inputs(self.z, self.inputs, frictions)) if frictions else self

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        """The start and stop of each unbroken stretch; a very long one is cut into equal pieces."""
        longest, found = max(_PIECE // self.z.shape[1], _LEAST_PIECE), stretches(complete_rows(self.z))
        edges = (np.linspace(start, stop, 1 - (start - stop) // longest).astype(int).tolist() for start, stop in found)
        return [span for each in edges for span in pairwise(each) if span[1] - span[0] >= SHORTEST_SEGMENT]

    @cached_property
    def rests(self) -> dict[int, Array]:
        """For the first row of each stretch that begins quietly, the level of each channel there."""
        ranges = np.array([np.fmax.reduce(channel) - np.fmin.reduce(channel) for channel in self.z.T])
        levels = {start: resting_level(self.z[start:stop], self.inputs, ranges) for start, stop in self.spans}
        return {start: level for start, level in levels.items() if level is not None}

    def excerpt(self, rests: Mapping[int, Array] | None = None, run_up: int = 0) -> "Dataset":
        """The rows, or pieces from all over a very long record; with a `run_up` of more rest before those `rests`."""
        most = min(_MOST_ROWS * (1 if self.inputs else 4), _MOST_READINGS // self.z.shape[1])
        rows = np.arange(len(self.z)) if len(self.z) <= most else _pieces(len(self.z), most)
        if len(rows) == len(self.z) and not rests:
            return self
        rows = np.repeat(rows, 1 + run_up * np.isin(rows, list(rests or ())))
        z, added = self.z[rows], np.r_[np.diff(rows) == 0, False]
        z[rows < 0] = np.nan
        for start, level in (rests or {}).items():
            z[added & (rows == start)] = level
        return Dataset(z, self.inputs, None if self.dither is None else self.dither[rows])

    @cached_property
    def in_loop(self) -> bool:
        """Whether the rig says that its inputs are more than their dither."""
        if self.dither is None or self.dither.shape[1] != self.inputs:
            return self.dither is not None
        u = self.z[:, : self.inputs]
        sent = complete_rows(u - self.dither)
        return bool(sent.any() and ((u - self.dither)[sent].std(axis=0) > _ROUNDING * u[sent].std(axis=0)).any())

    @cached_property
    def dither_sizes(self) -> Array:
        """Each dither's deviation; all are zero unless most rows have a dither."""
        if self.dither is None or 2 * (sent := complete_rows(self.dither)).sum() < len(self.z):
            return np.zeros(0 if self.dither is None else self.dither.shape[1])
        return np.asarray(np.std(self.dither[sent] - self.dither[sent.argmax()], axis=0))

    def dithered(self, scaling: Scaling, rows: slice = slice(None)) -> Array:
        """Some rows, scaled, after the dithers that move."""
        z, moving = scaling.apply(self.z[rows]), self.dither_sizes > 0
        return z if self.dither is None else np.hstack([self.dither[rows][:, moving] / self.dither_sizes[moving], z])


def _pieces(rows: int, most: int) -> Indices:
    """Evenly spread runs of row numbers, with -1 after each."""
    runs = np.linspace(0, rows - most // _PIECES, _PIECES).astype(int)[:, None] + np.arange(most // _PIECES)
    runs[:, -1] = -1
    return np.asarray(runs.ravel())


def condensed(samples: Segments, rows: int = 0) -> Segments:
    """The liveliest rows, so many or more, and the outputs' strongest combinations."""
    samples = samples.liveliest(max(rows, _CONDENSED_ROWS))
    if samples.y.shape[1] <= _MOST_OUTPUTS:
        return samples
    strength, directions = np.linalg.eigh(np.cov(samples.y.T))
    y = samples.y @ directions[:, -_MOST_OUTPUTS:] / np.sqrt(strength[-_MOST_OUTPUTS:] + 1e-9)
    return Segments(np.hstack([samples.u, y]), samples.bounds, samples.inputs)


def band_angles(hertz: Sequence[float] | None, dt: float) -> tuple[float, float] | None:
    """The setting `band` as angles, cut off at the Nyquist frequency."""
    if hertz is None:
        return None
    if hertz[0] * dt >= 0.5:
        raise ConfigError(f"band begins at {hertz[0]:g} Hz; samples at {1 / dt:g} Hz reach only {0.5 / dt:g} Hz")
    return 2 * np.pi * dt * hertz[0], min(2 * np.pi * dt * hertz[1], np.pi)
