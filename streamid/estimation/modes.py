"""Which poles belong to the structure, and which mode of one model is which of another."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from streamid.arrays import Array, ComplexArray, Indices, Mask
from streamid.estimation.system import System
from streamid.model import Mode
from streamid.model.modal import blocks_of, frequency_and_damping, logarithm

SHARP = 0.1  # the damping ratio under which a mode counts as a structure's
BROAD = 0.25  # the damping ratio from which a pair makes no peak; without inputs, it is the colour of the forcing
_DAMPED = 0.15  # the damping ratio from which a driven pair must show that it is a mode
_RIPPLE = 0.2  # of the response; a pair that adds less to a rig that is not quite linear is no mode
_SHARPEST = 1e-3  # a lower damping ratio need not be known to within itself
_SAME_SHAPE = 0.9  # the modal assurance criterion, at its customary limit


class Kinds(NamedTuple):
    """For each block of a model, what it stands for. One that is none of these only shapes the noise."""

    modes: Mask
    tones: Mask
    drifts: Mask  # of the sensors' offsets


def driven_modes(system: System, covariances: Array, significant: Mask, rows: int) -> Mask:
    """The modes among the blocks of a plant that was fitted to so many rows.

    A well damped pair is one only if it makes a peak, or most of the response at its frequency and overshoots.
    A dead time is mimicked by pairs that do neither.
    """
    blocks = blocks_of(system.A)
    rates = logarithm(blocks.poles)
    pairs = (blocks.paired == 1) & (rates.imag * rows > 2 * np.pi)
    supported = pairs & significant & (rates.imag > 3 * np.sqrt(abs(covariances[:, 1, 1])))
    for block in np.flatnonzero(supported & (abs(rates.real) > _DAMPED * abs(rates))):
        angles, B = np.minimum(abs(rates[block]) * np.array([1, 0.5, 2]), np.pi), system.B.copy()
        B[blocks.states(block)] = 0
        peak, below, above = np.linalg.norm(system.response(angles), axis=(1, 2))
        others = np.linalg.norm(system._replace(B=B, D=0 * system.D).response(angles[:1]))
        supported[block] = peak > max(below, above) or (others < peak / 2 and rates[block].imag > abs(rates[block]) / 2)
    return once_each(system, pairs, supported, lambda members: int(significant[members].sum()))


def shapes_the_response(system: System) -> Mask:
    """The blocks that make a good part of some output's response to some input, at their own frequency.

    A rig that is not quite linear leaves ripples around its peaks, which poles fit but which are no modes.
    """
    blocks = blocks_of(system.A)
    angles = abs(np.angle(blocks.poles))
    own = abs(blocks.shapes(system.C)).T[:, :, None] * abs(blocks.shapes(system.B.T)).T[:, None] / 2
    whole = abs(system.response(angles)) * abs(1 - abs(blocks.poles))[:, None, None]
    return np.asarray((own > _RIPPLE * whole).any(axis=(1, 2)))


def once_each(system: System, pairs: Mask, supported: Mask, joint: Callable[[Indices], int]) -> Mask:
    """The modes among these `pairs`, of which some are `supported` on their own.

    Two poles that overlap and share a shape are one mode that drifts or stiffens. And the samples fix the sum of poles
    that overlap far better than each, so a test of the `joint` response says how many modes they hold at least.
    """
    blocks = blocks_of(system.A)
    rates, shapes = logarithm(blocks.poles), blocks.shapes(system.C)
    light = pairs & (-rates.real < BROAD * abs(rates))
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
        least = 0 if supported[members].all() else joint(members)
        for block in members:
            modes[block] = not modes[twins[block]].any() and (supported[block] or modes[members].sum() < least)
    return modes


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
        known = np.array([*modal_deviations(blocks.poles, covariances, dt), pole_quality(blocks.poles, covariances)])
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

    others = (blocks.paired == 1) & (damping < BROAD) & ~np.any(kinds, axis=0)
    return {"modes": listed(kinds.modes), "doubtful": listed(others)}


def modal_deviations(poles: ComplexArray, covariances: Array, dt: float) -> tuple[Array, Array]:
    """Standard deviations of frequency (Hz) and damping ratio, given those of each pole's log radius and angle."""
    rates = logarithm(poles)
    size = np.maximum(abs(rates), 1e-100)
    along = np.column_stack([rates.real, rates.imag]) / size[:, None]
    across = np.column_stack([-along[:, 1], along[:, 0]]) * (along[:, 1] / size)[:, None]
    frequency, damping = (np.sqrt(abs(np.einsum("bi,bij,bj->b", way, covariances, way))) for way in (along, across))
    return frequency / (2 * np.pi * dt), damping


def pole_quality(poles: ComplexArray, covariances: Array) -> Array:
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
