"""Which poles belong to the structure, and which mode of one model is which of another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from streamid.analysis.error_bars import ErrorBars, modal_deviations
from streamid.arrays import Array, ComplexArray, Mask
from streamid.model import Mode
from streamid.model.modal import blocks_of, frequency_and_damping, logarithm

SHARP = 0.1  # the damping ratio under which a mode counts as a structure's
_CHANCE = 1e-5  # that a pole which only models noise passes for driven
_TONE_DECAY = 8.0  # a line that decays by less than e to this power over the samples cannot be told from a steady one
_AMBIENT_DAMPING = 0.25  # without inputs, a broader peak is taken for the colour of the forcing


class Kinds(NamedTuple):
    """For each block of a model, what it stands for. One that is none of these only shapes the noise."""

    modes: Mask
    tones: Mask
    drifts: Mask  # of the sensors' offsets


def classify(bars: ErrorBars, samples: int) -> Kinds:
    """Tell the structure's poles from the others."""
    poles, pairs, inputs = bars.blocks.poles, bars.blocks.paired == 1, bars.system.B.shape[1]
    rates, deviations = logarithm(poles), np.sqrt(abs(np.einsum("bii->ib", bars.pole_covariances)))
    lasting = abs(rates.real) * samples < _TONE_DECAY
    slow = (abs(rates) * samples < 5 * _TONE_DECAY) & (~pairs | (rates.imag * samples < 4 * np.pi))
    steady = pairs & lasting & ~slow & (abs(rates.real) < 2e-3 * rates.imag)
    oscillating = pairs & (rates.imag > 3 * deviations[1]) & ~slow
    if inputs:
        driven = bars.drive_statistics() > special.chdtri(2 * inputs, _CHANCE)
        return Kinds(oscillating & driven, steady & ~driven, slow & ~driven)
    # Random forcing makes a mode's amplitude wander; a tone's stays put, so its damping is zero within its error.
    steady &= -rates.real < np.minimum(2 * deviations[0] + 1 / samples, 1e-3 * rates.imag)
    return Kinds(oscillating & ~steady & (-rates.real < _AMBIENT_DAMPING * abs(rates)), steady, slow)


def describe(A: Array, C: Array, dt: float, ids: Sequence[int], covariances: Array | None) -> tuple[Mode, ...]:
    """The blocks of a modal `A` whose id is not 0, lowest first. `covariances` are those of log radius and angle."""
    blocks = blocks_of(A)
    hertz, damping = (values.tolist() for values in frequency_and_damping(blocks.poles, dt))
    deviations = (
        np.full((2, len(ids)), np.nan) if covariances is None else modal_deviations(blocks.poles, covariances, dt)
    )
    hertz_std, damping_std = ([value if value < np.inf else None for value in row.tolist()] for row in deviations)
    shapes, states = blocks.shapes(C).T.tolist(), list(zip(blocks.first.tolist(), blocks.last.tolist(), strict=True))
    modes = (
        Mode(number, hertz[k], damping[k], hertz_std[k], damping_std[k], tuple(shapes[k]), states[k])
        for k, number in enumerate(ids)
        if number
    )
    return tuple(sorted(modes, key=lambda mode: mode.frequency))


def assurance(left: ComplexArray, right: ComplexArray) -> Array:
    """The modal assurance criterion of each column of `left` with each of `right`: 1 for the same shape."""
    sizes = np.outer(np.sum(abs(left) ** 2, axis=0), np.sum(abs(right) ** 2, axis=0))
    return np.asarray(abs(left.conj().T @ right) ** 2 / (sizes + 1e-300))


def pole_distances(left: ComplexArray, right: ComplexArray) -> Array:
    """How far each of `left` is from each of `right`, where 1 is a tenth of its frequency plus its bandwidth."""
    reach = 0.1 * np.minimum(abs(logarithm(left)), np.pi) + abs(1 - abs(left)) + 1e-3
    return np.asarray(abs(left[:, None] - right) / reach[:, None])
