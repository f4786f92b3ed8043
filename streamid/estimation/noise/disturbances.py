"""The noise model of a plant: its Kalman gain, and further states for tones, resonant noise and drifting offsets.

The inputs drive none of those states, so they leave the response as it is.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, special

from streamid.arrays import Array, ComplexArray, Mask
from streamid.estimation.noise.gain import Observed, kalman, with_best_gain, with_level
from streamid.estimation.plant.modal import Plant
from streamid.estimation.plant.pool import Pool
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.lines import power
from streamid.estimation.system import System
from streamid.model.modal import blocks_of, logarithm

UNDAMPED = 1 - 1e-6
_STEPS, _ROUNDS = 8, 3
_MOST_PEAKS, _MOST_OFFSETS = 6, 8
_WORTH = 0.04  # of an output's error power, that new states must save; those of the last model need a third of it
_BROAD = 1 / 3  # by which a broad peak counts: every measured residual has some, and they come and go
_WIDTHS = 3 * 4 ** np.arange(5)  # lines
_PROMINENT, _CHANCE = 3.0, 1e-4  # of a peak over what lies around it; and that white errors show one
_FEWEST_CYCLES = 8  # of a tone; less may be drift
_WANDER = 0.02  # of a tone's frequency
_SLOW = 1 / 30  # of the band: the highest corner of a drift


class Disturbance(NamedTuple):
    """A block that only noise drives."""

    pole: complex
    shape: ComplexArray  # what each output sees of it
    rate: float  # at which an observer should follow it, per sample


def plant_observer(plant: System, pool: Pool, samples: Segments, near: System | None = None) -> Observed:
    """The pool's plant with the best gain for its own states. That starts from the gain of a system `near` it."""
    if near is not None:
        # A block's scale is arbitrary, so its gain is taken over as the outputs see it.
        own, other = Plant.of(plant), Plant.of(near._replace(B=near.K + 1e-150))
        ratio = np.sum(own.C.conj() * other.C, axis=0) / (power(own.C).sum(axis=0) + 1e-200)
        plant = plant._replace(K=replace(own, B=ratio[:, None] * other.B).system().B, S=near.S)
        with suppress(np.linalg.LinAlgError):
            return with_best_gain(with_level(plant, samples), samples, lasting(plant), _STEPS // 2)
    return _observed(plant, pool, samples, [])


def with_disturbances(start: Observed, pool: Pool, samples: Segments, earlier: System | None) -> Observed:
    """With states for what the errors of a plant's observer still show. An `earlier` model's stay more easily."""
    best, found = start, list[Disturbance]()
    for _ in range(_ROUNDS):
        pieces = _pieces(best.fit.errors, samples)
        drifting = [each.shape.argmax() for each in found if each.pole == UNDAMPED]
        more = _peaks(pieces, best.system, earlier)[: _MOST_PEAKS - len(found) + len(drifting)]
        # A gain that strains against a tone colours the errors at low frequencies too, so drifts come after.
        more = more or _drifts(pieces, _SLOW * pool.lines.excited, drifting, earlier)
        if not more:
            break
        trial = _observed(start.system, pool, samples, found + more)
        if not trial.fit.cost < best.fit.cost:
            break
        best, found = trial, found + more
    return best


def undriven(system: System) -> Mask:
    """The blocks that the inputs do not drive."""
    return ~np.logical_or.reduceat(system.B.any(axis=1), blocks_of(system.A).first)


def lasting(system: System) -> Mask:
    """The blocks of tones and offsets."""
    return np.asarray(undriven(system) & (abs(blocks_of(system.A).poles) > UNDAMPED - 1e-9))


def _observed(plant: System, pool: Pool, samples: Segments, disturbances: list[Disturbance]) -> Observed:
    """The first guess is noise on the sensors, and as strong a disturbance on the inputs as the residual allows."""
    sensors = np.quantile(pool.background, 0.25, axis=0) + 1e-11
    response = pool.smoothed(power(plant.response(pool.angles)).sum(axis=2))
    noises, system = [plant.B @ plant.B.T * np.min(pool.noise / (response + 1e-30))], plant
    for pole, shape, rate in disturbances:
        size = 1 + (pole.imag > 0)
        A, C = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]]), np.column_stack([shape.real, shape.imag])
        B, K = (np.pad(each, ((0, size), (0, 0))) for each in (system.B, system.K))
        system = system._replace(
            A=linalg.block_diag(system.A, A[:size, :size]), B=B, C=np.c_[system.C, C[:, :size]], K=K
        )
        noises.append(size * rate**2 / np.sum(power(shape) / plant.S.diagonal()) * np.eye(size))
    system = kalman(system, samples, linalg.block_diag(*noises, np.diag(sensors)), lasting(system))
    system = system if disturbances else with_level(system, samples)
    return with_best_gain(system, samples, lasting(system), _STEPS)


def _pieces(errors: Array, samples: Segments) -> Array:
    """Pieces x outputs x rows, of the segments' usual length. A tone's phase jumps between two segments."""
    lengths = np.sort(np.diff(samples.bounds))
    size = int(lengths[np.searchsorted(np.cumsum(lengths), len(samples) / 2)])
    starts = [at for start, stop in pairwise(samples.bounds) for at in range(start, stop - size + 1, size)]
    pieces = np.array([errors[at : at + size].T for at in starts])
    return np.asarray(pieces - pieces.mean(axis=2, keepdims=True))


