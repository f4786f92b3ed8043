"""The covariance of lagged samples, which is all that OKID needs of a record."""

import numpy as np
from scipy import linalg

from streamid.analysis.segments import Segments
from streamid.arrays import Array, Indices
from streamid.kernels.gram import TILE, accumulate, combine

_RIDGE = 1e-11  # of each channel's variance; keeps the factor finite on noise-free or band-limited samples
_ROUNDED = 1e-9  # share of an output's variance under which rounding in the products would hide its innovation


def lagged_rows(z: Array, horizon: int) -> Array:
    """A view whose rows are ``[z[k], z[k-1], ..., z[k-horizon]]``, as rows x lags x channels."""
    return np.lib.stride_tricks.sliding_window_view(z, horizon + 1, axis=0).swapaxes(1, 2)[:, ::-1]


def lagged_products(left: Array, z: Array, lags: int) -> Array:
    """The sum of each row of `left` times ``[z[k], ..., z[k-lags+1]]``. Both end together; zeros come before `z`."""
    columns, channels = left.shape[1], z.shape[1]
    products = np.zeros([-(-size // tile) * tile for size, tile in zip((columns, lags * channels), TILE, strict=True)])
    accumulate(np.ascontiguousarray(left), _windowed(z, len(left) + lags - 1), products)
    return _reversed(products[:columns, : lags * channels], channels)


def lagged_combination(weights: Array, z: Array) -> Array:
    """For each row of `z`, `weights` times ``[z[k], z[k-1], ...]``; zeros come before `z`."""
    channels, out = z.shape[1], np.empty((len(z), len(weights)))
    combine(_reversed(weights, channels), _windowed(z, len(z) + weights.shape[1] // channels - 1), out)
    return out


def _windowed(z: Array, rows: int) -> Array:
    """The last so many rows, and spare ones into which a kernel may read."""
    out, kept = np.zeros((rows + TILE[1], z.shape[1])), min(rows, len(z))
    out[rows - kept : rows] = z[len(z) - kept :]
    return out


def _reversed(blocks: Array, channels: int) -> Array:
    return np.ascontiguousarray(blocks.reshape(len(blocks), -1, channels)[:, ::-1]).reshape(len(blocks), -1)


def block_toeplitz(first: Array, edges: Array) -> Array:
    """The symmetric matrix with this first block row, in which each step down a diagonal adds a block of `edges`."""
    channels, size = first.shape
    gram = np.empty((size, size))
    gram[:channels], gram[channels:, :channels] = first, first[:, channels:].T
    for at in range(channels, size, channels):
        gram[at : at + channels, channels:] = gram[at - channels : at, :-channels] + edges[at - channels : at]
    return gram


def lagged_gram(parts: list[Array], lags: int) -> Array:
    """The Gram matrix of ``[z[k], ..., z[k-lags+1]]`` over all rows of these parts, with zeros before each."""
    tails = np.array([_windowed(part, lags - 1)[: lags - 1][::-1].ravel() for part in parts])
    return block_toeplitz(np.sum([lagged_products(part, part, lags) for part in parts], axis=0), -tails.T @ tails)


def lagged_covariance(samples: Segments, horizon: int) -> tuple[Array, int]:
    """The covariance of `lagged_rows`, and how many rows have that much of a past in their segment.

    The matrix is block Toeplitz but for the ends of each segment, so only its first block row is summed.
    """
    lags = horizon + 1
    parts = [part - samples.mean for part in samples.parts() if len(part) >= lags]
    if not parts:
        raise np.linalg.LinAlgError("no unbroken samples")
    products = np.sum([lagged_products(part[horizon:], part, lags) for part in parts], axis=0)
    count = sum(len(part) - horizon for part in parts)
    if not np.isfinite(products).all():
        raise np.linalg.LinAlgError("the samples are too large to square")
    heads, tails = np.array([part[:horizon][::-1] for part in parts]), np.array([part[:-lags:-1] for part in parts])
    sums = sum(np.ones(len(part) - horizon) @ part[horizon:] for part in parts)
    means = np.cumsum(np.vstack([sums, (heads - tails).sum(axis=0)]), axis=0).ravel() / count
    heads, tails = heads.reshape(len(parts), -1), tails.reshape(len(parts), -1)
    gram = block_toeplitz(products, heads.T @ heads - tails.T @ tails)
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
