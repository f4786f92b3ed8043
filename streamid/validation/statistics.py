"""A model against a long regression on the same samples, frequency by frequency.

The regression predicts the model's errors from its states and from lagged inputs and errors (Ljung 1999, model error
modelling). Model and regression together are a reference that is nearly unbiased, also under feedback, and the
regression's covariance gives that reference's response a scatter (Ljung 1985). The states carry the long memory, so
few lags resolve sharp modes, and nothing large but the states is squared.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from streamid.analysis.predictor import NOISE_FLOOR, Fit
from streamid.analysis.segments import Segments
from streamid.arrays import Array, ComplexArray, by_channel
from streamid.estimators.gram import lagged_combination, lagged_gram, lagged_products

_RIDGE = 1e-10  # of each regressor's power
_SKEW = 1e-3  # by which that may leave columns short of orthonormal
_TURN, _BISECTIONS = 1.0, 8  # radians by which the reference's denominator may turn between two points of a grid
_DISTORTION_LAGS, _DISTORTED_INPUTS = 8, 3


class Comparison(NamedTuple):
    """On a grid of angles. The first four are angles x outputs x inputs."""

    response: ComplexArray  # the model's
    deviation: ComplexArray  # the reference's response less the model's
    scatter: Array  # the reference's standard deviation
    noise: Array  # angles x outputs: the density of what the inputs do not explain
    denominator: ComplexArray  # the reference's, as a point on the unit circle
    angles: Array


class ErrorModel:
    """The regression, on the errors of `fit` from the row `since`.

    With a `stride`, its rows are means over so many samples, and all its regressors come before them. The present
    inputs are regressors only if the plant is taken to have a `direct` term. If a `delay` was taken out of the samples,
    the inputs' lags begin within it, since the response may begin there too.
    """

    def __init__(
        self, fit: Fit, samples: Segments, stride: int, lags: int, *, direct: bool, since: int = 0, delay: int = 0
    ) -> None:
        self._predictor, self._stride, self._lags = fit.predictor, stride, lags
        self._lead = lead = stride * int(np.clip(delay // stride, 0, lags // 2))
        self._direct = direct and stride == 1 and not lead
        inputs, channels, states = samples.inputs, samples.z.shape[1], fit.states(samples)
        order, u = states.shape[1], samples.u - samples.mean[:inputs]
        signals = np.hstack([np.roll(u, -lead, axis=0), fit.errors])
        spans = [(max(start, since), stop - lead) for start, stop in pairwise(samples.bounds)]
        spans = [(start + (stop - start) % stride, stop) for start, stop in spans if stop - start >= stride]
        means = [signals[start:stop].reshape(-1, stride, channels).mean(axis=1) for start, stop in spans]
        x, self._now = np.concatenate([states[start:stop:stride] for start, stop in spans]), np.concatenate(means)
        x -= np.ones(len(x)) @ x / len(x)
        self._x, self._unmix = _orthonormal(x)
        rows, lagged = len(x), order + 1 + lags * channels
        gram, size = _gram(self._x, means, lags), lagged + inputs * self._direct
        self._factor = _cholesky(gram[:size, :size] + rows * NOISE_FLOOR * np.eye(size))
        self._coefficients = linalg.cho_solve(
            (self._factor, True), gram[:size, lagged + inputs :], check_finite=False
        ).T
        errors, floor, freedom = self._now[:, inputs:], NOISE_FLOOR * np.eye(channels - inputs), max(rows - size, 1)
        on_states, constant, on_past, on_inputs = np.split(self._coefficients, [order, order + 1, lagged], axis=1)
        weights = np.hstack([np.pad(on_inputs, ((0, 0), (0, lagged + channels - size))), on_past])
        self._residual = errors - self._x @ on_states.T - constant.T
        self._residual -= np.concatenate([lagged_combination(weights, part) for part in means])
        S = self._residual.T @ self._residual / freedom + floor
        # The log of the model's error power over the reference's, beyond chance.
        self.gained = float(np.linalg.slogdet(errors.T @ errors / rows + floor)[1] - np.linalg.slogdet(S)[1]) / len(S)
        self.gained -= max(_clustering(errors, lags) - 1, 0) * lags * len(S) / rows
        # Distortion is largest just where the samples teach most, as after a blow.
        leverage = np.einsum("ij,ij->i", self._x, self._x) + 1e-300
        swell = np.sqrt(np.maximum(leverage @ self._residual**2 / leverage.sum() * rows / freedom / np.diagonal(S), 1))
        self._S = S * np.outer(swell, swell)

    def distortion(self) -> float:
        """The share of the residual that squares and cubes of the inputs and the response explain, beyond chance."""
        predicted = self._x @ np.linalg.solve(self._unmix, self._predictor.C.T)
        u = self._now[:, : min(self._predictor.D.shape[1], _DISTORTED_INPUTS)]
        u = np.roll(u, self._lead // self._stride, axis=0)
        signals = np.column_stack([u, predicted[:, np.argmax(by_channel(predicted).var(axis=1))]])
        signals /= by_channel(signals).std(axis=1) + 1e-300
        squares = signals**2
        powers = np.hstack([squares - 1, signals * (squares - by_channel(squares**2).mean(axis=1))])[:-1]
        gram = lagged_gram([powers], _DISTORTION_LAGS)
        cross = lagged_products(self._residual[1:], powers, _DISTORTION_LAGS)
        scores = linalg.solve_triangular(_cholesky(gram + np.eye(len(gram))), cross.T, lower=True, check_finite=False)
        share = np.sum(scores**2, axis=0) / (np.sum(self._residual**2, axis=0) + 1e-300)
        return max(float(share.mean()) - 2 * len(scores) / len(u), 0.0)

    def compare(self, angles: Array, *, refine: bool = False) -> Comparison:
        """The comparison at these angles and, if `refine`, at as many more as resolve the reference's own modes."""
        found = self._at(angles, refine)
        for _ in range(_BISECTIONS * refine):
            turning = np.flatnonzero(abs(np.angle(found.denominator[1:] * found.denominator[:-1].conj())) > _TURN)
            if not len(turning):
                break
            more = self._at((found.angles[turning] + found.angles[turning + 1]) / 2, refine)
            found = Comparison(
                *(np.insert(old, turning + 1, new, axis=0) for old, new in zip(found, more, strict=True))
            )
        return found

    def _at(self, angles: Array, refine: bool) -> Comparison:
        predictor, z = self._predictor, np.exp(1j * angles)
        (outputs, inputs), order = predictor.D.shape, len(self._unmix)
        states = predictor.resolved(z)
        seen = _real_times(predictor.C, states)
        whitening = np.eye(outputs) - seen[:, :, inputs:]
        response = np.linalg.solve(whitening, predictor.D + seen[:, :, :inputs])
        states = _real_times(self._unmix.T, states)
        mean = np.mean(z[:, None] ** np.arange(self._stride), axis=1)[:, None, None]
        late = mean[:, 0] * z[:, None] ** (-self._stride * np.arange(1, self._lags + 1))

        # What the regressors do when an input drives the model, whose errors then stay zero.
        driven = np.zeros((len(z), len(self._factor), inputs), complex)
        driven[:, :order] = states[:, :, :inputs] + states[:, :, inputs:] @ response
        lagged = slice(order + 1, order + 1 + self._lags * (inputs + outputs))
        for channel in range(inputs):
            driven[:, lagged.start + channel : lagged.stop : inputs + outputs, channel] = (
                late * z[:, None] ** self._lead
            )
        if self._direct:
            driven[:, lagged.stop :] = np.eye(inputs)
        on_errors = self._coefficients[:, lagged].reshape(outputs, self._lags, -1)[:, :, inputs:]
        reference = (mean * np.eye(outputs) - np.tensordot(late, on_errors, (1, 1))) @ whitening
        reference -= _real_times(self._coefficients[:, :order], states[:, :, inputs:])
        colour = np.linalg.inv(reference)
        noise = np.sum((colour @ self._S) * colour.conj(), axis=2).real
        parts = np.ascontiguousarray(driven.swapaxes(0, 1)).reshape(len(self._factor), -1).view(float)
        leverage = np.sum(linalg.solve_triangular(self._factor, parts, lower=True, check_finite=False) ** 2, axis=0)
        scatter = np.sqrt(noise[:, :, None] * leverage.reshape(len(z), 1, inputs, 2).sum(axis=3))
        deviation = colour @ _real_times(self._coefficients, driven)
        turn = np.linalg.slogdet(reference / mean)[0] if refine else z
        return Comparison(response, deviation, scatter, noise * self._stride * abs(mean[:, 0]) ** 2, turn, angles)


