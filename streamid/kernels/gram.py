"""The first block row of the Gram matrix of lagged samples, one sample at a time."""

import math

from streamid.arrays import Array
from streamid.kernels.jit import kernel


@kernel("i8(f8[:, ::1], f8, f8[:, ::1], f8[::1])")
def accumulate(z: Array, sign: float, products: Array, sums: Array) -> int:
    """Add (`sign` 1) or remove (-1) each row of `z` that has a full, finite past in `z`; return how many.

    `products` is channels x (lags * channels): a row times itself and the rows before it, oldest first.
    """
    channels, width = products.shape
    lags = width // channels
    flat = z.reshape(z.size)
    count = unbroken = 0
    for k in range(len(z)):
        unbroken += 1
        for i in range(channels):
            if not math.isfinite(z[k, i]):
                unbroken = 0
        if unbroken < lags:
            continue
        count += 1
        past = flat[(k + 1) * channels - width : (k + 1) * channels]
        for i in range(channels):
            weight = sign * z[k, i]
            sums[i] += weight
            for j in range(width):
                products[i, j] += weight * past[j]
    return count
