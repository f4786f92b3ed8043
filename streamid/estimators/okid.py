"""OKID (Juang, Phan, Horta and Longman 1991) with a data-weighted realisation (after Chiuso 2007).

Hankel ERA treats every Markov parameter as equally well known. Here the state is instead made of the directions of
the past that carry most of the predicted future in these very samples. All of it follows from the lagged
covariance, with no pass over the samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from streamid.analysis.predictor import NOISE_FLOOR
from streamid.arrays import Array, Indices

LEAST_RIDGE = 1e-11  # keeps the regression solvable on noise-free or band-limited samples
_SMOOTH = 0.1  # share of an input's variance that its neighbours in time do not predict; band-limited ones have less


class ObserverRegression:
    """Least squares for the observer Markov parameters (eq. 10), at every horizon up to the covariance's own."""

    def __init__(self, covariance: Array, inputs: int, outputs: int, ridge: float = LEAST_RIDGE) -> None:
        self.covariance, self.inputs, self.outputs, self.ridge = covariance, inputs, outputs, ridge
        channels = inputs + outputs
        self.longest = len(covariance) // channels - 1
        regressors = np.r_[:inputs, channels : len(covariance)]
        sides = slice(inputs), slice(channels, None)
        normal = np.block([[covariance[rows, columns] for columns in sides] for rows in sides])
        normal[np.diag_indices_from(normal)] += ridge
        # A shorter horizon's factor is the leading part of a longer one's. Transposed, it is factored in place.
        self._factor = linalg.cholesky(normal.T, lower=True, overwrite_a=True, check_finite=False)
        targets = covariance[regressors, inputs:channels]
        self._explained = linalg.solve_triangular(self._factor, targets, lower=True, check_finite=False)

    def steadied(self, rows: int) -> "ObserverRegression":
        """This regression, or one with a ridge if the inputs leave some of its coefficients to the noise.

        The ridge is the prior belief that all coefficients together have about unit size.
        """
        noise = np.exp(np.linalg.slogdet(self.error_covariances()[-1])[1] / self.outputs)
        ridge = float(noise * len(self._factor) / rows)
        news = np.diagonal(self._factor)[len(self._factor) - self.inputs - self.outputs :][: self.inputs] ** 2
        if ridge <= self.ridge or (news > _SMOOTH).all():
            return self
        return ObserverRegression(self.covariance, self.inputs, self.outputs, ridge)

    def regressors(self, horizon: int) -> int:
        """How many coefficients each output has."""
        return self.inputs + horizon * (self.inputs + self.outputs)

    def error_covariances(self) -> Array:
        """The residual's covariance at horizons 0, 1, ..., `longest`."""
        now = slice(self.inputs, self.inputs + self.outputs)
        direct, lagged = np.split(self._explained, [self.inputs])
        lagged = lagged.reshape(self.longest, -1, self.outputs)
        removed = np.concatenate([[direct.T @ direct], lagged.swapaxes(1, 2) @ lagged])
        return np.asarray(self.covariance[now, now] - np.cumsum(removed, axis=0) + NOISE_FLOOR * np.eye(self.outputs))

    def markov_parameters(self, horizon: int) -> Array:
        """Outputs x regressors: the direct term, then a block for each lag from 1."""
        size = self.regressors(horizon)
        factor, explained = self._factor[:size, :size], self._explained[:size]
        return np.asarray(linalg.solve_triangular(factor, explained, lower=True, trans="T", check_finite=False).T)


@dataclass(frozen=True)
class Realiser:
    """Predictors of any order up to `highest_order`, from one eigendecomposition."""

    joint: Array  # covariance of inputs, outputs, states and next states
    inputs: int
    S: Array  # of the regression's errors
    regressors: int

    @classmethod
    def of(cls, regression: ObserverRegression, horizon: int, highest_order: int) -> "Realiser":
        """Find the states of the observer that has `horizon` lags."""
        inputs, outputs = regression.inputs, regression.outputs
        channels, past = inputs + outputs, horizon * (inputs + outputs)
        S = regression.error_covariances()[horizon]
        lagged = np.linalg.solve(np.linalg.cholesky(S), regression.markov_parameters(horizon)[:, inputs:])
        to_future: Array = np.zeros((horizon, outputs, past))
        for ahead in range(horizon):
            to_future[ahead, :, : past - ahead * channels] = lagged[:, ahead * channels :]
        to_future = to_future.reshape(-1, past)
        covariance = regression.covariance[: past + channels, : past + channels]
        strength, directions = np.linalg.eigh(to_future @ covariance[channels:, channels:] @ to_future.T)
        order = min(highest_order, int(np.sum(strength > 1e-15 * strength[-1])))
        to_state = (directions[:, ::-1][:, :order] / np.sqrt(strength[::-1][:order])).T @ to_future
        select = np.zeros((channels + 2 * order, past + channels))
        select[:channels, :channels] = np.eye(channels)
        select[channels : channels + order, channels:] = select[channels + order :, :past] = to_state
        return cls(select @ covariance @ select.T, inputs, S, regression.regressors(horizon))

    @property
    def highest_order(self) -> int:
        """The most states on offer."""
        return (len(self.joint) - self.inputs - len(self.S)) // 2

    def matrices(self, order: int) -> tuple[Array, Array, Array, Array]:
        """``A - K C``, ``[B - K D, K]``, `C` and `D` with `order` states."""
        channels = self.inputs + len(self.S)
        u, y, x = np.arange(self.inputs), np.arange(self.inputs, channels), channels + np.arange(order)
        measured = self._regress(y, np.r_[x, u])
        following = self._regress(x + self.highest_order, np.r_[x, u, y])
        return following[:, :order], following[:, order:], measured[:, :order], measured[:, order:]

    def _regress(self, targets: Indices, regressors: Indices) -> Array:
        rows = self.joint[regressors]
        return np.linalg.solve(rows[:, regressors] + LEAST_RIDGE * np.eye(len(rows)), rows[:, targets]).T
