"""Samples as the numerics take them: aligned, scaled, and cut into unbroken segments."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from streamid.arrays import Array, Indices, Mask, by_channel, quantiles
from streamid.kernels.dense import moments

_WIDEST_RANGE = 1000.0  # of a channel's scale over its second difference


@dataclass(frozen=True)
class Scaling:
    """The map from the user's units to channels of about unit size; inputs first, then outputs."""

    offset: Array
    scale: Array

    @classmethod
    def of(cls, z: Array, inputs: int) -> "Scaling":
        """Each channel's resting level and size, from rows without NaN."""
        channels = by_channel(z)
        offset, scale = channels.mean(axis=1), channels.std(axis=1)
        for channel in range(inputs):
            # The median is the rest between impacts too. Near zero it is only the chance level of a random input.
            level = quantiles(channels[channel], 0.5)[0]
            offset[channel] = level if abs(level) > 0.5 * quantiles(abs(channels[channel] - level), 0.5)[0] else 0.0
        # A large slow motion, such as a scan, says nothing of the size of the response.
        scale = np.minimum(scale, _WIDEST_RANGE * np.diff(channels, 2).std(axis=1)) if len(z) > 3 else scale
        constant = scale <= 1e-13 * abs(offset)
        return cls(offset, np.where(constant, np.maximum(abs(offset), 1.0), scale))

    def apply(self, z: Array) -> Array:
        """`z` in normalised units."""
        return (z - self.offset) / self.scale


@dataclass(frozen=True)
class Segments:
    """Rows of inputs and outputs side by side, with no row missing inside a segment."""

    z: Array
    bounds: Indices  # where each segment begins, and the number of rows
    inputs: int

    @classmethod
    def cut(cls, z: Array, inputs: int, shortest: int = 1) -> "Segments":
        """The stretches of `z` that have no NaN and at least `shortest` rows."""
        spans = [(start, stop) for start, stop in stretches(complete_rows(z)) if stop - start >= shortest]
        return cls.join([z[start:stop] for start, stop in spans] or [z[:0]], inputs)

    @classmethod
    def join(cls, parts: Sequence[Array], inputs: int) -> "Segments":
        """These arrays as segments."""
        return cls(np.ascontiguousarray(np.concatenate(parts)), np.cumsum([0, *map(len, parts)]), inputs)

    def __len__(self) -> int:
        return len(self.z)

    @property
    def u(self) -> Array:
        """The inputs."""
        return self.z[:, : self.inputs]

    @property
    def y(self) -> Array:
        """The outputs."""
        return self.z[:, self.inputs :]

    @cached_property
    def mean(self) -> Array:
        """Each channel's mean."""
        return np.ones(len(self)) @ self.z / len(self)

    @cached_property
    def output_variance(self) -> Array:
        """Each output's variance."""
        return moments(self.y)[1]

    def delayed(self, delay: int) -> "Segments":
        """The same samples with a delay taken out, which shortens each segment."""
        parts = [align(part, self.inputs, delay)[abs(delay) :] for part in self.parts() if len(part) > abs(delay)]
        return Segments.join(parts or [self.z[:0]], self.inputs)

    def liveliest(self, rows: int) -> "Segments":
        """About this many rows, in the long pieces in which the outputs move most; uncut, if that is all of them."""
        if len(self) <= rows:
            return self
        pieces = [piece for part in self.parts() for piece in np.array_split(part, -(-len(part) // max(rows // 2, 1)))]
        # Weighted by length too, since a short piece spends much of itself on its initial state.
        pieces.sort(key=lambda piece: -float(piece[:, self.inputs :].var(axis=0).sum()) * len(piece))
        kept = int(np.searchsorted(np.cumsum([*map(len, pieces)]), 0.8 * rows)) + 1
        return self if kept >= len(pieces) else Segments.join(pieces[:kept], self.inputs)

    def parts(self) -> list[Array]:
        """The rows of each segment."""
        return [self.z[start:stop] for start, stop in pairwise(self.bounds)]


def complete_rows(z: Array) -> Mask:
    """Which rows have every reading."""
    return np.isfinite(z @ np.ones(z.shape[1]))


def stretches(mask: Mask) -> list[tuple[int, int]]:
    """(start, stop) of each run of True."""
    framed = np.concatenate([[False], mask, [False]])
    edges = (framed[1:] != framed[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def align(z: Array, inputs: int, delay: int) -> Array:
    """`z` with the inputs or the outputs, whichever lead, moved down by the delay; NaN fills the first rows."""
    if not delay:
        return z
    leading = slice(0, inputs) if delay > 0 else slice(inputs, None)
    shifted = z.copy()
    shifted[:, leading] = np.nan
    shifted[abs(delay) :, leading] = z[: -abs(delay), leading]
    return shifted