def _peaks(pieces: Array, system: System, earlier: System | None) -> list[Disturbance]:
    """The peaks in the errors' spectrum, strongest first, but for those at the system's own resonances."""
    count, outputs, rows = pieces.shape
    root, spacing = np.linalg.cholesky(system.S), 2 * np.pi / rows
    lines = np.linalg.solve(root, fft.rfft(pieces, norm="ortho"))
    total, angles = power(lines).sum(axis=1).mean(axis=0), spacing * np.arange(lines.shape[2])
    widths = _WIDTHS[len(total) / 8 >= _WIDTHS]
    shares, rates = np.zeros((len(widths), len(total))), logarithm(blocks_of(system.A).poles)
    for share, width in zip(shares, widths, strict=True):
        around = max(4 * width, 24)
        peak, wide = (size * ndimage.uniform_filter1d(total, size, mode="mirror") for size in (width, width + around))
        usual = np.maximum(wide - peak, 1e-12) / around
        least = special.fdtri(2 * width * count * outputs, 2 * around * count * outputs, 1 - _CHANCE / len(total))
        reach = width * spacing + abs(rates.real) * (0 if width == widths[0] else 3)
        clear = ~((abs(angles[:, None] - rates.imag) < reach) & (abs(rates.real) < 3 * width * spacing)).any(axis=1)
        clear &= (angles > max(_FEWEST_CYCLES, 2 * width) * spacing) & (angles < np.pi - width * spacing)
        prominent = peak / width > usual * max(least, 1 + (_PROMINENT - 1) / outputs)
        sharp = (width == widths[0]) | (width * spacing < _WANDER * angles)
        share[:] = (peak - width * usual) / len(total) * prominent * clear * np.where(sharp, 1, _BROAD)
    known = np.angle(blocks_of(earlier.A).poles[undriven(earlier)]) if earlier else np.zeros(0)
    shares *= 1 + 2 * (abs(angles[:, None] - known) < _WANDER * known + 2 * spacing).any(axis=1)
    for angle in rates.imag[undriven(system)]:
        shares[:, abs(angles - angle) < _WANDER * angle] = 0  # a tone that wanders is still one

    found: list[Disturbance] = []
    while len(found) < _MOST_PEAKS and shares.max(initial=0) > _WORTH * np.sqrt(outputs):
        widest, line = divmod(int(shares.argmax()), shares.shape[1])
        near = slice(max(line - widths[widest], 0), line + widths[widest] + 1)
        narrowest = int(np.argmax(shares[:, near].max(axis=1) >= 0.6 * shares.max()))
        width, line = widths[narrowest], near.start + int(shares[narrowest, near].argmax())
        own = slice(line - width // 2, line + width // 2 + 1)
        angle = float(total[own] ** 2 @ angles[own] / np.sum(total[own] ** 2))
        angle = angle if narrowest else _strongest(np.linalg.solve(root, pieces), angle, spacing)
        shape = root @ np.linalg.svd(np.hstack(list(lines[:, :, own])), full_matrices=False)[0][:, 0]
        shape = system._replace(B=system.K, D=np.eye(outputs)).response(np.array([angle]))[0] @ shape
        steady = not narrowest or width * spacing < _WANDER * angle
        radius = UNDAMPED if steady else np.exp(-width * spacing / 3)
        found.append(Disturbance(radius * np.exp(1j * angle), shape / np.linalg.norm(shape), 2 * width * spacing))
        for share, each in zip(shares, widths, strict=True):
            share[max(line - each - 2 * width, 0) : line + each + 2 * width + 1] = 0
        shares[:, abs(angles - angle) < _WANDER * angle] = 0
    return found


def _strongest(pieces: Array, angle: float, spacing: float) -> float:
    """The angle of the largest line near this one, on a grid that narrows twice."""
    rows = np.arange(pieces.shape[2])
    for reach in (spacing / 2, spacing / 8):
        angles = angle + reach * np.linspace(-1, 1, 5)
        angle = float(angles[power(pieces @ np.exp(-1j * np.outer(rows, angles))).sum(axis=(0, 1)).argmax()])
    return angle


def _drifts(pieces: Array, slow: float, taken: list[np.intp], earlier: System | None) -> list[Disturbance]:
    """An offset for each output whose errors a high-pass would clearly shrink."""
    (_, outputs, rows), spectrum = pieces.shape, power(fft.rfft(pieces)[:, :, 1:]).mean(axis=0)
    angles, corners = 2 * np.pi / rows * np.arange(1, spectrum.shape[1] + 1), slow / 3.0 ** np.arange(4)
    passed = 1 / (1 + (corners / angles[:, None]) ** 2)
    saved = 1 - spectrum @ passed / (spectrum.sum(axis=1, keepdims=True) + 1e-300) - corners / 2
    saved -= 8 * np.sqrt(corners / pieces[:, 0].size)  # by chance
    if earlier is not None:
        blocks = blocks_of(earlier.A)
        saved[earlier.C[:, blocks.first[undriven(earlier) & (blocks.paired == 0)]].any(axis=1)] *= 3
    saved[taken] = 0
    best, most = saved.max(axis=1), _MOST_OFFSETS - len(taken)
    chosen = sorted(each for each in np.argsort(-best)[:most] if best[each] > _WORTH)
    return [Disturbance(UNDAMPED + 0j, np.eye(outputs)[each] + 0j, corners[saved[each].argmax()]) for each in chosen]
