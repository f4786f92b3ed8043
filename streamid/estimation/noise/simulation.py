"""Fits on the simulation error, and the poles that they gain and lose."""

import numpy as np

from streamid.arrays import Array
from streamid.estimation.gate import limits
from streamid.estimation.gate.hidden import room_for_a_mode
from streamid.estimation.modes import SHARP, overlapping
from streamid.estimation.noise.order import with_pair
from streamid.estimation.noise.polish import polish
from streamid.estimation.predictor import Fit, Predictor, evaluate, starting_fit
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.welch import Band
from streamid.estimation.system import System
from streamid.model.modal import logarithm

_MOST_HIDDEN = 3  # modes that are uncovered at a time
_MOST_OUTPUTS = 6
_STEPS = 10
_RINGING = 4.0  # time constants in the samples, of a new mode as wide as its peak
_WORTH_A_POLE = 0.015  # of what a simulation leaves unexplained


def fit_simulation(system: System, samples: Segments, steps: int) -> Fit:
    """`system` with unstable poles reflected into the unit circle, polished on its simulation error.

    The strongest combinations of many outputs show every pole, and the others then follow by regression.
    """
    system, outputs = system._replace(K=np.zeros(system.K.shape)), len(system.C)
    if outputs > _MOST_OUTPUTS:
        mix = np.linalg.eigh(np.cov(samples.y.T))[1][:, -_MOST_OUTPUTS:]
        fewer = Segments(np.hstack([samples.u, samples.y @ mix]), samples.bounds, samples.inputs)
        found = fit_simulation(system.on_outputs(mix.T), fewer, steps)
        table, predictor = _regressors(found, fewer), found.predictor
        weights = np.linalg.solve(_steadied(table.T @ table), table.T @ samples.y).T
        D = weights[:, predictor.order : -1] if system.D.any() else system.D
        G = np.hstack([predictor.G[:, : samples.inputs], np.zeros((predictor.order, outputs))])
        whole = Predictor(predictor.blocks, G, weights[:, : predictor.order], D, weights[:, -1])
        return evaluate(whole.balanced(), samples, np.eye(outputs), simulated=True)
    fit = starting_fit(Predictor.near(system, samples, simulated=True), samples, np.eye(outputs), simulated=True)
    return polish(fit, samples, steps, settled=price(fit) / 10)


def _regressors(fit: Fit, samples: Segments) -> Array:
    """What a simulation's outputs are a combination of."""
    return np.column_stack(
        [fit.states(samples), samples.u[:, : samples.inputs * fit.predictor.D.any()], np.ones(len(samples))]
    )


def _steadied(gram: Array) -> Array:
    return np.asarray(gram + np.diag(1e-12 * np.diagonal(gram) + 1e-30))


def price(fit: Fit) -> float:
    """What one more state must take off the cost of a simulation: a share, since its errors are far from white."""
    return max(_WORTH_A_POLE / 2 * fit.errors.size, 2 * sum(fit.predictor.D.shape) * float(np.log(len(fit.errors))))


def uncovered(fit: Fit, samples: Segments) -> Fit:
    """The fit with the modes that clearly hide in its errors.

    A regression's lags cannot part slow modes, and a predictor loses little by taking one for noise.
    """
    for _ in range(_MOST_HIDDEN):
        share, angle = room_for_a_mode(fit.errors, samples.y, Band(0, np.pi, 1), np.empty(0)).suspected
        if share <= limits.MOST_SCATTER:
            break
        pole = np.exp(1j * angle - _RINGING / len(samples))
        shape = np.exp(-1j * angle * np.arange(len(samples))) @ fit.errors
        start = with_pair(fit, samples, pole, shape / np.linalg.norm(shape)).system(fit.S)
        larger = fit_simulation(start, samples, _STEPS)
        if not larger.cost < fit.cost - 2 * price(fit) or _twins(larger) > _twins(fit):
            break
        fit = larger
    return fit


def _twins(fit: Fit) -> int:
    """Sharp poles that share a peak stand for one mode, which stiffens or rings for longer than a pole may."""
    poles = fit.predictor.blocks.poles
    rates = logarithm(poles)
    return int(np.triu(overlapping(poles[-rates.real < SHARP * rates.imag]), 1).sum())


def pruned(fit: Fit, samples: Segments) -> Fit:
    """The fit without the poles that do not pay."""
    while smaller := _smaller(fit, samples):
        fit = smaller
    return fit


def _smaller(fit: Fit, samples: Segments) -> Fit | None:
    """The fit without some of those, if there are any. The other states may stand in for them."""
    system, blocks = fit.predictor.system(fit.S), fit.predictor.blocks
    table = _regressors(fit, samples)
    gram, cross = _steadied(table.T @ table), table.T @ samples.y
    owner = np.r_[np.repeat(np.arange(len(blocks.poles)), 1 + blocks.paired), np.full(len(gram) - len(system.A), -1)]
    kept, worth = np.ones(len(gram), bool), price(fit) * fit.S[0, 0]
    while len(left := np.unique(owner[kept])[1:]) > 1 and (~kept).sum() < len(system.A) / 3:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        weights, places = inverse @ cross[kept], [np.flatnonzero(owner[kept] == block) for block in left]
        losses = [
            np.vdot(weights[at], np.linalg.solve(inverse[np.ix_(at, at)], weights[at])) / len(at) for at in places
        ]
        if min(losses) > worth * (3 if kept.all() else 1):  # the other poles may move to make up for one
            break
        kept &= owner != left[np.argmin(losses)]
    if kept.all():
        return None
    smaller, weights = system.without(np.flatnonzero(~kept)), np.linalg.solve(gram[np.ix_(kept, kept)], cross[kept]).T
    smaller = smaller._replace(
        C=weights[:, : len(smaller.A)], D=weights[:, len(smaller.A) : -1] if system.D.any() else system.D
    )
    found = fit_simulation(smaller, samples, 2)
    return found if found.cost < fit.cost + price(fit) * (~kept).sum() else None
