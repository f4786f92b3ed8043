"""The delay between inputs and outputs, in whole samples and of either sign."""

import numpy as np
from scipy import special

from streamid.arrays import Array
from streamid.estimation.gram import lagged_factor
from streamid.estimation.okid import ROWS_PER_REGRESSOR, ObserverRegression, affordable_horizon
from streamid.estimation.preprocess.dataset import condensed
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.welch import power_density
from streamid.kernels.gram import lagged_combination

LONGEST_DELAY = 10_000
_SPAN = 8  # times the longest delay, that the rows must span
_GENTLE = 250  # lags before the correlation's peak that are searched for the onset
_RUN_UP = 10  # lags before the correlation's peak at which the response may begin
_LAGS = 30
_CHANCE = 1e-5  # that a lag at which nothing happens passes for the response's beginning
_ABSENT = 1e-6  # of an input's greatest density
_LEAD_GAIN = np.log(1.5)  # in log det of the prediction error; feedback with fair dither gives far less
_EMPTY = 0.01  # of an input's greatest density; by trial, dither leaves more, and a held signal or a blow a tenth of it
_WHITE_LAGS, _FALSE_COLOUR = 6, 1e-3  # of the test for whiteness


def response_onset(samples: Segments, *, may_lead: bool) -> int | None:
    """The lag at which a regression first sees the outputs respond; None if it sees that nowhere, or cannot resolve it.

    To a regression, feedback looks like outputs that lead. So a lead is believed only if the inputs have the
    spectrum of a test signal, which a controller's would not, and it explains much that nothing else can.
    """
    longest = int(np.diff(samples.bounds).max())
    reach = min(LONGEST_DELAY, longest // 4)
    try:
        samples = condensed(samples, _SPAN * reach)
        strength = _correlation_strength(samples, reach)
        peak = _first_peak(strength[reach:])
        earliest = max(peak - _GENTLE, 0)
        onset = _onset(samples, earliest, max(peak - earliest - _RUN_UP, 0))
        peak = _first_peak(strength[reach::-1])
        if may_lead and peak and strength[reach - peak] > strength[reach:].max() and _is_test_signal(samples.u):
            lead = _onset(samples, max(-peak - _RUN_UP, -reach), 0) or 0
            if lead < 0 and _unexplained(samples, lead) < _unexplained(samples, 0) - _LEAD_GAIN:
                return lead
        density = power_density(samples.u, min(128, len(samples) // 2))
        resolved = np.mean(density > _ABSENT * density.max(axis=0))
        return 0 if onset and onset * resolved < 0.9 else onset
    except np.linalg.LinAlgError:
        return None


def _first_peak(strength: Array) -> int:
    """A test signal that repeats has the same peak again in each period."""
    return int(np.argmax(strength >= 0.8 * strength.max()))


def _unexplained(samples: Segments, delay: int) -> float:
    shifted = samples.delayed(delay)
    errors = ObserverRegression.of(shifted, affordable_horizon(shifted, _LAGS)).error_covariances()[-1]
    return float(np.linalg.slogdet(errors)[1])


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


def _onset(samples: Segments, earliest: int, further: int) -> int | None:
    """The shortest lag, from `earliest` on, at which the inputs add to what older samples tell of the outputs.

    The inputs get so many `further` lags as reach the correlation's peak. None is skipped on that peak's word: it can
    be a scan's, and the gate never sees the lags that a delay has dropped.
    """
    shifted, (inputs, channels) = samples.delayed(earliest), (samples.inputs, samples.z.shape[1])
    lags = min(_LAGS, len(shifted) // (ROWS_PER_REGRESSOR * channels), int(np.diff(shifted.bounds).max()) // 2)
    if lags < 2:
        return None
    at = np.arange((lags + further + 1) * channels).reshape(-1, channels)
    order = np.r_[at[1 : lags + 1, inputs:].ravel(), at[::-1, :inputs].ravel(), at[0, inputs:]]
    _, factor, count = lagged_factor(shifted, lags + further, order)
    rows = factor.T[inputs - channels :]
    explained, residual = rows[:, lags * (channels - inputs) : inputs - channels], rows[:, inputs - channels :]
    gains = np.sum(np.linalg.solve(residual, explained).reshape(channels - inputs, len(at), inputs) ** 2, axis=(0, 2))
    significant = (count - len(order)) * gains[::-1] > special.chdtri(inputs * (channels - inputs), _CHANCE)
    return earliest + int(significant.argmax()) if significant.any() else None