def _real_times(matrix: Array, stack: ComplexArray) -> ComplexArray:
    """``matrix @ stack``, at half the cost of a complex product."""
    return np.asarray((matrix @ np.ascontiguousarray(stack).view(float)).view(complex))


def _clustering(errors: Array, lags: int) -> float:
    """How much more than its share the lagged errors explain by chance: 1, unless large errors come together."""
    power = errors**2 @ (1 / (np.einsum("ij,ij->j", errors, errors) + 1e-300))
    before = np.convolve(power, np.r_[0, np.ones(lags)])[: len(power)]
    return float(len(power) * (power @ before) / (power.sum() * before.sum() + 1e-300))


def _orthonormal(x: Array) -> tuple[Array, Array]:
    """Columns of unit variance that span those of `x`, in its place, and the map to them.

    One pass squares their range, so columns that are nearly dependent take a second.
    """
    unmix = np.eye(x.shape[1])
    for _ in range(2):
        gram = x.T @ x / len(x)
        step = linalg.lapack.dtrtri(_cholesky(gram).T)[0]
        x, unmix = linalg.blas.dtrmm(1.0, step, x.T, trans_a=True, overwrite_b=True).T, unmix @ step
        if _RIDGE * np.diagonal(gram) @ np.sum(step**2, axis=1) < _SKEW:
            break
    return x, unmix


def _cholesky(gram: Array) -> Array:
    return np.linalg.cholesky(gram + np.diag(_RIDGE * np.diagonal(gram) + 1e-30))


def _gram(x: Array, parts: list[Array], lags: int) -> Array:
    """Of the columns: `x`, a constant, the earlier rows of the parts, and their present one.

    Zeros stand before a part's first row: leaving those rows out could lose a blow.
    """
    order, channels = x.shape[1], parts[0].shape[1]
    cross = np.zeros((order + 1, (lags + 1) * channels))
    for states, part in zip(np.split(x, np.cumsum([*map(len, parts)])[:-1]), parts, strict=True):
        cross[:order] += lagged_products(states, part, lags + 1)
        cross[order:] += lagged_products(np.ones((len(part), 1)), part, lags + 1)
    own = np.zeros((order + 1, order + 1))
    own[:order, :order], own[order, order] = x.T @ x, len(x)
    gram = np.block([[own, cross], [cross.T, lagged_gram(parts, lags + 1)]])
    columns = np.r_[: order + 1, order + 1 + channels : len(gram), order + 1 : order + 1 + channels]
    return np.asarray(gram[np.ix_(columns, columns)])
