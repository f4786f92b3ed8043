"""A fitted model made ready for use.

A fit leaves poles on the unit circle by chance: those of tones, of drifting offsets and of barely damped modes.
"""

import numpy as np
from scipy import linalg

from streamid.arrays import Array
from streamid.estimation.modes import Kinds, classify
from streamid.estimation.noise.error_bars import ErrorBars
from streamid.estimation.noise.order import affordable_horizon, longest_horizon
from streamid.estimation.papers.residual_gain import residual_gain
from streamid.estimation.predictor import Fit, Predictor, evaluate, largest_radius
from streamid.estimation.scores import simulation_errors
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.band import high_passed, with_kalman_gain
from streamid.estimation.system import System
from streamid.model.modal import blocks_of, modal_matrix

_INSIDE = 1 - 1e-6
_SIGNIFICANT = 4.0  # standard deviations outside the circle from which a pole counts as really unstable
_LOCK_ON = 1 / 250  # per sample: how fast an observer picks up a tone or an offset; it costs that share in error power
_HARMLESS = 0.1  # log of the error power that tidying may cost; a pole that costs more was the plant's own
_MORE_NOISE = (1e-6, 1e-3, 0.03)  # of the residuals' variance
_MOST_OFFSETS = 8
_LATEST = 500  # rows that give a drifting offset's present value

Appraisal = tuple[System, Kinds, Array]  # a modal system, and each block's kind and its pole's covariance


def appraise(fit: Fit, samples: Segments, corner: float, *, free_order: bool) -> Appraisal:
    """Cut tones and drifts off from the inputs, and leave no pole unstable without evidence.

    `corner` is that of the high-pass through which the samples were fitted. Several drifting offsets have no unique
    modal form, so with a `free_order` each output gets a state of its own.
    """
    bars = ErrorBars(fit, high_passed(samples, corner))
    system, blocks, covariances, kinds = bars.system, bars.blocks, bars.pole_covariances, classify(bars, len(samples))
    kinds = kinds._replace(drifts=kinds.drifts & (not fit.simulated))  # a simulation has no noise model
    size, disturbances = abs(blocks.poles), kinds.tones | kinds.drifts
    by_chance = (size > _INSIDE) & (np.log(size + 1e-300) < _SIGNIFICANT * np.sqrt(covariances[:, 0, 0]))
    if not (corner or (by_chance | disturbances).any()):
        return system, kinds, covariances

    inside = np.where(disturbances, _INSIDE, largest_radius(blocks, samples, simulated=True))
    drawn_in = np.where(by_chance | disturbances, np.minimum(inside / np.maximum(size, 1e-300), 1), 1)
    undriven, drifting = (np.repeat(mask, 1 + blocks.paired) for mask in (disturbances, kinds.drifts))
    A = modal_matrix(blocks._replace(poles=blocks.poles * drawn_in))
    tidy: Appraisal = system._replace(A=A, B=system.B * ~undriven[:, None]), kinds, covariances
    if (corner or drifting.any()) and not drifting.all():
        steady = tidy[0].without(np.flatnonzero(drifting))._replace(level=np.zeros(len(system.C)))
        level = simulation_errors(steady, samples)[-_LATEST:].mean(axis=0)
        tidy = tidy[0]._replace(level=level), kinds, covariances
        if free_order and (corner or drifting.sum() > 1) and len(level) <= _MOST_OFFSETS:
            gain = system.C[:, drifting] @ system.K[drifting] + -np.expm1(-corner) * np.eye(len(level))
            kept, none = ~kinds.drifts, np.zeros(len(level), bool)
            tidy = (
                _with_offset_states(steady._replace(level=level), gain),
                Kinds(np.r_[none, kinds.modes[kept]], np.r_[none, kinds.tones[kept]], np.r_[~none, kinds.drifts[kept]]),
                np.concatenate([np.zeros((len(none), 2, 2)), covariances[kept]]),
            )
    locked = _locking_on(*tidy[:2])
    if (
        not fit.simulated
        and evaluate(Predictor.of(locked), samples, fit.S).cost > fit.cost + _HARMLESS * fit.errors.size
    ):
        none = np.zeros(len(size), bool)
        return system, Kinds(kinds.modes, none, none), covariances
    return locked, *tidy[1:]


def with_gain(system: System, samples: Segments) -> System:
    """A stable system with the best Kalman gain that its residuals give (Juang, Chen and Phan 1992).

    The method takes the plant as exact. Where it is not, the gain may be unstable or far too sure of itself, so it only
    describes the noise, and the Riccati equation gives the gain for that and for ever more sensor noise besides.
    """
    residuals, outputs = Segments(simulation_errors(system, samples), samples.bounds, 0), len(system.C)
    horizon = affordable_horizon(residuals, longest_horizon(outputs))
    K, S = residual_gain(system, residuals, horizon)
    spread, white = np.vstack([K, np.eye(outputs)]), np.diag(np.r_[np.zeros(len(K)), residuals.z.var(axis=0)])
    best = system, evaluate(Predictor.of(system), samples, S)
    for share in _MORE_NOISE:
        proposal = with_kalman_gain(system, spread @ S @ spread.T + share * white)
        if (fit := evaluate(Predictor.of(proposal), samples, S)).cost < best[1].cost:
            best = proposal, fit
    return best[0]._replace(S=best[1].S)


def _with_offset_states(system: System, gain: Array) -> System:
    outputs = len(system.C)
    A, B = linalg.block_diag(_INSIDE * np.eye(outputs), system.A), np.pad(system.B, ((outputs, 0), (0, 0)))
    return system._replace(A=A, B=B, C=np.hstack([np.eye(outputs), system.C]), K=np.vstack([gain, system.K]))


def _locking_on(system: System, kinds: Kinds) -> System:
    """With a stable observer for an altered plant, whatever the alteration, that locks on to its disturbances."""
    blocks, C, S = blocks_of(system.A), system.C, system.S
    seen = np.add.reduceat(np.sum(C * np.linalg.solve(S, C), axis=0), blocks.first) + 1e-100
    extra = np.repeat((kinds.tones | kinds.drifts) * (1 + blocks.paired) * _LOCK_ON**2 / seen, 1 + blocks.paired)
    spread = np.vstack([system.K, np.eye(len(C))])
    return with_kalman_gain(system, spread @ S @ spread.T + np.diag(np.r_[extra, np.zeros(len(C))]))
