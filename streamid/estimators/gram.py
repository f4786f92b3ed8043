"""The covariance of lagged samples, which is all that OKID needs of a record."""

import numpy as np
from scipy import linalg

from streamid.analysis.segments import Segments
from streamid.arrays import Array, Indices
from streamid.kernels.gram import accumulate

_RIDGE = 1e-11  # of each channel's variance; keeps the factor finite on noise-free or band-limited samples
_ROUNDED = 1e-9  # share of an output's variance under which rounding in the products would hide its innovation


def lagged_rows(z: Array, horizon: int) -> Array:
    """A view whose rows are ``[z[k], z[k-1], ..., z[k-horizon]]``, as rows x lags x channels."""
    return np.lib.stride_tricks.sliding_window_view(z, horizon + 1, axis=0).swapaxes(1, 2)[:, ::-1]


def lagged_covariance(samples: Segments, horizon: int) -> tuple[Array, int]:
    """The covariance of `lagged_rows`, and how many rows have that much of a past in their segment.

    The matrix is block Toeplitz but for the ends of each segment, so only its first block row is summed.
    """
    channels, lags = samples.z.shape[1], horizon + 1
    parts = [part - samples.mean for part in samples.parts() if len(part) >= lags]
    if not parts:
        raise np.linalg.LinAlgError("no unbroken samples")
    products, count = np.zeros((channels, lags * channels)), sum(len(part) - horizon for part in parts)
    for part in parts:
        accumulate(part, products)
    if not np.isfinite(products).all():
        raise np.linalg.LinAlgError("the samples are too large to square")
    heads, tails = np.array([part[:horizon][::-1] for part in parts]), np.array([part[:-lags:-1] for part in parts])
    sums = sum(part[horizon:].sum(axis=0) for part in parts)
    means = np.cumsum(np.vstack([sums, (heads - tails).sum(axis=0)]), axis=0).ravel() / count
    heads, tails = heads.reshape(len(parts), -1), tails.reshape(len(parts), -1)
    edges = heads.T @ heads - tails.T @ tails

    gram = np.empty((lags * channels, lags * channels))
    gram[:channels] = products.reshape(channels, lags, channels)[:, ::-1].reshape(channels, -1)
    gram[channels:, :channels] = gram[:channels, channels:].T
    for at in range(channels, len(gram), channels):
        gram[at : at + channels, channels:] = gram[at - channels : at, :-channels] + edges[at - channels : at]
    return gram / count - np.outer(means, means), count


def lagged_factor(samples: Segments, horizon: int, columns: Indices) -> tuple[Array, Array, int]:
    """The upper triangular factor of these `columns` of the covariance, the outputs last.

    Outputs that span many decades, as on a scanning stage, cannot be squared without losing the plant to rounding.
    The factor then comes from the rows themselves.

    Returns the factor, the same with a ridge that makes it safe to solve with, and the count of rows.
    """
    covariance, count = lagged_covariance(samples, horizon)
    covariance, outputs = covariance[np.ix_(columns, columns)], samples.y.shape[1]
    variance = abs(np.diagonal(covariance)) + 1e-30  # rounding can make that of a constant negative
    factor, failed = linalg.lapack.dpotrf(covariance + np.diag(_RIDGE * variance))
    if not failed and (np.diagonal(factor) ** 2 > _ROUNDED * variance)[-outputs:].all():
        return factor, factor, count
    root = lagged_root(samples, horizon, columns)
    return root, ridged(root, _RIDGE * np.minimum(variance, 1)), count


def lagged_root(samples: Segments, horizon: int, columns: Indices) -> Array:
    """That factor from the rows themselves: slower, but nothing is squared."""
    rows = np.concatenate([lagged_rows(part, horizon) for part in samples.parts() if len(part) > horizon])
    rows, padding = rows.reshape(len(rows), -1)[:, columns], np.zeros((len(columns), len(columns)))
    return np.asarray(np.linalg.qr(np.vstack([rows - rows.mean(axis=0), padding]), "r") / np.sqrt(len(rows)))


def ridged(factor: Array, ridge: Array) -> Array:
    """The upper triangular factor of ``factor' factor + diag(ridge)``."""
    return np.asarray(linalg.lapack.dtpqrt(len(ridge), min(len(ridge), 16), factor, np.diag(np.sqrt(ridge)))[0])
