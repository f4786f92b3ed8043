"""Products with lagged samples, which are read where they lie: a row's window is the run of numbers that it begins."""

import numpy as np

from streamid.arrays import Array
from streamid.kernels.jit import MATRIX, kernel
from streamid.kernels.vector import LANES, load, multiply_add, spread, store

TILE = (4, 2 * LANES)  # of the products, held in registers
_ROWS = 256  # taken at a time, so that they stay in the cache


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def accumulate(left: Array, z: Array, products: Array) -> None:
    """Add each row of `left` times the window of `z` that begins in the same row.

    `products` is padded to whole tiles, and `z` must reach to the end of the last window, padding included.
    """
    last = left.shape[1] - 1
    for begin in range(0, len(left), _ROWS):
        for i in range(0, len(products), TILE[0]):
            second, third, fourth = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            for j in range(0, products.shape[1], TILE[1]):
                far = j + LANES
                a, b, c, d = (
                    load(products, i, j),
                    load(products, i + 1, j),
                    load(products, i + 2, j),
                    load(products, i + 3, j),
                )
                e, f = load(products, i, far), load(products, i + 1, far)
                g, h = load(products, i + 2, far), load(products, i + 3, far)
                for k in range(max(begin, 0), min(begin + _ROWS, len(left))):
                    one, other = load(z, k, j), load(z, k, far)
                    weight = spread(left[k, i])
                    a, e = multiply_add(weight, one, a), multiply_add(weight, other, e)
                    weight = spread(left[k, second])
                    b, f = multiply_add(weight, one, b), multiply_add(weight, other, f)
                    weight = spread(left[k, third])
                    c, g = multiply_add(weight, one, c), multiply_add(weight, other, g)
                    weight = spread(left[k, fourth])
                    d, h = multiply_add(weight, one, d), multiply_add(weight, other, h)
                for row, near_sum, far_sum in ((i, a, e), (i + 1, b, f), (i + 2, c, g), (i + 3, d, h)):
                    store(products, row, j, near_sum)
                    store(products, row, far, far_sum)


@kernel("f8[:, ::1](i8, i8)")
def whole_tiles(rows: int, columns: int) -> Array:
    """Zeros for at least so many products."""
    return np.zeros((-(-rows // TILE[0]) * TILE[0], -(-columns // TILE[1]) * TILE[1]))


@kernel(f"f8[:, ::1]({MATRIX}, i8)")
def _windowed(z: Array, rows: int) -> Array:
    """The last so many rows, with zeros before `z`, and spare rows into which `accumulate` may read."""
    out = np.zeros((rows + TILE[1], z.shape[1]))
    for back in range(1, min(rows, len(z)) + 1):
        for j in range(z.shape[1]):
            out[max(rows - back, 0), j] = z[max(len(z) - back, 0), j]
    return out


@kernel(f"f8[:, ::1]({MATRIX}, i8)")
def _reversed(blocks: Array, channels: int) -> Array:
    out: Array = np.empty(blocks.shape)
    for i in range(len(out)):
        for at in range(0, out.shape[1], channels):
            for j in range(channels):
                out[i, at + j] = blocks[i, out.shape[1] - channels - at + j]
    return out


@kernel(f"f8[:, ::1](f8[:, ::1], {MATRIX}, i8)")
def lagged_products(left: Array, z: Array, lags: int) -> Array:
    """The sum of each row of `left` times ``[z[k], ..., z[k-lags+1]]``. Both end together; zeros come before `z`."""
    products = whole_tiles(left.shape[1], lags * z.shape[1])
    accumulate(left, _windowed(z, len(left) + lags - 1), products)
    return _reversed(products[: left.shape[1], : lags * z.shape[1]], z.shape[1])


@kernel(f"f8[:, ::1]({MATRIX}, {MATRIX})")
def lagged_combination(weights: Array, z: Array) -> Array:
    """For each row of `z`, `weights` times ``[z[k], z[k-1], ...]``; zeros come before `z`."""
    channels, width, out = z.shape[1], weights.shape[1], np.empty((len(z), len(weights)))
    forward, flat = _reversed(weights, channels), _windowed(z, len(z) + width // channels - 1).ravel()
    for k in range(len(out)):
        window = flat[k * channels : k * channels + width]
        for i in range(len(forward)):
            total = 0.0
            for j in range(width):
                total += forward[i, j] * window[j]
            out[k, i] = total
    return out


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1])")
def block_toeplitz(first: Array, edges: Array) -> Array:
    """The symmetric matrix with this first block row, in which each step down a diagonal adds a block of `edges`."""
    channels, size = first.shape
    gram = np.empty((size, size))
    for i in range(channels):
        for j in range(size):
            gram[j, i] = gram[i, j] = first[i, j]
    for i in range(size - channels):
        above, edge, row = gram[i], edges[i], gram[i + channels, channels:]
        for j in range(size - channels):
            row[j] = above[j] + edge[j]
    return gram
