"""The Kalman gain of a given plant, by minimising its prediction error."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from streamid.arrays import Array, Mask
from streamid.estimation.predictor import Fit, Predictor, evaluate, largest_radius
from streamid.estimation.segments import Segments
from streamid.estimation.system import System
from streamid.kernels.modal_filter import filter_states, sum_free_responses
from streamid.model.modal import blocks_of, modal_matrix
from streamid.model.riccati import solve_riccati

_LOCK_ON = 1 / 250  # per sample: how fast it picks up a tone or an offset; that costs the same share in error power
_TRIALS = 4
_SETTLED = 3e-4  # of the error power
_CONSTANT = 1 - 1e-11


class Observed(NamedTuple):
    """A system with its gain and the covariance of its errors, and those errors."""

    system: System
    fit: Fit


def kalman(system: System, samples: Segments, noise: Array, lasting: Mask) -> System:
    """With the stable observer for noises of this joint covariance, on the states and then on the outputs.

    It locks on to the `lasting` blocks, such as tones, even if no noise drives them.
    """
    A, C, order = system.A, system.C, len(system.A)
    noise = (noise + noise.T) / 2
    Q, cross, R = noise[:order, :order], noise[:order, order:], noise[order:, order:]
    R = R + 1e-9 * np.trace(R) * np.eye(len(R))
    try:
        P = solve_riccati(A.T, C.T, Q + np.diag(_least_noise(system._replace(S=R), samples, lasting)), R, cross)
    except ValueError:
        raise np.linalg.LinAlgError("the plant has no stable observer") from None
    S = R + C @ P @ C.T
    return system._replace(K=np.linalg.solve(S, (A @ P @ C.T + cross).T).T, S=(S + S.T) / 2)


def innovations(system: System) -> Array:
    """The joint covariance of the noises that the system's own gain stands for."""
    spread = np.vstack([system.K, np.eye(len(system.C))])
    return np.asarray(spread @ system.S @ spread.T)


def with_best_gain(system: System, samples: Segments, lasting: Mask, steps: int) -> Observed:
    """After so many steps of Fisher's scoring on `K`, from a stable observer.

    For white errors the information on `K` is the observer's observability Gramian times their covariance, so a step
    costs one pass over the samples in each direction, whatever the number of outputs.
    """
    best = _Trial(system, samples, lasting)
    if not np.isfinite(best.fit.cost):
        raise np.linalg.LinAlgError("the observer is not stable")
    for _ in range(steps):
        change, before = best.step(), best.cost
        for _ in range(_TRIALS):
            trial = _Trial(best.system._replace(K=best.system.K + change), samples, lasting)
            if trial.cost < before:
                best = trial
                break
            change /= 4
        if not before - best.cost > _SETTLED * best.fit.errors.size:
            break
    return Observed(best.system, best.fit)


def with_level(system: System, samples: Segments) -> System:
    """With the level of the outputs that leaves its errors no mean, fitted along with the initial states."""
    own, outputs = Predictor.of(system), len(system.C)
    blocks = blocks_of(linalg.block_diag(modal_matrix(own.blocks), _CONSTANT * np.eye(outputs)))
    wider = Predictor(
        blocks, np.pad(own.G, ((0, outputs), (0, 0))), np.hstack([own.C, np.eye(outputs)]), own.D, own.bias
    )
    shift = np.diff(samples.bounds) @ evaluate(wider, samples, system.S).starts[:, -outputs:] / len(samples)
    return system._replace(level=replace(own, bias=own.bias + shift).system(system.S).level)


class _Trial:
    """A gain and its cost: that of the errors, and of those that `_least_noise` would add."""

    def __init__(self, system: System, samples: Segments, lasting: Mask) -> None:
        self._samples, (predictor, self._to_system) = samples, Predictor.with_map(system)
        self.fit = evaluate(predictor, samples, system.S)
        self.system, self.cost = system._replace(S=self.fit.S), np.inf
        if abs(predictor.blocks.poles).max() >= 1 or not np.isfinite(self.fit.cost):
            self.fit = replace(self.fit, S=np.full(self.fit.S.shape, np.inf))
            return
        self._backward, self._all = (
            predictor.blocks._replace(poles=predictor.blocks.poles.conj()),
            samples.bounds[[0, -1]],
        )
        root = np.linalg.inv(self._to_system).T * np.sqrt(_least_noise(self.system, samples, lasting))[:, None]
        self._weighted = np.linalg.solve(self.fit.S, predictor.C)
        self._P = sum_free_responses(*self._backward, root, root, self._all)[0]
        self.cost = self.fit.cost + len(samples) * float(np.vdot(self._weighted @ self._P, predictor.C))

    def step(self) -> Array:
        predictor, rows, errors = self.fit.predictor, len(self._samples), np.ascontiguousarray(self.fit.errors[::-1])
        bounds = rows - self._samples.bounds[::-1]
        adjoint = filter_states(*self._backward, self._weighted.T, 0 * self.fit.starts, errors, bounds)
        gramian = sum_free_responses(*predictor.blocks, predictor.C, self._weighted, self._all)[0]
        change = np.linalg.solve(self.fit.S, np.linalg.solve(gramian, adjoint.T @ errors / rows).T).T
        return np.asarray(self._to_system @ (change + predictor.F @ self._P @ self._weighted.T))


def _least_noise(system: System, samples: Segments, lasting: Mask) -> Array:
    """For each state, the process noise that keeps the observer's pole off the unit circle."""
    blocks, C = blocks_of(system.A), system.C
    seen = np.add.reduceat(np.sum(C * np.linalg.solve(system.S, C), axis=0), blocks.first) + 1e-100
    rates = np.maximum(-np.log(largest_radius(samples)), _LOCK_ON * lasting)
    return np.asarray(np.repeat((1 + blocks.paired) * rates**2 / seen, 1 + blocks.paired))
