"""The samples' Fourier lines, up to the top of the band that the inputs excite."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

from streamid.arrays import Array, ComplexArray, Indices, Mask
from streamid.estimation.predictor import NOISE_FLOOR
from streamid.kernels.lines import band_edges

SMOOTH = 24  # lines in one estimate of a spectrum, which is then known to a fifth
NO_POLES = np.zeros(0, complex)
_STRONG, _WEAK, _ABSENT = 1e-2, 1e-3, 1e-5  # of the inputs' usual density; the lines end where they stay absent
_AROUND = 129  # lines
_FEWEST_LINES = 8
# Errors that are not worth a state, as shares of the outputs' density at that frequency and of its mean.
_RELATIVE, _ABSOLUTE = 1e-4, 1e-2
SETTLING = 4.0  # time constants in the rows
_DAMPINGS = np.array([5e-3, 1e-3])  # ratios that are believed of a resonance even if it then outlasts them
FIRMNESS = np.array([1.25, 30.0])  # of two beliefs about a pole's decay, in deviations for each factor of e
VAGUE = 12  # lines that all the evidence outside the band is worth


@dataclass(frozen=True)
class Stretch:
    """One unbroken stretch. Line `k` makes `k + 1` cycles in its rows; the arrays are channels x lines."""

    rows: int
    U: ComplexArray
    Y: ComplexArray
    mismatch: Array  # 2 x outputs: of level and slope, between where the rows would go on and where they begin
    moves: Array | None  # if it starts from rest: the inputs less their resting level, as rows
    fed_back: ComplexArray | None  # in a loop: the part of the inputs that answers the noise, which `U` leaves out

    @classmethod
    def of(cls, u: Array, y: Array, resting: Array | None, fed_back: Array | None) -> "Stretch":
        """From rows. `resting` is the inputs' level before them, if the plant was at rest."""
        U, N = _transform(u if fed_back is None else u - fed_back), None if fed_back is None else _transform(fed_back)
        mismatch = np.array([2 * y[-1] - y[-2] - y[0], y[-1] - y[-2] - y[1] + y[0]])
        return cls(len(y), U, _transform(y), mismatch, None if resting is None else u - resting, N)

    @property
    def z(self) -> ComplexArray:
        """Each line's point on the unit circle."""
        return _circle(self.rows)[0, : self.U.shape[1]]

    @property
    def step(self) -> ComplexArray:
        """The lines of a ramp that falls by one, through which a stretch's two ends show in its lines."""
        return _circle(self.rows)[1, : self.U.shape[1]]

    @cached_property
    def peakedness(self) -> Array:
        """Of the inputs; at least 1."""
        return np.maximum(peakedness(power(self.U)), 1)

    def edges(self, angles: Array) -> Indices:
        """The first line above each of these angles."""
        return np.minimum((angles * (self.rows / (2 * np.pi))).astype(np.int64), self.U.shape[1])

    def output_power(self, edges: Array) -> Array:
        """Bands x outputs. Ends that differ in level or slope leak over all lines, so they may be matched first."""
        level = self.Y + self.mismatch[0][:, None] * self.step
        slope = level + self.mismatch[1][:, None] * self.step / (self.z - 1)
        return np.asarray(
            np.min([band_sums(power(each), self.edges(edges)) for each in (self.Y, level, slope)], axis=0)
        )

    def below(self, angle: float) -> "Stretch":
        """Without the lines above this angle."""
        count = int(angle * self.rows / (2 * np.pi))
        U, Y = (np.ascontiguousarray(each[:, :count]) for each in (self.U, self.Y))
        N = None if self.fed_back is None else np.ascontiguousarray(self.fed_back[:, :count])
        return replace(self, U=U, Y=Y, fed_back=N)


