"""The delay between inputs and outputs, in whole samples and of either sign."""

import numpy as np
from scipy import linalg, special

from streamid.analysis.excitation import is_flat
from streamid.analysis.segments import Segments
from streamid.arrays import Array
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import ObserverRegression
from streamid.identification.order import ROWS_PER_REGRESSOR, OrderSearch, longest_horizon, realiser_for

LONGEST_DELAY = 250
_RUN_UP = 10  # lags before the correlation's peak at which the response may begin
_LAGS = 30
_CHANCE = 1e-5  # that a lag at which nothing happens passes for the response's beginning
_MOST_ROWS, _MOST_OUTPUTS = 8000, 3  # plenty for one whole number
_LEAD_GAIN = np.log(1.5)  # in log det of the prediction error; feedback with fair dither gives far less


def choose_delay(samples: Segments, *, may_lead: bool = True) -> int:
    """The delay that makes the simplest model of these samples, which are as they were recorded.

    To a regression, feedback looks like outputs that lead. So a lead is believed only if the inputs have the flat
    spectrum of a test signal, which a controller's would not, and it explains much that nothing else can.
    """
    if not samples.inputs:
        return 0
    samples = _condensed(samples)
    reach = min(LONGEST_DELAY, int(np.diff(samples.bounds).max()) // 4)
    try:
        strength = _correlation_strength(samples, reach)
        onset = _onset(samples, max(int(strength[reach:].argmax()) - _RUN_UP, 0))
        peak = int(strength.argmax()) - reach
        if may_lead and peak < 0 and is_flat(samples.u):
            lead = _onset(samples, max(peak - _RUN_UP, -reach))
            if lead < 0 and _score(samples, lead)[0] < _score(samples, 0)[0] - _LEAD_GAIN * len(samples):
                return lead
        return 0 if onset < 1 else _least_that_fits(samples, onset)
    except np.linalg.LinAlgError:
        return 0


def _least_that_fits(samples: Segments, onset: int) -> int:
    """A response may begin too gently to be seen, so a shorter delay wins unless it is clearly worse."""
    delay, (score, margin) = onset, _score(samples, onset)
    if _score(samples, 0)[0] < score + margin:
        return 0
    # One step back fits as well if the plant has no direct term. Further steps must pay.
    while delay > max(onset - _RUN_UP, 1) and (shorter := _score(samples, delay - 1)[0]) < score + margin:
        delay, score, margin = delay - 1, shorter, 0.0
    return delay


def _score(samples: Segments, delay: int) -> tuple[float, float]:
    """The information criterion of a quick fit with this delay, and a difference in it that is not chance."""
    shifted = samples.delayed(delay)
    search = OrderSearch(realiser_for(shifted, longest_horizon(samples.z.shape[1]), 24), shifted, steps=6)
    search.try_orders([order := search.scan(), order - 1])
    search.try_pruning()
    best = search.best
    return best.cost * len(samples) / len(shifted) + search.penalty * best.predictor.order, search.penalty / 2


def _condensed(samples: Segments) -> Segments:
    samples = samples.liveliest(_MOST_ROWS)
    if samples.y.shape[1] <= _MOST_OUTPUTS:
        return samples
    strength, directions = np.linalg.eigh(samples.y.T @ samples.y / len(samples))
    y = samples.y @ directions[:, -_MOST_OUTPUTS:] / np.sqrt(strength[-_MOST_OUTPUTS:] + 1e-9)
    return Segments(np.hstack([samples.u, y]), samples.bounds, samples.inputs)


def _correlation_strength(samples: Segments, reach: int) -> Array:
    """For lags from `-reach` to `reach`, how strongly the news in the outputs follows the news in the inputs."""
    size = 1 << (len(samples) + reach).bit_length()
    u, y = (np.fft.rfft(_news(side, samples), size, axis=0) for side in (samples.u, samples.y))
    correlation = np.fft.irfft(y[:, :, None] * u.conj()[:, None], size, axis=0)[np.arange(-reach, reach + 1)]
    return np.asarray(np.sum(correlation**2, axis=(1, 2)))


def _news(channels: Array, samples: Segments) -> Array:
    """What the channels' own past does not predict, whitened."""
    count, lags = channels.shape[1], min(_LAGS // 2, int(np.diff(samples.bounds).max()) // 8)
    alone = Segments(np.ascontiguousarray(channels), samples.bounds, 0)
    regression = ObserverRegression(lagged_covariance(LagSums.of(alone, lags), alone), 0, count, ridge=1e-6)
    news = centred = channels - alone.mean
    for lag, weights in enumerate(np.split(regression.markov_parameters(lags), lags, axis=1), 1):
        news = news - np.roll(centred, lag, axis=0) @ weights.T
    news[np.minimum(samples.bounds[:-1, None] + np.arange(lags), len(news) - 1)] = 0
    return np.asarray(np.linalg.solve(np.linalg.cholesky(regression.error_covariances()[-1]), news.T).T)


def _onset(samples: Segments, earliest: int) -> int:
    """The shortest lag, from `earliest` on, at which the inputs add to what older samples tell of the outputs."""
    shifted, (inputs, channels) = samples.delayed(earliest), (samples.inputs, samples.z.shape[1])
    lags = min(_LAGS, len(shifted) // (ROWS_PER_REGRESSOR * channels), int(np.diff(shifted.bounds).max()) // 2)
    if lags < 2:
        return 0
    sums = LagSums.of(shifted, lags)
    at = np.arange((lags + 1) * channels).reshape(lags + 1, channels)
    order = np.r_[at[1:, inputs:].ravel(), at[::-1, :inputs].ravel(), at[0, inputs:]]
    covariance = lagged_covariance(sums, shifted)[np.ix_(order, order)]
    rows = linalg.cholesky(covariance + 1e-10 * np.eye(len(order)), lower=True)[inputs - channels :]
    explained, residual = rows[:, lags * (channels - inputs) : inputs - channels], rows[:, inputs - channels :]
    gains = np.sum(np.linalg.solve(residual, explained).reshape(channels - inputs, lags + 1, inputs) ** 2, axis=(0, 2))
    significant = (sums.count - len(order)) * gains[::-1] > special.chdtri(inputs * (channels - inputs), _CHANCE)
    return earliest + int(significant.argmax()) if significant.any() else 0
