"""Products with lagged samples, which are read where they lie: a row's window is the run of numbers that it begins."""

from streamid.arrays import Array
from streamid.kernels.jit import kernel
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


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def combine(weights: Array, z: Array, out: Array) -> None:
    """Fill each row of `out` with `weights` times the window of `z` that begins in the same row."""
    flat, width = z.reshape(z.size), weights.shape[1]
    for k in range(len(out)):
        window = flat[k * z.shape[1] : k * z.shape[1] + width]
        for i in range(len(weights)):
            total = 0.0
            for j in range(width):
                total += weights[i, j] * window[j]
            out[k, i] = total
