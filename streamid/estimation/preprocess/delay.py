"""The delay between inputs and outputs, in whole samples and of either sign."""

import numpy as np
from scipy import special

from streamid.arrays import Array
from streamid.estimation.gram import lagged_factor
from streamid.estimation.noise.order import ROWS_PER_REGRESSOR, quick_search
from streamid.estimation.okid import ObserverRegression
from streamid.estimation.preprocess.dataset import condensed
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.welch import power_density
from streamid.kernels.gram import lagged_combination

LONGEST_DELAY = 250
_RUN_UP = 10  # lags before the correlation's peak at which the response may begin
_LAGS = 30
_CHANCE = 1e-5  # that a lag at which nothing happens passes for the response's beginning
_ABSENT = 1e-6  # of an input's greatest density
_LEAD_GAIN = np.log(1.5)  # in log det of the prediction error; feedback with fair dither gives far less
_EMPTY = 0.01  # of an input's greatest density; by trial, dither leaves more, and a held signal or a blow a tenth of it
_WHITE_LAGS, _FALSE_COLOUR = 6, 1e-3  # of the test for whiteness


def choose_delay(samples: Segments, *, may_lead: bool, feedthrough: bool) -> int:
    """The delay that makes the simplest model of these samples, which are as they were recorded.

    To a regression, feedback looks like outputs that lead. So a lead is believed only if the inputs have the
    spectrum of a test signal, which a controller's would not, and it explains much that nothing else can.
    """
    if not samples.inputs:
        return 0
    samples = condensed(samples)
    reach = min(LONGEST_DELAY, int(np.diff(samples.bounds).max()) // 4)
    try:
        strength = _correlation_strength(samples, reach)
        onset = _onset(samples, 0, max(int(strength[reach:].argmax()) - _RUN_UP, 0))
        peak = int(strength.argmax()) - reach
        if may_lead and feedthrough and peak < 0 and _is_test_signal(samples.u):
            lead = _onset(samples, max(peak - _RUN_UP, -reach), 0)
            if lead < 0 and _score(samples, lead)[0] < _score(samples, 0)[0] - _LEAD_GAIN * len(samples):
                return lead
        density = power_density(samples.u, min(128, len(samples) // 2))
        if onset * np.mean(density > _ABSENT * density.max(axis=0)) < 0.9:  # less than a smooth input can resolve
            return 0
        delay = _least_that_fits(samples, onset)
        return delay if feedthrough else min(delay, onset - 1)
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
    search = quick_search(shifted, feedthrough=True)
    best = search.best
    chance = search.penalty * (0.5 + search.description() - best.predictor.order)  # more, if the fit lacks dynamics
    return best.cost * len(samples) / len(shifted) + search.penalty * best.predictor.order, chance


def _is_test_signal(u: Array) -> bool:
    """Whether each input is white, or level across a band and absent elsewhere.

    Feedback on top of dither makes a low hump on a floor. That is level to the eye, but it is neither.
    """
    slack = np.exp(0.25 + 4.5 * np.sqrt(64 / len(u)))  # the estimate's own scatter
    densities = power_density(u, min(128, len(u) // 2))
    for density in densities[2:-1].T:
        strong = np.flatnonzero(density > np.sum(density**2) / np.sum(density) / np.sqrt(slack))
        band = density[strong[0] : strong[-1] + 1] if len(strong) else strong
        if len(band) < 10 or band.max() > slack * np.median(band) or band.min() < np.median(band) / slack:
            return False
    floored = densities[1:].min(axis=0) > _EMPTY * densities.max(axis=0) / np.sqrt(slack)
    return not floored.any() or _is_white(u[:, floored])


def _is_white(u: Array) -> bool:
    """The portmanteau test, in the form that allows for a changing level (Diebold 1986)."""
    u = u - u.mean(axis=0)
    products = [u[lag:] * u[:-lag] for lag in range(1, _WHITE_LAGS + 1)]
    statistic = np.sum([each.sum(axis=0) ** 2 / (np.sum(each**2, axis=0) + 1e-300) for each in products])
    return bool(statistic < special.chdtri(_WHITE_LAGS * u.shape[1], _FALSE_COLOUR))


def _correlation_strength(samples: Segments, reach: int) -> Array:
    """For lags from `-reach` to `reach`, how strongly the news in the outputs follows the news in the inputs."""
    size = 1 << (len(samples) + reach).bit_length()
    u, y = (np.fft.rfft(_news(side, samples), size, axis=0) for side in (samples.u, samples.y))
    correlation = np.fft.irfft(y[:, :, None] * u.conj()[:, None], size, axis=0)[np.arange(-reach, reach + 1)]
    return np.asarray(np.sum(correlation**2, axis=(1, 2)))


def _news(channels: Array, samples: Segments) -> Array:
    """What the channels' own past does not predict, whitened."""
    lags = min(_LAGS // 2, int(np.diff(samples.bounds).max()) // 8)
    alone = Segments(np.ascontiguousarray(channels), samples.bounds, 0)
    regression = ObserverRegression.of(alone, lags).with_ridge(1e-6)
    weights = np.hstack([np.eye(channels.shape[1]), -regression.markov_parameters(lags)])
    news = lagged_combination(weights, channels - alone.mean)
    news[np.minimum(samples.bounds[:-1, None] + np.arange(lags), len(news) - 1)] = 0
    return np.asarray(np.linalg.solve(np.linalg.cholesky(regression.error_covariances()[-1]), news.T).T)


def _onset(samples: Segments, earliest: int, further: int) -> int:
    """The shortest lag, from `earliest` on, at which the inputs add to what older samples tell of the outputs.

    The inputs get so many `further` lags as reach the correlation's peak. None is skipped on that peak's word: it can
    be a scan's, and the gate never sees the lags that a delay has dropped.
    """
    shifted, (inputs, channels) = samples.delayed(earliest), (samples.inputs, samples.z.shape[1])
    lags = min(_LAGS, len(shifted) // (ROWS_PER_REGRESSOR * channels), int(np.diff(shifted.bounds).max()) // 2)
    if lags < 2:
        return 0
    at = np.arange((lags + further + 1) * channels).reshape(-1, channels)
    order = np.r_[at[1 : lags + 1, inputs:].ravel(), at[::-1, :inputs].ravel(), at[0, inputs:]]
    _, factor, count = lagged_factor(shifted, lags + further, order)
    rows = factor.T[inputs - channels :]
    explained, residual = rows[:, lags * (channels - inputs) : inputs - channels], rows[:, inputs - channels :]
    gains = np.sum(np.linalg.solve(residual, explained).reshape(channels - inputs, len(at), inputs) ** 2, axis=(0, 2))
    significant = (count - len(order)) * gains[::-1] > special.chdtri(inputs * (channels - inputs), _CHANCE)
    return earliest + int(significant.argmax()) if significant.any() else 0
