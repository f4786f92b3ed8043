"""How far each mode's frequency moves within the samples.

The score, the errors times their sensitivity to a pole, keeps a zero mean when only the forces or the noise change
(Basseville, Abdelghani and Benveniste 2000). Its own scatter from piece to piece says what it reaches by chance.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from streamid.arrays import Array, Mask
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.segments import Segments
from streamid.estimation.system import System
from streamid.kernels.modal_filter import subtract_response
from streamid.model.modal import blocks_of

_PIECES, _PARTS = 32, 4  # of the samples: for the chance scatter, and for a slow movement
_LEAST_PIECE = 4  # rows
_TREND_DEGREE = 6  # of a polynomial, which follows no more than two cycles
_CHANCE = 1e-3  # that a steady mode's error bar is widened


class Movement(NamedTuple):
    """For each mode. Frequencies are in radians per sample."""

    shift: Array  # of the samples' frequency from the model's
    deviation: Array  # the standard deviation of that, by the score's own scatter
    wander: Array  # the standard deviation of a slow movement about it; zero unless that is beyond chance
    prominence: Array  # its power over the errors', as a share of what the model expects


def movement(system: System, modes: Mask, samples: Segments, since: int = 0) -> Movement:
    """What the rows from `since` say of these blocks of a modal system."""
    if len(samples) - since < _LEAST_PIECE * _PIECES or not modes.any():
        return Movement(*np.zeros((4, int(modes.sum()))))
    scores, information, prominence = _scores(system, modes, samples, since)
    total = information.sum(axis=0)
    shift = scores.sum(axis=0) / total
    scores = scores - information * shift
    # A piece that holds most of the information has also pulled the estimate towards itself.
    chance = np.sum(scores**2 / np.maximum(1 - information / total, 1 / _PIECES), axis=0) / total**2

    scores, information = (each.reshape(_PARTS, -1, len(total)) for each in (scores, information))
    held = information.sum(axis=1)
    shifts = scores.sum(axis=1) / held
    between = np.sum(held * shifts**2, axis=0) / (_PARTS - 1)
    left = scores - information * shifts[:, None]
    within = np.sum(left**2, axis=(0, 1)) / np.sum(held - np.sum(information**2, axis=1) / held + 1e-300, axis=0)
    moves = between > special.fdtri(_PARTS - 1, _PIECES - _PARTS, 1 - _CHANCE) * within
    wander = np.sqrt(np.where(moves, between - within, 0) * (_PARTS - 1) / total)
    return Movement(shift, np.sqrt(chance), wander, prominence)


def widened(covariances: Array, system: System, modes: Mask, samples: Segments) -> Array:
    """The covariances of each pole's log radius and angle, with what the samples show beyond a steady linear plant.

    A frequency that moves also broadens its peak, so the damping is as doubtful as the frequency.
    """
    with np.errstate(all="ignore"):
        found = movement(system, modes, samples)
    stated = covariances[modes, 1, 1]
    exceeds = found.deviation**2 > stated * special.chdtri(_PIECES - 1, _CHANCE) / (_PIECES - 1)
    extra = np.nan_to_num(np.where(exceeds, found.deviation**2 - stated, 0) + found.wander**2, posinf=0.0)
    covariances = covariances.copy()
    covariances[modes] += extra[:, None, None] * np.eye(2)
    return covariances


def _scores(system: System, modes: Mask, samples: Segments, since: int) -> tuple[Array, Array, Array]:
    """Pieces x modes: the score of each pole's angle, and the information on it. Then each mode's prominence."""
    (predictor, to_modal), blocks = Predictor.with_map(system), blocks_of(system.A)
    fit = evaluate(predictor, samples, system.S)
    whiten = np.linalg.inv(np.linalg.cholesky(system.S)).T
    seen, from_modal, rows = whiten.T @ predictor.C, np.linalg.inv(to_modal), len(samples) - since
    states, none = fit.states(samples), np.zeros(fit.starts.shape)
    centre = np.ones(len(states)) @ states / len(states)
    trends, starts = _trends(rows), np.linspace(0, rows, _PIECES, endpoint=False).astype(int) * len(seen)

    def detrended(signals: Array) -> Array:
        """An observer may all but integrate, and a drift in its errors would then pass for a mode that moves."""
        return np.ravel(signals[since:] - trends.T @ (trends @ signals[since:]))

    errors, sums, prominence = detrended(fit.errors @ whiten), [], []
    level = min(float(errors @ errors) / len(errors), 1.0) + 1e-300  # a mode that has moved raises the errors itself
    for block in np.flatnonzero(modes):
        pair, pole = blocks.states(block), blocks.poles[block]
        turn = from_modal[:, pair] @ np.array([[pole.imag, -pole.real], [pole.real, pole.imag]])
        own, response = states @ to_modal[pair].T, np.zeros(fit.errors.shape)
        own.view(complex)[:] -= complex(*to_modal[pair] @ centre)
        subtract_response(*predictor.blocks, turn, seen, none, own, samples.bounds, len(samples), response)
        sensitivity = detrended(response)
        sums.append([np.add.reduceat(sensitivity * each, starts) for each in (errors, sensitivity)])
        expected = np.trace(system.K[pair] @ system.S @ system.K[pair].T) / max(1 - abs(pole) ** 2, 1 / len(states))
        prominence.append(np.vdot(own[since:], own[since:]) / rows / (level * expected + 1e-300))
    scores, information = np.transpose(sums, (1, 2, 0))
    return scores, information + 1e-300, np.array(prominence)


def _trends(rows: int) -> Array:
    """Orthonormal polynomials, one to a row."""
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, rows), _TREND_DEGREE).T
    return np.asarray(np.linalg.inv(np.linalg.cholesky(trends @ trends.T)) @ trends)
