"""The covariance of lagged samples, which is all that OKID needs of a record."""

import numpy as np
from scipy import linalg

from streamid.arrays import Array, Indices
from streamid.estimation.segments import Segments
from streamid.kernels.gram import block_toeplitz, lagged_products

_RIDGE = 1e-11  # of each channel's variance; keeps the factor finite on noise-free or band-limited samples
_ROUNDED = 1e-9  # share of an output's variance under which rounding in the products would hide its innovation


def lagged_rows(z: Array, horizon: int) -> Array:
    """A view whose rows are ``[z[k], z[k-1], ..., z[k-horizon]]``, as rows x lags x channels."""
    return np.lib.stride_tricks.sliding_window_view(z, horizon + 1, axis=0).swapaxes(1, 2)[:, ::-1]


def lagged_gram(parts: list[Array], lags: int) -> Array:
    """The Gram matrix of ``[z[k], ..., z[k-lags+1]]`` over all rows of these parts, with zeros before each."""
    tails = np.zeros((len(parts), (lags - 1) * parts[0].shape[1]))
    for tail, part in zip(tails, parts, strict=True):
        tail[: part[:-lags:-1].size] = part[:-lags:-1].ravel()
    first = np.sum([lagged_products(part, part, lags) for part in parts], axis=0)
    return block_toeplitz(first, -tails.T @ tails)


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
    gram /= count
    return linalg.blas.dger(-1.0, means, means, a=gram.T, overwrite_a=True).T, count


def lagged_factor(samples: Segments, horizon: int, columns: Indices) -> tuple[Array, Array, int]:
    """The upper triangular factor of these `columns` of the covariance, the outputs last.

    Outputs that span many decades, as on a scanning stage, cannot be squared without losing the plant to rounding.
    The factor then comes from the rows themselves.

    Returns the factor, the same with a ridge that makes it safe to solve with, and the count of rows.
    """
    covariance, count = lagged_covariance(samples, horizon)
    covariance, outputs = covariance.take(columns, 0).take(columns, 1), samples.y.shape[1]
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