@dataclass(frozen=True)
class Lines:
    """The stretches of one plant, and what does not depend on its model."""

    stretches: tuple[Stretch, ...]
    direct: bool  # the plant may have a direct term
    stable: bool  # or else feedback may hold an unstable plant
    blocks: Array  # the edges of bands of `SMOOTH` lines, as angles
    count: Array  # of the lines in each block
    least: Array  # blocks x outputs: the density of an error that counts for nothing
    slight: Array  # and of one that is not worth a state, unless that makes the model complete
    outputs: Array  # blocks x outputs: their density
    density: Array  # its mean
    gain: Array  # for each output, the response's typical power
    level: Array  # for each block, the strongest input's density over its usual one
    excited: float  # the angle up to which the inputs are strong
    exacting: bool = False  # slight errors count

    @classmethod
    def of(
        cls, stretches: Sequence[Stretch], reach: Sequence[float], band: tuple[float, float] | None, *, direct: bool
    ) -> "Lines":
        """`reach` is as from `reach_of`. Outside the user's `band` the samples only keep the model from going wild."""
        excited, top = reach
        stretches = [below for stretch in stretches if (below := stretch.below(top)).U.size]
        blocks = np.delete(bands(stretches, NO_POLES, 0.5, SMOOTH), 1)
        count = band_counts(stretches, blocks)
        inputs = sum(band_sums(power(each.U), each.edges(blocks)) for each in stretches)
        outputs = sum(each.output_power(blocks) for each in stretches) / count[:, None] + 1e-30
        outside = np.zeros(len(count)) if band is None else 1.0 * ((blocks[1:] < band[0]) | (blocks[:-1] > band[1]))
        inside = count * (1 - outside * (outside.min() == 0))
        mean, median = inside @ outputs / inside.sum(), np.array([_median(each, inside) for each in outputs.T])
        least = (NOISE_FLOOR + outside * (count @ outside) / VAGUE)[:, None] * outputs + NOISE_FLOOR * mean
        level = _over_usual(inputs / count[:, None], count)
        slight = (_RELATIVE + (level < _WEAK)[:, None]) * outputs + np.minimum(_ABSOLUTE * mean, median)
        stable = all(each.fed_back is None or each.moves is not None for each in stretches)
        gain = count @ outputs / (np.sum(inputs) + 1e-30)
        return cls(tuple(stretches), direct, stable, blocks, count, least, slight, outputs, mean, gain, level, excited)

    def opened(self, response: Callable[[ComplexArray, ComplexArray], ComplexArray]) -> "Lines":
        """As if the loop had been open: the outputs less the `response` to the part of the inputs that `U` leaves out.

        An error in that response only adds noise.
        """
        stretches = (
            each if each.fed_back is None else replace(each, Y=each.Y - response(each.z, each.fed_back))
            for each in self.stretches
        )
        return replace(self, stretches=tuple(stretches))

    @property
    def floor(self) -> Array:
        """Blocks x outputs: what is added to the noise's density."""
        return self.least if self.exacting else self.least + self.slight

    @property
    def rows(self) -> int:
        """In all stretches."""
        return sum(stretch.rows for stretch in self.stretches)

    @property
    def spacing(self) -> float:
        """The angle between two lines of the longest stretch."""
        return 2 * np.pi / max(stretch.rows for stretch in self.stretches)

    @property
    def price(self) -> float:
        """What a state must take off twice the negative log likelihood: the Bayesian information criterion."""
        return (len(self.stretches[0].U) + len(self.density) + 1) * float(np.log(self.rows))

    def is_strong_around(self, angles: Array) -> Mask:
        """Whether the inputs are strong somewhere below each angle, and somewhere above."""
        strong = self.level >= _STRONG
        low, high = self.blocks[:-1][strong].min(initial=np.pi), self.blocks[1:][strong].max(initial=0)
        return np.asarray((angles >= low) & (angles <= high))

    def least_decays(self, poles: ComplexArray) -> Array:
        """2 x poles: the decay per sample that a stable pole is believed to have, loosely and firmly.

        A pole that outlasts the rows lets a free transient pass for a drift or a tone, and can then make a simulation
        run away. Plants do integrate, but few resonate as sharply as a tone.
        """
        free = any(stretch.moves is None for stretch in self.stretches)
        angles, settling = abs(np.angle(poles)), SETTLING / self.rows
        least = np.minimum(settling, _DAMPINGS[:, None] * angles) * [[1], [free]]
        least[0, angles < settling] = settling
        return np.asarray(least * self.stable)

    def slowness(self, poles: ComplexArray) -> Array:
        """2 x poles: by how many deviations each pole falls short of those."""
        decays = -np.log(np.clip(abs(poles), 1e-300, 1 - 1e-15))
        return np.asarray(FIRMNESS[:, None] * np.log(np.maximum(self.least_decays(poles) / decays, 1)))

    def penalty(self, poles: ComplexArray) -> float:
        """What those beliefs add to a cost."""
        return 2 * float(np.sum(self.slowness(poles) ** 2))


