"""One pass over the lines: a model's residual, summed in a few hundred bands that resolve its poles.

The model has absorbed all that is sharp, so the sums have no leakage. They are written as a few lines for each band,
which have the same least-squares cost near that model. All else works on those, whatever the number of samples.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from streamid.arrays import Array, ComplexArray, Indices
from streamid.estimation.plant.modal import Plant, mirrored, seen
from streamid.estimation.spectra.lines import (
    SETTLING,
    SMOOTH,
    VAGUE,
    Lines,
    band_counts,
    band_sums,
    bands,
    peakedness,
    power,
)
from streamid.kernels.lines import condense, final_states

_WIDTH = 0.35  # of a band, over its distance from the nearest pole
_FEWEST_BANDS = 48
_OUTLYING = 8.0  # times the power around it, from which a peak in the residual is weighted down
_QUIET = 0.1  # of the outputs' density
_BARELY = 3 * SETTLING  # time constants in the rows; a slowly growing pole is mimicked by some that decay as slowly
_AT_A_TIME = 1024  # lines, so that their states stay in the cache

# Outputs x (blocks + 1): what each block's response to a stretch's `step`, and that step itself, add to the outputs.
Transient = ComplexArray | None


class Weighted(NamedTuple):
    """Pooled lines over the size of their noise, as channels x lines. The last row of `U` is the stretches' `step`."""

    pool: "Pool"
    U: ComplexArray
    Y: ComplexArray
    z: ComplexArray
    scale: Array  # by which each output was divided
    weight: Array  # by which each band was multiplied


