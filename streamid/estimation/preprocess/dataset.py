"""Rows as they were recorded, made ready to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamid.arrays import Array, Mask
from streamid.errors import ConfigError
from streamid.estimation.segments import Scaling, Segments, complete_rows

SHORTEST_SEGMENT = 8
_MOST_ROWS, _MOST_OUTPUTS = 8000, 3  # plenty for one choice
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
    dither: Array | None = None

    def cut(self, scaling: Scaling, delay: int = 0) -> Segments:
        """Every unbroken stretch, scaled and with the delay taken out."""
        samples = Segments.cut(scaling.apply(self.z), self.inputs, SHORTEST_SEGMENT + abs(delay))
        return samples.delayed(delay) if delay else samples

    @property
    def in_loop(self) -> bool:
        """Whether the rig says that its inputs are more than their dither."""
        if self.dither is None:
            return False
        u = self.z[:, : self.inputs]
        sent = complete_rows(u - self.dither)
        return bool(sent.any() and ((u - self.dither)[sent].std(axis=0) > _ROUNDING * u[sent].std(axis=0)).any())

    def dithered(self, scaling: Scaling) -> Segments | None:
        """The dither, the rest of the inputs, and the outputs; None unless most rows have a dither."""
        if self.dither is None or 2 * complete_rows(self.dither).sum() < len(self.z):
            return None
        z, dither = scaling.apply(self.z), self.dither / scaling.scale[: self.inputs]
        z[:, : self.inputs] -= dither
        return Segments.cut(np.hstack([dither, z]), 2 * self.inputs, SHORTEST_SEGMENT)


def condensed(samples: Segments) -> Segments:
    """The liveliest rows, and the outputs' strongest combinations."""
    samples = samples.liveliest(_MOST_ROWS)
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
