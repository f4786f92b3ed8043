"""The first block row of the Gram matrix of lagged samples."""

from streamid.arrays import Array
from streamid.kernels.jit import kernel


@kernel("void(f8[:, ::1], f8[:, ::1])")
def accumulate(z: Array, products: Array) -> None:
    """Add each row of `z` that has a full past in `z`.

    `products` is channels x (lags * channels): a row times itself and the rows before it, oldest first.
    """
    channels, width = products.shape
    flat = z.reshape(z.size)
    for k in range(width // channels - 1, len(z)):
        past = flat[(k + 1) * channels - width : (k + 1) * channels]
        for i in range(channels):
            weight = z[k, i]
            for j in range(width):
                products[i, j] += weight * past[j]
