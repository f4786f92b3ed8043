"""A model against a long regression on the same samples, frequency by frequency.

The regression predicts the model's errors from its states and from lagged inputs and errors (Ljung 1999, model error
modelling). Model and regression together are a reference that is nearly unbiased, also under feedback, and the
regression's covariance gives that reference's response a scatter (Ljung 1985). The states carry the long memory, so
few lags resolve sharp modes, and nothing large but the states is squared.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from streamid.arrays import Array, ComplexArray, Indices, by_channel
from streamid.estimation.gram import lagged_gram
from streamid.estimation.predictor import NOISE_FLOOR, Fit
from streamid.estimation.segments import Segments
from streamid.kernels.dense import moments
from streamid.kernels.gram import lagged_combination, lagged_products
from streamid.kernels.response import frequency_response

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
        order, outputs, signals = states.shape[1], channels - inputs, np.empty((len(samples), channels))
        for channel in range(inputs):
            signals[: len(samples) - lead, channel] = samples.z[lead:, channel] - samples.mean[channel]
        for channel in range(outputs):
            signals[:, inputs + channel] = fit.errors[:, channel]
        spans = [(max(start, since), stop - lead) for start, stop in pairwise(samples.bounds.tolist())]
        spans = [(start + (stop - start) % stride, stop) for start, stop in spans if stop - start >= stride]
        means = [_means(signals[start:stop], stride) for start, stop in spans]
        x, self._now = np.concatenate([states[start:stop:stride] for start, stop in spans]), np.concatenate(means)
        x -= np.ones(len(x)) @ x / len(x)
        self._x, self._unmix = _orthonormal(x)
        rows, (places, self._driven), now = len(x), _layout(order, inputs, outputs, lags, self._direct), order + 1
        gram, size = _gram(self._x, means, lags).take(places, 0), len(places)
        factor = _cholesky(gram.take(places, 1), rows * NOISE_FLOOR)
        self._coefficients = linalg.lapack.dpotrs(factor, gram[:, now + inputs : now + channels], lower=True)[0].T
        self._whiten = linalg.lapack.dtrtri(factor[self._driven :, self._driven :], lower=True)[0]
        weights, errors = np.zeros((outputs, gram.shape[1])), np.ascontiguousarray(self._now[:, inputs:])
        weights[:, places] = self._coefficients
        self._residual = errors - self._x @ weights[:, :order].T - weights[:, order]
        self._residual -= np.concatenate([lagged_combination(weights[:, now:], part) for part in means])
        floor, freedom = NOISE_FLOOR * np.eye(outputs), max(rows - size, 1)
        own, left = (lagged_products(each, each, 1) for each in (errors, self._residual))
        S = left / freedom + floor
        # The log of the model's error power over the reference's, beyond chance.
        self.gained = float(np.linalg.slogdet(own / rows + floor)[1] - np.linalg.slogdet(S)[1]) / outputs
        self.gained -= (
            max(_clustering(errors**2 @ (1 / (own.diagonal() + 1e-300)), lags) - 1, 0) * lags * outputs / rows
        )
        # Distortion is largest just where the samples teach most, as after a blow.
        leverage = np.einsum("ij,ij->i", self._x, self._x) + 1e-300
        swell = np.sqrt(np.maximum(leverage @ self._residual**2 / leverage.sum() * rows / freedom / S.diagonal(), 1))
        self._S = S * swell * swell[:, None]

    def distortion(self) -> float:
        """The share of the residual that squares and cubes of the inputs and the response explain, beyond chance."""
        predicted = self._x @ np.linalg.solve(self._unmix, self._predictor.C.T)
        u = by_channel(self._now[:, : min(self._predictor.D.shape[1], _DISTORTED_INPUTS)])
        signals = np.vstack([np.roll(u, self._lead // self._stride, 1), predicted[:, moments(predicted)[1].argmax()]])
        signals /= signals.std(axis=1, keepdims=True) + 1e-300
        squares = signals**2
        cubes = signals * (squares - np.mean(squares**2, axis=1, keepdims=True))
        powers = np.column_stack([*(squares - 1), *cubes])[:-1]
        gram = lagged_gram([powers], _DISTORTION_LAGS)
        cross = lagged_products(self._residual[1:], powers, _DISTORTION_LAGS)
        scores = linalg.solve_triangular(_cholesky(gram, 1.0), cross.T, lower=True, check_finite=False)
        share = np.sum(scores**2, axis=0) / (np.einsum("ij,ij->j", self._residual, self._residual) + 1e-300)
        return max(float(share.mean()) - 2 * len(scores) / len(self._now), 0.0)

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
        predictor, z, stride, lags = self._predictor, np.exp(1j * angles), self._stride, self._lags
        (outputs, inputs), order, count = predictor.D.shape, len(self._unmix), len(angles)
        on_errors = self._coefficients[:, 1 : self._driven].reshape(outputs, lags, outputs)
        on_driven = self._coefficients[:, self._driven :]
        # One response of the predictor gives its estimates and the regression's states.
        rows = np.concatenate([predictor.C, self._unmix.T])
        seen = frequency_response(*predictor.blocks, predictor.G, rows, np.zeros((len(rows), inputs + outputs)), angles)
        whitening, states = np.eye(outputs) - seen[:, :outputs, inputs:], seen[:, outputs:]
        response = np.linalg.solve(whitening, predictor.D + seen[:, :outputs, :inputs])
        mean = np.mean(z[:, None] ** np.arange(stride), axis=1)
        late = mean * np.cumprod(np.broadcast_to(z**-stride, (lags, count)), axis=0)

        # What the regressors do when an input drives the model, whose errors then stay zero.
        driven = np.zeros((on_driven.shape[1], count, inputs), complex)
        driven[:order] = (states[:, :, :inputs] + states[:, :, inputs:] @ response).swapaxes(0, 1)
        for channel in range(inputs):
            driven[order + channel : order + lags * inputs : inputs, :, channel] = late * z**self._lead
            driven[order + lags * inputs + channel :: inputs, :, channel] = 1
        parts = driven.reshape(len(driven), -1).view(float)
        lagged = (late.T @ on_errors.swapaxes(0, 1).reshape(lags, -1)).reshape(count, outputs, outputs)
        reference = (mean[:, None, None] * np.eye(outputs) - lagged) @ whitening
        reference -= (on_driven[:, :order] @ np.ascontiguousarray(states[:, :, inputs:]).view(float)).view(complex)
        colour = np.linalg.inv(reference)
        noise = np.sum((colour @ self._S) * colour.conj(), axis=2).real
        whitened = self._whiten @ parts
        leverage = np.einsum("ij,ij->j", whitened, whitened)
        scatter = np.sqrt(noise[:, :, None] * (leverage[::2] + leverage[1::2]).reshape(count, 1, inputs))
        deviation = colour @ (on_driven @ parts).view(complex).reshape(outputs, count, inputs).swapaxes(0, 1)
        turn = np.linalg.slogdet(reference / mean[:, None, None])[0] if refine else z
        return Comparison(response, deviation, scatter, noise * stride * abs(mean[:, None]) ** 2, turn, angles)


def _means(rows: Array, stride: int) -> Array:
    return rows if stride == 1 else np.full(stride, 1 / stride) @ rows.reshape(-1, stride, rows.shape[1])


@lru_cache(maxsize=64)
def _layout(order: int, inputs: int, outputs: int, lags: int, direct: bool) -> tuple[Indices, int]:
    """The regressors' places among the columns of `_gram`, and the first of those that an input drives.

    Those come last, so that their scatter needs only a corner of the Cholesky factor.
    """
    at = order + 1 + np.arange((lags + 1) * (inputs + outputs)).reshape(lags + 1, -1)
    places = [order], at[1:, inputs:], np.arange(order), at[1:, :inputs], at[0, : inputs * direct]
    return np.concatenate(places, axis=None), 1 + lags * outputs


def _clustering(power: Array, lags: int) -> float:
    """How much more than its share the lagged errors explain by chance: 1, unless large errors come together."""
    before = np.convolve(power[:-1], np.ones(lags))[: len(power) - 1]
    return float(len(power) * (power[1:] @ before) / (power.sum() * before.sum() + 1e-300))


def _orthonormal(x: Array) -> tuple[Array, Array]:
    """Columns of unit variance that span those of `x`, and the map to them.

    One pass squares their range, so columns that are nearly dependent take a second.
    """
    unmix = np.eye(x.shape[1])
    for _ in range(2):
        gram = lagged_products(x, x, 1) / len(x)
        power = gram.diagonal().copy()
        step = linalg.lapack.dtrtri(_cholesky(gram), lower=True)[0].T
        x, unmix = x @ step, unmix @ step
        if _RIDGE * power @ np.sum(step**2, axis=1) < _SKEW:
            break
    return x, unmix


def _cholesky(gram: Array, floor: float = 0.0) -> Array:
    """The lower factor, with a ridge, in the place of `gram`."""
    np.fill_diagonal(gram, (gram.diagonal() + floor) * (1 + _RIDGE) + 1e-30)
    factor, failed = linalg.lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the regressors are not finite")
    return np.asarray(factor)


def _gram(x: Array, parts: list[Array], lags: int) -> Array:
    """Of the columns: `x`, a constant, the present row of the parts, and their earlier ones.

    Zeros stand before a part's first row: leaving those rows out could lose a blow.
    """
    order, size, at = x.shape[1], x.shape[1] + 1 + (lags + 1) * parts[0].shape[1], 0
    gram, lagged = np.zeros((size, size)), slice(order + 1, None)
    for part in parts:
        gram[:order, lagged] += lagged_products(x[at : (at := at + len(part))], part, lags + 1)
        gram[order, lagged] += lagged_products(np.ones((len(part), 1)), part, lags + 1)[0]
    gram[:order, :order], gram[order, order] = lagged_products(x, x, 1), len(x)
    gram[lagged, : order + 1], gram[lagged, lagged] = gram[: order + 1, lagged].T, lagged_gram(parts, lags + 1)
    return gram
