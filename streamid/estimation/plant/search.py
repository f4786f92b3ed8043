"""The search for the order: add poles where a score test finds them, prune those that do not pay their price."""

from dataclasses import replace

import numpy as np

from streamid.arrays import Array, ComplexArray
from streamid.estimation.plant.modal import Plant
from streamid.estimation.plant.pool import Pool, Weighted
from streamid.estimation.plant.regression import Regression, admissible, polished
from streamid.estimation.spectra.lines import Lines, power
from streamid.kernels.lines import resolvent

MOST_STATES = 64  # of the automatic search
_LEAST_GAIN = 0.02  # of the cost, for a step of growth
_RINGING = 8.0  # time constants in the rows
_STEADY = 2e-3  # the damping ratio up to which a pair may be a tone
_FEW, _COMPLETE = 8, 0.05  # states; and the share of the residual's power that a complete plant may leave
_WITHIN_REACH = 0.25  # the same share, beyond which a few states complete no plant; by trial
_ROUNDS, _GROWTHS, _AT_ONCE = 12, 3, 4
_WIDTHS = {1: 0.7, 3: 3.0, 8: 10.0}  # a candidate in every so many bands has a half bandwidth of so many bands
_OVERLAP = 0.05  # squared cosine between two candidates' responses, from which only the better is added
_SAFE = 15.0  # times its price: a block whose Wald statistic is higher is not tried for pruning


def pooled(lines: Lines, plant: Plant, steps: int) -> Pool:
    """The residual of a plant from elsewhere, once its transients are known and it has been polished."""
    pool = Pool(lines, replace(plant, poles=admissible(plant.poles, lines)))
    return polished(Regression(pool.local(), pool.plant), steps).pooled()


def searched(pool: Pool, most: int = MOST_STATES) -> Pool:
    """The residual of the best plant that growing and pruning lead to.

    A peak in the residual may be noise or a mode. It is taken for a mode while poles are added, and for noise while
    they are pruned, and the criterion decides.
    """
    weightings, price, first = [_without_peaks, _flat], pool.lines.price, True
    for _ in range(_ROUNDS):
        fit = before = polished(Regression(weightings[0](pool), pool.plant), 3)
        for _ in range(_GROWTHS):
            more = pruned(polished(_grown(fit, most - fit.plant.order), 8)) if fit.plant.order < most else fit
            if not more.score < fit.score - max(price / 2, _LEAST_GAIN * fit.cost):
                break
            fit = more
        gained = 0.0
        if fit is not before or first:
            new = pruned(_split(polished(Regression(fit.pooled().local(), fit.plant), 6))).pooled()
            gained, first = pool.criterion - new.criterion, False
            pool = new if gained > 0 else pool
        if not gained > price and not (weightings := weightings[1:]):
            break
    return pool


def completed(pool: Pool, *, search: bool) -> Pool:
    """The residual of a plant that lacks nothing, on exacting lines, if a few more states make one; else as it was.

    A real plant has slight errors without end, and chasing them spoils the large features.
    """
    exact = pool.exacting()
    if search and 0 < pool.lacking[0] < _WITHIN_REACH and pool.lacking[1] - pool.lacking[0] < _COMPLETE:
        exact = searched(pooled(exact.lines, pool.plant, 3), min(pool.plant.order + _FEW, MOST_STATES))
    return pool if exact.lacking[1] > _COMPLETE else exact


def sized(pool: Pool, order: int) -> Pool:
    """The residual of a plant of just this order: less the weakest blocks, or with the best further ones."""
    fit = Regression(_flat(pool) if pool.plant.order > order else pool.local(), pool.plant)
    while (plant := fit.plant).order != order:
        if plant.order < order:
            more = _grown(fit, order - plant.order).plant
        elif len(plant.poles) > 1:
            more = plant.only(np.arange(len(plant.poles)) != fit.losses().argmin())
        else:
            more = Plant(abs(plant.poles) + 0j, ~plant.paired, abs(plant.B) + 0j, plant.C, plant.D)
        fit = polished(Regression(fit.data, more), 3)
    return fit.pooled()


def pruned(fit: Regression, *, undriven: bool = False) -> Regression:
    """Without the blocks that do not pay their price, weakest first.

    A block may pay by its transient alone, as a tone does. With `undriven` it is then cut off from the inputs.
    """
    passed = 0
    while passed < fit.plant.driven.sum() - 1:
        losses = fit.losses() / fit.lines.price
        weakest = np.argsort(losses)[passed]
        if losses[weakest] > (1 if passed else _SAFE):
            break
        trial = Regression(fit.data, fit.plant.only(np.arange(len(losses)) != weakest))
        trial = trial if trial.score < fit.score else polished(trial, 3)
        if trial.score < fit.score:
            fit = trial
            continue
        if undriven and losses[weakest] < 1:
            B = fit.plant.B * (np.arange(len(losses)) != weakest)[:, None]
            trial = polished(Regression(fit.data, replace(fit.plant, B=B)), 3)
            rate = np.log(trial.plant.poles[weakest] + 1e-300)
            rings_down = -rate.real > _STEADY * abs(rate.imag) > 0  # as a mode does, and no tone
            if trial.cost < fit.cost + fit.lines.price * (0.5 if rings_down else 1 + fit.plant.paired[weakest]):
                fit = trial
                continue
        passed += 1
    return fit