class Pool:
    """The residual of `plant`. Spectra are bands x outputs."""

    def __init__(
        self, lines: Lines, plant: Plant, transients: Sequence[Transient] = (), spent: tuple[Array, Array] | None = None
    ) -> None:
        self.lines, self.plant, stretches = lines, plant, lines.stretches
        edges = bands(stretches, plant.poles, _WIDTH, int(lines.count.sum()) // _FEWEST_BANDS)
        self.angles, self.count = (edges[:-1] + edges[1:]) / 2, band_counts(stretches, edges)
        self.angles[0] = max(self.angles[0], lines.spacing)
        self._set_aside, least = 0.0, lines.floor.min(axis=0)[:, None]
        parts, sums, blocks = [], np.zeros((len(self.count), len(plant.C) + 2)), np.zeros(lines.floor.shape)
        for stretch, transient in zip(stretches, transients or [None] * len(stretches), strict=True):
            U, own = np.vstack([stretch.U, stretch.step]), stretch.edges(edges)
            ends = None if stretch.moves is None else final_states(plant.poles, stretch.moves)[0]
            E, z = stretch.Y.copy(), stretch.z
            for some in (slice(first, first + _AT_A_TIME) for first in range(0, len(z), _AT_A_TIME)):
                E[:, some] -= _outputs(plant, z[some], U[:, some], ends, transient)
            excitation, errors = power(stretch.U).sum(axis=0) + 1e-200, power(E)
            kept = np.ones(len(z))
            if stretch.moves is None:  # a stretch that began quietly has no strong tone: its peaks are modes
                kept = np.minimum(_OUTLYING * stretch.peakedness / peakedness(errors + least), kept)
            U, E, excitation, errors = U * np.sqrt(kept), E * np.sqrt(kept), excitation * kept, errors * kept
            self._set_aside -= 2 * float(np.log(kept).sum())
            weight, moment = band_sums(np.array([excitation, excitation * np.arange(1, E.shape[1] + 1)]), own).T
            sums += band_sums(np.vstack([errors, *_likeness(E, errors)]), own)
            blocks += band_sums(errors, stretch.edges(lines.blocks))
            U, E, band = condense(U, E, own)
            z = np.exp(2j * np.pi / stretch.rows * moment[band] / weight[band])
            parts.append((z, U, E, E + _outputs(plant, z, U, ends, transient), band))
        self.bounds = np.cumsum([0, *(len(part[0]) for part in parts)])
        self.z, self.U, self._E, self.Y, self.band = (
            np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)
        )
        self.power, self._alike = sums[:, :-2] / self.count[:, None], sums[:, -2:] / self.count[:, None]
        self.block: Indices = np.searchsorted(lines.blocks[1:-1], self.angles)
        self.left = blocks / lines.count[:, None]  # the residual's density in each of the lines' blocks
        self._spent: Array = np.zeros(len(self.count))
        if spent is not None:
            self._spent += np.bincount(np.searchsorted(edges[1:-1], spent[0]), spent[1], len(self.count))
            self.left /= _unspent(np.bincount(self.block, self._spent, len(lines.count)) / lines.count)[:, None]

    @property
    def misfit(self) -> float:
        """Twice Whittle's negative log likelihood, for a noise spectrum of any shape."""
        return 2 * float(self.lines.count @ np.log(self.left + self.lines.floor).sum(axis=1)) + self._set_aside

    @property
    def criterion(self) -> float:
        """The misfit and the price of the poles. Lower is better."""
        return self.misfit + self.lines.price * self.plant.order + self.lines.penalty(self.plant.poles)

    @property
    def is_open_to_feedback(self) -> bool:
        """Whether feedback could have misled the fit: its residual is large somewhere, or a pole is barely stable."""
        lines, slow = self.lines, (1 - abs(self.plant.poles)) * self.lines.rows < _BARELY
        return bool((self.left > _QUIET * lines.outputs + lines.floor).any() or slow.any())

    @cached_property
    def lacking(self) -> tuple[float, float]:
        """The share of the residual's power that goes with the inputs beyond chance: at least, and at most."""
        noise, lines = (self.power + self.lines.least[self.block])[self.band].T, self.count.sum()
        share = (np.sum(power(self._E) / noise) / len(noise) - len(self.band)) / lines
        doubt = 2 * np.sqrt(len(self.band) / len(noise)) / lines
        return float(share - doubt), float(share + doubt)

    @cached_property
    def noise(self) -> Array:
        """The residual's density."""
        return self.smoothed(self.power) / _unspent(self.smoothed((self._spent / self.count)[:, None]))

    @cached_property
    def background(self) -> Array:
        """The same without its peaks: the geometric mean over an octave or so."""
        unbiased = np.log(self.power + 1e-300) + (np.log(self.count) - special.digamma(self.count))[:, None]
        return np.asarray(np.exp(self.smoothed(unbiased, np.cumsum(self.count))))

    @cached_property
    def shared(self) -> Array:
        """By how much the outputs overstate their evidence: a disturbance that moves them all counts once."""
        pairs, norms = self.smoothed(self._alike).T
        return np.asarray(np.maximum(len(self.plant.C) * pairs / (norms + 1e-300), 1)[:, None])

    def exacting(self) -> "Pool":
        """The same residual on exacting lines, on which no sum depends."""
        pool = copy(self)
        pool.lines = replace(self.lines, exacting=True)
        return pool

    def smoothed(self, values: Array, widths: Array | float = SMOOTH) -> Array:
        """For each band, the mean over so many lines around it. Near zero a spectrum is steep, and fewer are taken."""
        edges = np.r_[0, np.cumsum(self.count)]
        centres = edges[:-1] + self.count / 2
        widths = np.maximum(self.count, np.minimum(widths, np.maximum(centres, SMOOTH / 4)))
        low = np.clip(centres - widths / 2, 0, np.maximum(edges[-1] - widths, 0))
        ends = np.array([low, np.minimum(low + widths, edges[-1])])
        # Summed downwards, since the lowest lines can be larger than the rest by more than rounding leaves.
        above, at = np.cumsum((self.count[:, None] * values)[::-1], axis=0)[::-1], np.searchsorted(edges[1:-1], ends)
        start, stop = above[at] - (ends - edges[at])[:, :, None] * values[at]
        return np.asarray(np.maximum((start - stop) / (ends[1] - low)[:, None], values.min(axis=0)))

    def weighted(self, noise: Array) -> Weighted:
        """With a weight for each band times one for each output, so that all outputs share their regressors."""
        scale = np.sqrt(self.count @ (noise / noise.mean(axis=1, keepdims=True)) / self.count.sum())
        weight = np.mean(noise / scale**2, axis=1) ** -0.5
        U, Y = self.U * weight[self.band], self.Y * weight[self.band] / scale[:, None]
        top, inputs = self.lines.blocks[-1], len(U) - 1
        # Above the band a free fit can put gains of thousands. So it is told, vaguely, that the response there is zero.
        z = np.exp(1j * np.geomspace(top, np.pi, int(np.ceil(VAGUE * max(1 - top / np.pi - 1 / VAGUE, 0))) + 1)[1:])
        vague = np.kron(np.eye(inputs + 1, inputs), np.ones(len(z))) / np.sqrt(np.sum(self.lines.gain / scale**2))
        U, Y = (np.ascontiguousarray(np.hstack(each)) for each in ((U, vague), (Y, np.zeros((len(Y), len(vague.T))))))
        return Weighted(self, U, Y, np.r_[self.z, np.tile(z, inputs)], scale, weight)

    def floored(self, noise: Array) -> Weighted:
        """Weighted by this noise and by the errors that are not worth a state."""
        return self.weighted(noise + self.lines.floor[self.block])

    def local(self) -> Weighted:
        """Weighted by the residual's own spectrum."""
        return self.floored(self.noise * self.shared)


def _unspent(share: Array) -> Array:
    return np.maximum(1 - share, 0.1)


def _outputs(
    plant: Plant, z: ComplexArray, U: ComplexArray, ends: ComplexArray | None, start: Transient
) -> ComplexArray:
    resolvents, drives = plant.resolvents(z), mirrored(plant.B) @ U[:-1]
    if ends is not None:
        drives -= mirrored(np.sum(plant.B * ends, axis=1))[:, :, None] * ((z - 1) * U[-1])
    outputs = seen(plant.C, np.multiply(drives, resolvents, out=drives)) + plant.D @ U[:-1]
    return outputs if start is None else outputs + (seen(start[:, :-1], resolvents) + start[:, -1:]) * U[-1]


def _likeness(E: ComplexArray, errors: Array) -> tuple[Array, Array]:
    """The squared inner product of each line's errors with the line's before, and the product of their norms."""
    if len(E) == 1:
        return errors[0], errors[0]
    weights = 1 / (errors.mean(axis=1) + 1e-300)
    norms = weights @ errors
    return power(weights @ (E * np.roll(E, 1, axis=1).conj())), norms * np.roll(norms, 1)
