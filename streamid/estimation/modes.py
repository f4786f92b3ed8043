"""Which poles belong to the structure, and which mode of one model is which of another."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from streamid.arrays import Array, ComplexArray, Indices, Mask
from streamid.estimation.noise.error_bars import ErrorBars, modal_deviations
from streamid.model import Mode
from streamid.model.modal import blocks_of, frequency_and_damping, logarithm

SHARP = 0.1  # the damping ratio under which a mode counts as a structure's
_CHANCE = 1e-5  # that a pole which only models noise passes for driven
_TONE_DECAY = 8.0  # a line that decays by less than e to this power over the samples cannot be told from a steady one
_BROAD = 0.25  # the damping ratio from which a pair makes no peak; without inputs, it is the colour of the forcing
_PLACED = 0.05  # without inputs, the relative standard deviation of a frequency that still names a peak
_LEAST_CYCLES, _LEAST_DEVIANCE = 30, 150.0  # of a peak in random motion; by trial on bursts that hold no mode
_PINNED = 0.98  # the quality that no chance peak reaches
_AVERAGES = 4
_SHARPEST = 1e-3  # a lower damping ratio need not be known to within itself
_SAME_SHAPE = 0.9  # the modal assurance criterion, at its customary limit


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
    if inputs:
        oscillating = pairs & (rates.imag > 3 * deviations[1]) & ~slow
        driven = bars.drive_statistics() > special.chdtri(2 * inputs, _CHANCE)
        modes = _once_each(bars, pairs & ~slow, oscillating & driven, _driven_directions)
        return Kinds(modes, steady & ~driven & ~modes, slow & ~driven)
    # Random forcing makes a mode's amplitude wander; a tone's stays put, so its damping is zero within its error.
    steady &= -rates.real < np.minimum(2 * deviations[0] + 1 / samples, 1e-3 * rates.imag)
    light = pairs & ~slow & ~steady & (-rates.real < _BROAD * abs(rates))
    peaks = np.array([is_light and _peaks(bars, np.array([block])) for block, is_light in enumerate(light)], bool)
    return Kinds(_once_each(bars, light, peaks & (deviations[1] < _PLACED * rates.imag), _peaks), steady, slow)


def _once_each(bars: ErrorBars, pairs: Mask, supported: Mask, joint: Callable[[ErrorBars, Indices], int]) -> Mask:
    """The modes among these `pairs`, of which some are `supported` on their own.

    Two poles that overlap and share a shape are one mode that drifts or stiffens. And the samples fix the sum of poles
    that overlap far better than each, so a test of the `joint` response says how many modes they hold at least.
    """
    blocks, system = bars.blocks, bars.system
    rates, shapes = logarithm(blocks.poles), blocks.shapes(system.C)
    light = pairs & (-rates.real < _BROAD * abs(rates))
    close = overlapping(blocks.poles) & light & light[:, None]
    if close.sum() == light.sum():
        return supported
    drives = blocks.shapes((system.B if system.B.size else system.K @ np.linalg.cholesky(system.S)).T)
    heights = np.linalg.norm(shapes, axis=0) * np.linalg.norm(drives, axis=0) / (abs(rates.real) + 1e-12)
    twins = close & (assurance(shapes, shapes) > _SAME_SHAPE)
    if system.B.size:
        twins &= assurance(drives, drives) > _SAME_SHAPE
    modes, groups = supported.copy(), csgraph.connected_components(close)[1]
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = np.flatnonzero(groups == group)
        members = members[np.lexsort((-heights[members], ~supported[members]))]
        modes[members] = False
        least = 0 if supported[members].all() else joint(bars, members)
        for block in members:
            modes[block] = not modes[twins[block]].any() and (supported[block] or modes[members].sum() < least)
    return modes


def _at_peak(bars: ErrorBars, members: Indices) -> tuple[float, ComplexArray, Mask]:
    """The angle at which these blocks peak, what the outputs see of every state there, and which states are theirs."""
    poles = bars.blocks.poles[members]
    angle = float(np.angle(poles[abs(poles).argmax()]))
    own = np.repeat(np.isin(np.arange(len(bars.blocks.poles)), members), 1 + bars.blocks.paired)
    return angle, bars.system.seen(np.array([angle]))[0], own


def _driven_directions(bars: ErrorBars, members: Indices) -> int:
    """The rank of these blocks' response at their peak, as far as it is significant."""
    angle, seen, own = _at_peak(bars, members)
    left, sizes, right = np.linalg.svd(seen[:, own] @ bars.system.B[own], full_matrices=False)
    statistics = 2 * sizes**2 / bars.response_variances(angle, left, right.conj().T)
    significant = statistics > special.chdtri(2 * (sum(bars.system.D.shape) - 1), _CHANCE)
    return int(np.sum(significant & (sizes**2 > (1 - _SAME_SHAPE) ** 2 * sizes[0] ** 2)))


