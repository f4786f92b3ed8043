"""Spikes in samples for which there is no model yet."""

import numpy as np
from scipy import ndimage

from streamid.arrays import Array, Mask, by_channel
from streamid.estimation.okid import ObserverRegression, affordable_horizon
from streamid.estimation.preprocess.outliers import outlier_limit
from streamid.estimation.segments import Segments, complete_rows
from streamid.kernels.dense import moments
from streamid.kernels.gram import lagged_combination

_OUTLYING = 8.0  # local standard deviations
_HARMLESS = 0.25  # of an output's own deviation
_BLOCK = 64  # rows over which the local deviation is taken
_ROUNDS = 6  # large spikes hide smaller ones
_MOST = 0.02  # share of the rows; more are the signal's own character
_DRIVING = 0.2  # what the inputs take off the log det of the prediction error if they drive the outputs
_AFTER_IMPACT = 300  # rows in which an impact may explain an outlier, whatever the delay
_RESPONSE = 4.0  # the factor by which an impact raises some output's level
_RINGING = 2.0  # the same in the first rows after an outlier, which the median of a spike's never reaches
_RIDGE = 1e-6


def find_spikes(z: Array, inputs: int) -> Mask:
    """Which readings of `z` (rows of inputs and outputs, NaN where missing) are spikes.

    An output's spike is a reading that a short regression on its past misses by far. An input's is one that stands
    far out, unless the rest of the input drives nothing: then it is an impact.
    """
    spikes = np.zeros(z.shape, bool)
    if complete_rows(z).sum() < 4 * _BLOCK:
        return spikes
    z = _centred(z)
    struck = find_impacts(z, inputs)
    sizes = abs(z[:, :inputs])
    rare = sizes > 3 * np.nanquantile(sizes, 1 - _MOST, axis=0) if inputs else False  # so not the level after a step
    outlying = (_standing_out(z[:, :inputs]) > _OUTLYING) & rare
    spikes[:, :inputs] = outlying & ~struck.any()
    try:
        if spikes.any() and _find_in_outputs(z, inputs, spikes, struck) > _DRIVING:
            return spikes
        impacts = struck | ndimage.maximum_filter1d(outlying.any(axis=1), 2 * _AFTER_IMPACT)
        spikes[:] = False
        _find_in_outputs(z, inputs, spikes, impacts)
    except np.linalg.LinAlgError:
        spikes[:] = False
    return spikes


def find_impacts(z: Array, inputs: int) -> Mask:
    """The rows around each input reading that stands far out and after which the outputs move far more than before."""
    z, struck = _centred(z), np.zeros(len(z), bool)
    for row in np.flatnonzero((_standing_out(z[:, :inputs]) > _OUTLYING).any(axis=1)).tolist():
        if not struck[row]:
            struck[max(row - _BLOCK, 0) : row + _AFTER_IMPACT] |= _rings(z[:, inputs:], row, _AFTER_IMPACT, _RESPONSE)
    return struck


def _rings(y: Array, row: int, rows: int, factor: float) -> bool:
    """Whether some output's level in so many rows from this one is that many times what it was."""
    around = y[max(row - _BLOCK, 0) : row], y[row : row + rows]
    before, after = (np.median(abs(np.nan_to_num(part)), axis=0) if len(part) else 0 for part in around)
    return bool(np.any(after > factor * before))


def _find_in_outputs(z: Array, inputs: int, spikes: Mask, spared: Mask) -> float:
    """Add the outputs' spikes to `spikes`; return how much the inputs explain without them all."""
    gross = _standing_out(z[:, inputs:]) > _OUTLYING
    fruitless, driving = 0, 0.0
    for turn in range(_ROUNDS):
        clean = np.where(spikes, np.nan, z)
        whole = complete_rows(clean)
        spread = np.sqrt(moments(clean.compress(whole, axis=0))[1])
        # The rows just after a missing one cannot be predicted, so every other turn runs backwards in time.
        way = slice(None, None, -1 if turn % 2 else 1)
        errors, gain = _regression_errors(clean[way] / np.where(spread > 0, spread, 1), inputs)
        driving = driving if turn % 2 else gain
        size = _standing_out(errors)
        limit = np.maximum(outlier_limit(size), _OUTLYING)
        size[spared[way, None] | ~(abs(errors) > _HARMLESS)] = 0
        rows = np.flatnonzero((size > limit).any(axis=1))
        rows = rows[np.diff(rows, prepend=-_BLOCK) > _BLOCK // 3]  # a spike also spoils the predictions after it
        if not inputs:  # a blow that nobody measured is missed by as much, but the structure rings on
            forward = np.arange(len(z))[way][rows]
            rows = rows[[not _rings(z, row, _BLOCK // 2, _RINGING) for row in forward]]
        fruitless = 0 if len(rows) else fruitless + 1
        if len(rows) > _MOST * len(z) or fruitless == (1 if whole.all() else 2):
            break
        spikes[way][rows, inputs + size[rows].argmax(axis=1)] = True
        spikes[:, inputs:] |= gross & ndimage.maximum_filter1d(spikes.any(axis=1), 7)[:, None]
    return driving


def _regression_errors(z: Array, inputs: int) -> tuple[Array, float]:
    """Each output's prediction error, and how much the inputs lower the log det of their covariance."""
    samples, outputs = Segments.cut(z, inputs), z.shape[1] - inputs
    lags = affordable_horizon(samples, int(np.clip(80 // z.shape[1], 4, 20)))
    alone = Segments(np.ascontiguousarray(samples.y), samples.bounds, 0)
    full, own = (ObserverRegression.of(each, lags).with_ridge(_RIDGE) for each in (samples, alone))
    direct, lagged = np.split(full.markov_parameters(lags), [inputs], axis=1)
    errors = lagged_combination(np.hstack([-direct, np.eye(outputs), -lagged]), z - samples.mean)
    errors[:lags] = np.nan
    driving = np.linalg.slogdet(own.error_covariances()[-1])[1] - np.linalg.slogdet(full.error_covariances()[-1])[1]
    return errors, float(driving - inputs * outputs * (lags + 1) / full.rows)


def _centred(z: Array) -> Array:
    whole = np.flatnonzero(complete_rows(z))
    return z - np.median(z[whole[:: len(whole) // 1000 + 1]], axis=0)


def _standing_out(values: Array) -> Array:
    """Each value's size in standard deviations of its own block or the next to it, whichever is the livelier."""
    sizes, count = by_channel(abs(values)), -(-len(values) // _BLOCK)
    sizes[~np.isfinite(sizes)] = 0
    blocks = np.pad(sizes, ((0, 0), (0, count * _BLOCK - len(values))), "reflect").reshape(len(sizes), count, _BLOCK)
    deviations = ndimage.maximum_filter1d(np.sort(blocks)[:, :, 2 * _BLOCK // 3], 3)  # two thirds lie within one
    return np.asarray((sizes / (np.repeat(deviations, _BLOCK, axis=1)[:, : len(values)] + 1e-300)).T)