def bands(stretches: Sequence[Stretch], poles: ComplexArray, share: float, widest: int) -> Array:
    """The edges, as angles, of bands that span `share` of their distance from a pole, and `widest` lines at most."""
    longest = max(stretches, key=lambda stretch: stretch.rows)
    spacing, merged = 2 * np.pi / longest.rows, sum(stretch.rows for stretch in stretches) / longest.rows
    edges = band_edges(spacing, longest.U.shape[1], poles, share, max(round(widest / merged), 1))
    return np.concatenate([[0], spacing * (edges[1:-1] + 0.5), [spacing * (edges[-1] + 0.999)]])


def band_counts(stretches: Sequence[Stretch], edges: Array) -> Array:
    """How many lines each band has."""
    return np.asarray(sum(np.diff(stretch.edges(edges)) for stretch in stretches), float)


def band_sums(values: Array, edges: Indices) -> Array:
    """Bands x channels, from channels x lines."""
    sums, filled = np.zeros((len(edges) - 1, len(values))), np.flatnonzero(np.diff(edges))
    sums[filled] = np.add.reduceat(values[:, : edges[-1]], edges[filled], axis=1).T
    return sums


def power(lines: ComplexArray) -> Array:
    """Each line's squared size."""
    return np.asarray(lines.real**2 + lines.imag**2)


def peakedness(powers: Array) -> Array:
    """For each line, the channels' power in it and its two neighbours, over the geometric mean further around."""
    levels = np.exp(np.log(powers[:, :: powers.shape[1] // 64 + 1] + 1e-100).mean(axis=1))
    logs = np.log(np.convolve(1 / levels @ powers + 1e-100, np.ones(3))[1:-1])
    return np.asarray(np.exp(logs - ndimage.uniform_filter1d(logs, _AROUND, mode="reflect")))


def reach_of(stretches: Sequence[Stretch]) -> list[float]:
    """The angles above which the inputs are weak, and absent."""
    edges = bands(stretches, NO_POLES, 0.15, sum(stretch.rows for stretch in stretches) // 128)
    count = band_counts(stretches, edges)
    density = np.sum([band_sums(power(each.U), each.edges(edges)) for each in stretches], axis=0) / count[:, None]
    shares = _over_usual(density, count)
    least = min(edges[1] * _FEWEST_LINES, edges[-1])
    return [float(edges[1:][shares >= weak].max(initial=least)) for weak in (_WEAK, _ABSENT)]


def _over_usual(density: Array, count: Array) -> Array:
    """The usual density is the median by amplitude, so that neither a few lines nor a wide floor of noise sets it."""
    return np.asarray(np.max([each / (_median(each, np.sqrt(each) * count) + 1e-300) for each in density.T], axis=0))


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


def _transform(rows: Array) -> ComplexArray:
    return np.ascontiguousarray(fft.rfft(rows.T, norm="ortho")[:, 1 : (len(rows) + 1) // 2])


@lru_cache(maxsize=16)
def _circle(rows: int) -> ComplexArray:
    """Shared, and not to be changed."""
    z = np.exp(2j * np.pi * np.arange(1, (rows + 1) // 2) / rows)
    return np.array([z, z / (z - 1) / np.sqrt(rows)])