def parted(fit: Regression) -> Regression:
    """With each resonance damped whose sharpness only serves its transient. That goes to a copy that nothing drives."""
    free = any(stretch.moves is None for stretch in fit.lines.stretches)
    for block, pole in enumerate(fit.plant.poles.tolist()):
        plant, decay = fit.plant, -np.log(abs(pole) + 1e-300)
        if free and plant.paired[block] and plant.driven[block] and 0 < decay * fit.lines.rows < _RINGING:
            more = plant.joined(plant.poles[[block]], 0 * plant.B[[block]])
            more.poles[block] *= np.exp(-(_RINGING**2) / fit.lines.rows)
            trial = polished(Regression(fit.data, more), 6)
            if trial.cost < fit.cost + fit.lines.price and -np.log(abs(trial.plant.poles[block])) > 3 * decay:
                fit = trial
    return fit


def _without_peaks(pool: Pool) -> Weighted:
    return pool.floored(np.minimum(pool.noise, 2 * pool.background))


def _flat(pool: Pool) -> Weighted:
    return pool.floored(np.broadcast_to(pool.count @ pool.power / pool.count.sum(), pool.power.shape))


def _grown(fit: Regression, states: int = 2 * _AT_ONCE) -> Regression:
    """With the few poles, of so many states at most, that would take most of the residual by a score test."""
    pool, count = fit.data.pool, len(fit.data.pool.band)
    poles, U = _candidates(pool), fit.data.U[:-1, :count]
    real, resolvents = poles.imag == 0, resolvent(poles, np.exp(1j * pool.angles))
    crossed = (U.conj()[:, None] * fit.E.view(complex)[:, :count]).reshape(-1, count)
    sizes = power(resolvents) @ _by_band(pool, power(U)) + 1e-200
    pulls = resolvents.conj() @ _by_band(pool, crossed)
    pulls = np.where(real[:, None], pulls.real, pulls).reshape(len(poles), len(U), -1)
    gains = np.sum(power(pulls) / sizes[:, :, None], axis=(1, 2)) + 1e-300
    chosen: list[int] = []
    least = max(0.3 * gains.max(), 2 * fit.lines.price)
    while states and len(chosen) < _AT_ONCE:
        gains *= real | (states > 1)
        best = int(gains.argmax())
        if chosen and gains[best] < least:
            break
        chosen, states = [*chosen, best], states - (1 if real[best] else 2)
        overlap = (1 - power(poles)) * (1 - power(poles[best])) / power(1 - poles * poles[best].conj())
        gains[(overlap > _OVERLAP) | (real & real[best])] = 0
    B = np.linalg.svd(pulls[chosen] / sizes[chosen][:, :, None], full_matrices=False)[0][:, :, 0]
    return Regression(fit.data, fit.plant.joined(poles[chosen], np.where(real[chosen, None], _turned_real(B), B)))


def _candidates(pool: Pool) -> ComplexArray:
    """Resonances of three widths at each band, and real poles from the slowest to the fastest."""
    angles, widths = pool.angles, np.gradient(pool.angles)
    pairs = [np.exp(1j * angles[::n] - np.minimum(width * widths[::n], 1)) for n, width in _WIDTHS.items()]
    lags, alternating = np.exp(-np.geomspace(pool.lines.spacing / 2, 3, 12)), [-0.5, -0.9] * int(angles[-1] > 2)
    return np.concatenate([*pairs, lags, alternating])


def _by_band(pool: Pool, values: ComplexArray) -> ComplexArray:
    sums = np.zeros((len(pool.count), len(values)), values.dtype)
    np.add.at(sums, pool.band, values.T)
    return sums


def _split(fit: Regression) -> Regression:
    """No step turns a pair into two real poles, so that is tried for each pair that lies near the real axis."""
    poles = fit.plant.poles
    for block in np.flatnonzero(fit.plant.paired & (abs(poles.imag) < 0.2 * abs(1 - poles)) & (poles.real > 0))[::-1]:
        plant, two = fit.plant, abs(poles[block]) ** np.array([0.6, 1.8]) + 0j
        plant = plant.only(np.arange(len(plant.poles)) != block).joined(two, _turned_real(plant.B[[block, block]]))
        trial = polished(Regression(fit.data, plant), 10)
        fit = trial if trial.cost < fit.cost else fit
    return fit


def _turned_real(B: ComplexArray) -> Array:
    largest = np.take_along_axis(B, abs(B).argmax(axis=1)[:, None], axis=1)
    return np.asarray((B / largest).real)
