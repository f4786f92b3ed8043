"""Spikes in samples for which there is no model yet."""

import numpy as np
from scipy import ndimage

from streamid.analysis.segments import Segments, complete_rows
from streamid.arrays import Array, Mask
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import ObserverRegression
from streamid.identification.order import affordable_horizon

_OUTLYING = 8.0  # local standard deviations
_BLOCK = 64  # rows over which the local deviation is taken
_ROUNDS = 4  # large spikes hide smaller ones
_MOST = 0.02  # share of the rows; more are the signal's own character
_DRIVING = 0.2  # what the inputs take off the log det of the prediction error if they drive the outputs
_AFTER_IMPACT = 300  # rows in which an impact may explain an outlier, whatever the delay
_RIDGE = 1e-6


def find_spikes(z: Array, inputs: int) -> Mask:
    """Which readings of `z` (rows of inputs and outputs, NaN where missing) are spikes.

    An output's spike is a reading that a short regression on its past misses by far. An input's is one that stands
    far out, unless the rest of the input drives nothing: then it is an impact.
    """
    whole = complete_rows(z)
    spikes = np.zeros(z.shape, bool)
    if whole.sum() < 4 * _BLOCK:
        return spikes
    z = z - np.median(z[whole][:: len(z) // 1000 + 1], axis=0)
    spikes[:, :inputs] = _standing_out(z[:, :inputs]) > _OUTLYING
    try:
        if spikes.any() and _find_in_outputs(z, inputs, spikes, np.zeros(len(z), bool)) > _DRIVING:
            return spikes
        impacts = ndimage.maximum_filter1d(spikes[:, :inputs].any(axis=1), 2 * _AFTER_IMPACT)
        spikes[:] = False
        _find_in_outputs(z, inputs, spikes, impacts)
    except np.linalg.LinAlgError:
        spikes[:] = False
    return spikes


def _find_in_outputs(z: Array, inputs: int, spikes: Mask, spared: Mask) -> float:
    """Add the outputs' spikes to `spikes`; return how much the inputs explain without them all."""
    for _ in range(_ROUNDS):
        clean = np.where(spikes, np.nan, z)
        clean /= clean[complete_rows(clean)].std(axis=0) + 1e-300
        errors, driving = _regression_errors(clean, inputs)
        # Without noise the errors are rounding and ridge, which must not count.
        size = np.where(spared[:, None] | ~(abs(errors) > 0.02), 0, _standing_out(errors))
        rows = np.flatnonzero(size.max(axis=1) > _OUTLYING)
        rows = rows[np.diff(rows, prepend=-_BLOCK) > _BLOCK // 3]  # a spike also spoils the predictions after it
        if not 0 < len(rows) <= _MOST * len(z):
            break
        spikes[rows, inputs + size[rows].argmax(axis=1)] = True
    return driving


def _regression_errors(z: Array, inputs: int) -> tuple[Array, float]:
    """Each output's prediction error, and how much the inputs lower the log det of their covariance."""
    samples, outputs = Segments.cut(z, inputs), z.shape[1] - inputs
    lags = affordable_horizon(samples, int(np.clip(80 // z.shape[1], 4, 20)))
    if not (sums := LagSums.of(samples, lags)).count:
        raise np.linalg.LinAlgError("no unbroken samples")
    covariance = lagged_covariance(sums, samples)
    own = np.flatnonzero(np.arange(len(covariance)) % z.shape[1] >= inputs)
    full, alone = (
        ObserverRegression(covariance, inputs, outputs, _RIDGE),
        ObserverRegression(covariance[np.ix_(own, own)], 0, outputs, _RIDGE),
    )
    direct, *lagged = np.split(full.markov_parameters(lags), inputs + z.shape[1] * np.arange(lags), axis=1)
    z = z - samples.mean
    errors = z[:, inputs:] - z[:, :inputs] @ direct.T
    for lag, weights in enumerate(lagged, 1):
        errors[lag:] -= z[:-lag] @ weights.T
    errors[:lags] = np.nan
    driving = np.linalg.slogdet(alone.error_covariances()[-1])[1] - np.linalg.slogdet(full.error_covariances()[-1])[1]
    return errors, float(driving - inputs * outputs * (lags + 1) / sums.count)


def _standing_out(values: Array) -> Array:
    """Each value's size in standard deviations of its own block or the next to it, whichever is the livelier."""
    sizes = abs(np.nan_to_num(values, posinf=0, neginf=0))
    blocks = np.pad(sizes, ((0, -len(sizes) % _BLOCK), (0, 0)), "reflect").reshape(
        -(-len(sizes) // _BLOCK), _BLOCK, -1 if sizes.size else 0
    )
    deviations = np.partition(blocks, 2 * _BLOCK // 3, axis=1)[:, 2 * _BLOCK // 3]  # two thirds lie within one
    deviations = ndimage.maximum_filter1d(deviations, 3, axis=0)
    return np.asarray(sizes / (np.repeat(deviations, _BLOCK, axis=0)[: len(sizes)] + 1e-300))
