"""OKID (Juang, Phan, Horta and Longman 1991) with a data-weighted realisation (after Chiuso 2007).

Hankel ERA treats every Markov parameter as equally well known. Here the state is instead made of the directions of
the past that carry most of the predicted future in these very samples. All of it follows from the lagged
covariance, with no pass over the samples.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from streamid.arrays import Array, Indices
from streamid.errors import ConfigError
from streamid.estimation.gram import lagged_factor, ridged
from streamid.estimation.predictor import NOISE_FLOOR
from streamid.estimation.segments import Segments

ROWS_PER_REGRESSOR = 4  # below this the regression mostly fits noise
_SMOOTH = 0.1  # share of an input's variance that its neighbours in time do not predict; band-limited ones have less


def affordable_horizon(samples: Segments, wanted: int) -> int:
    """`wanted`, or as many lags as leave the regression enough rows."""
    lengths, channels = np.diff(samples.bounds), samples.z.shape[1]
    for horizon in range(wanted, 1, -1):
        rows = np.maximum(lengths - horizon, 0).sum()
        if rows >= max(ROWS_PER_REGRESSOR * horizon * channels, len(samples) // 3):
            return horizon
    return 1


def supported_lags(samples: Segments, usual: int, horizon: int | None, order: int | None) -> int:
    """The `usual` lags as far as the samples afford them, or those that the user's horizon or order call for."""
    rows, outputs = samples.y.shape
    lags = affordable_horizon(samples, horizon or max(usual, 2 * (order or 0) // outputs))
    if lags < (horizon or 1):
        raise ConfigError(f"horizon {horizon} needs more samples than these {rows}; give {lags} or less")
    if lags * outputs < (order or 1):
        most = f"{lags * outputs} or less" + (", or a longer horizon" if horizon else "")
        raise ConfigError(f"order {order} needs more samples or lags than there are; give {most}")
    return lags


@dataclass(frozen=True)
class ObserverRegression:
    """Least squares for the observer Markov parameters (eq. 10), at every horizon up to `longest`."""

    root: Array  # of the covariance of the present row and the lagged ones, in that order
    factor: Array  # upper triangular, of the same with the ridge, the regressors first and the outputs last
    inputs: int
    outputs: int
    rows: int
    feedthrough: bool
    ridge: float = 0.0

    @classmethod
    def of(cls, samples: Segments, longest: int, *, feedthrough: bool = True) -> "ObserverRegression":
        """Without `feedthrough`, the present inputs are not among the regressors."""
        inputs, channels = samples.inputs, samples.z.shape[1]
        u, y, past = np.split(np.arange((longest + 1) * channels), [inputs, channels])
        # A shorter horizon's factor is then the leading part of a longer one's.
        columns = np.r_[u, past, y] if feedthrough else np.r_[past, u, y]
        root, factor, rows = lagged_factor(samples, longest, columns)
        return cls(root[:, np.argsort(columns)], factor, inputs, len(y), rows, feedthrough)

    @property
    def longest(self) -> int:
        """The most lags on offer."""
        return len(self.root) // (self.inputs + self.outputs) - 1

    def with_ridge(self, ridge: float) -> "ObserverRegression":
        """The regression on samples whose regressors carry white noise of this variance."""
        if ridge <= self.ridge:
            return self
        noise = (ridge - self.ridge) * (np.arange(len(self.factor)) < len(self.factor) - self.outputs)
        return replace(self, factor=ridged(self.factor, noise), ridge=ridge)

    def steadied(self) -> "ObserverRegression":
        """This regression, or one with a ridge if the inputs leave some of its coefficients to the noise.

        The ridge is the prior belief that all coefficients together have about unit size.
        """
        last = self.regressors(self.longest - 1)
        if (np.diagonal(self.factor)[last : last + self.inputs] ** 2 > _SMOOTH).all():
            return self
        noise = np.exp(np.linalg.slogdet(self.error_covariances()[-1])[1] / self.outputs)
        return self.with_ridge(float(noise * len(self.factor) / self.rows))

    def regressors(self, horizon: int) -> int:
        """How many coefficients each output has."""
        return self.inputs * self.feedthrough + horizon * (self.inputs + self.outputs)

    def error_covariances(self) -> Array:
        """The residual's covariance at horizons 0, 1, ..., `longest`."""
        first, last = self.regressors(0), self.regressors(self.longest)
        lagged, rest = np.split(self.factor[first:, -self.outputs :], [last - first])
        lagged = lagged.reshape(self.longest, -1, self.outputs)
        parts = np.concatenate([lagged.swapaxes(1, 2) @ lagged, [rest.T @ rest]])
        return np.asarray(np.cumsum(parts[::-1], axis=0)[::-1] + NOISE_FLOOR * np.eye(self.outputs))

    def markov_parameters(self, horizon: int) -> Array:
        """Outputs x regressors: the direct term, then a block for each lag from 1."""
        size = self.regressors(horizon)
        found = linalg.solve_triangular(self.factor[:size, :size], self.factor[:size, -self.outputs :]).T
        return np.pad(found, ((0, 0), (0 if self.feedthrough else self.inputs, 0)))


@dataclass(frozen=True)
class Realiser:
    """Predictors of any order up to `highest_order`, from one eigendecomposition."""

    root: Array  # of the covariance of inputs, outputs, states and next states
    inputs: int
    S: Array  # of the regression's errors
    regressors: int
    feedthrough: bool
    strengths: Array  # each state's share of the future, in variances of the errors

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
        to_future, root = to_future.reshape(-1, past), regression.root[:, : past + channels]
        future = root[:, channels:] @ to_future.T
        strength, directions = np.linalg.eigh(future.T @ future)
        order = min(highest_order, int(np.sum(strength > 1e-17 * strength[-1])))
        if not order:
            raise np.linalg.LinAlgError("the past predicts nothing")
        leading = directions[:, ::-1][:, :order] / np.sqrt(strength[::-1][:order])
        joint = np.hstack([root[:, :channels], future @ leading, root[:, :past] @ (to_future.T @ leading)])
        upper = np.asarray(np.linalg.qr(joint, "r"))
        return cls(upper, inputs, S, regression.regressors(horizon), regression.feedthrough, strength[::-1][:order])

    @property
    def highest_order(self) -> int:
        """The most states on offer."""
        return int(self.root.shape[1] - self.inputs - len(self.S)) // 2

    def matrices(self, order: int) -> tuple[Array, Array, Array, Array]:
        """``A - K C``, ``[B - K D, K]``, `C` and `D` with `order` states."""
        channels = self.inputs + len(self.S)
        u, y, x = np.arange(self.inputs), np.arange(self.inputs, channels), channels + np.arange(order)
        measured = self._regress(y, np.r_[x, u] if self.feedthrough else x)
        following = self._regress(x + self.highest_order, np.r_[x, u, y])
        D = measured[:, order:] if self.feedthrough else np.zeros((len(y), len(u)))
        return following[:, :order], following[:, order:], measured[:, :order], D

    def _regress(self, targets: Indices, regressors: Indices) -> Array:
        solution = linalg.lstsq(self.root[:, regressors], self.root[:, targets], cond=1e-10, lapack_driver="gelsy")
        return np.asarray(solution[0].T)