def _peaks(bars: ErrorBars, members: Indices) -> bool:
    """Whether these blocks make a peak with half-power points, and one that chance would not.

    Any short stretch of random motion has peaks. So a peak counts only for the rows in which its blocks move, and is no
    sharper than a few averages of those resolve. Its height is over what the blocks add an octave away, where they may
    carry a slope of the spectrum.
    """
    (angle, _, own), system = _at_peak(bars, members), bars.system
    energy, rows = bars.activity[0][members].sum(), bars.activity[1][members].min()
    decay, K = abs(logarithm(bars.blocks.poles[members]).real).min(), system.K
    pinned = (_quality(bars.blocks.poles, bars.pole_covariances)[members] > _PINNED).all()
    if pinned:  # a free decay owes nothing to the innovations, and is judged as if they had raised it
        driven = np.trace(K[own] @ system.S @ K[own].T) / (2 * decay + 1 / rows) + 1e-300
        K = K * np.where(own, np.sqrt(max(energy / driven, 1)), 1)[:, None]
    blurred = system._replace(A=system.A * np.exp(-_AVERAGES / rows))
    seen, direct = blurred.seen(np.minimum(angle * np.array([1, 0.5, 2]), np.pi)), np.eye(len(system.C))
    whole, rest = (np.linalg.slogdet(direct + seen[..., states] @ K[states])[1] for states in (own | True, ~own))
    peak, below, above = whole - rest
    amplitude = np.exp(peak - max(below, above * (2 * angle < np.pi), 0))
    lasting = rows * angle > 2 * np.pi * _LEAST_CYCLES and rows * decay * (amplitude - 1) ** 2 > _LEAST_DEVIANCE
    return bool(amplitude**2 > 2 and (pinned or lasting))


def overlapping(poles: ComplexArray) -> Mask:
    """Which poles lie within each other's half bandwidths, so that they make one peak."""
    rates = logarithm(poles)
    return np.asarray(abs(rates[:, None] - rates) <= abs(rates.real[:, None]) + abs(rates.real))


def describe(
    A: Array, C: Array, dt: float, kinds: Kinds, ids: Sequence[int], covariances: Array | None
) -> dict[str, tuple[Mode, ...]]:
    """The `modes` of a modal `A`, and its other resonances as `doubtful`, each lowest first.

    `covariances` are those of each pole's log radius and angle.
    """
    blocks, known = blocks_of(A), np.full((3, len(ids)), np.nan)
    hertz, damping = frequency_and_damping(blocks.poles, dt)
    if covariances is not None:
        known = np.array([*modal_deviations(blocks.poles, covariances, dt), _quality(blocks.poles, covariances)])
    hertz_std, damping_std, quality = ([each if each < np.inf else None for each in row] for row in known.tolist())
    shapes, states = blocks.shapes(C).T.tolist(), list(zip(blocks.first.tolist(), blocks.last.tolist(), strict=True))

    def listed(chosen: Mask) -> tuple[Mode, ...]:
        return tuple(
            Mode(
                ids[k] if kinds.modes[k] else 0,
                float(hertz[k]),
                float(damping[k]),
                hertz_std[k],
                damping_std[k],
                tuple(shapes[k]),
                states[k],
                quality[k],
            )
            for k in sorted(np.flatnonzero(chosen).tolist(), key=hertz.__getitem__)
        )

    others = (blocks.paired == 1) & (damping < _BROAD) & ~np.any(kinds, axis=0)
    return {"modes": listed(kinds.modes), "doubtful": listed(others)}


def _quality(poles: ComplexArray, covariances: Array) -> Array:
    """One half where a pole's standard deviation is a quarter of its bandwidth."""
    rates = logarithm(poles)
    half_width = np.maximum(abs(rates.real), _SHARPEST * abs(rates)) + 1e-100
    return np.asarray(1 / (1 + 4 * abs(np.einsum("bii->b", covariances)) / half_width**2))


def assurance(left: ComplexArray, right: ComplexArray) -> Array:
    """The modal assurance criterion of each column of `left` with each of `right`: 1 for the same shape."""
    sizes = np.outer(np.sum(abs(left) ** 2, axis=0), np.sum(abs(right) ** 2, axis=0))
    return np.asarray(abs(left.conj().T @ right) ** 2 / (sizes + 1e-300))


def pole_distances(left: ComplexArray, right: ComplexArray) -> Array:
    """How far each of `left` is from each of `right`, where 1 is a tenth of its frequency plus its bandwidth."""
    reach = 0.1 * np.minimum(abs(logarithm(left)), np.pi) + abs(1 - abs(left)) + 1e-3
    return np.asarray(abs(left[:, None] - right) / reach[:, None])
