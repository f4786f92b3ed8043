"""The pieces of which Welch's method takes the transforms."""

import numpy as np

from streamid.arrays import Array
from streamid.kernels.jit import MATRIX, kernel


@kernel(f"f8[:, :, ::1]({MATRIX}, f8[::1], i8)")
def tapered_pieces(z: Array, taper: Array, step: int) -> Array:
    """Channels x pieces x rows, each less its mean. They begin `step` rows apart, and the last ends with `z`."""
    length = len(taper)
    if not 0 < length <= len(z):
        raise ValueError("a piece must fit in the samples")
    pieces, channel = np.empty((z.shape[1], (len(z) - length) // step + 1, length)), np.empty(len(z))
    for j in range(len(pieces)):
        for k in range(len(z)):
            channel[k] = z[k, j]
        for piece in range(pieces.shape[1]):
            rows, out, total = channel[(len(z) - length) % step + piece * step :], pieces[j, piece], 0.0
            for k in range(length):
                total += rows[k]
            for k in range(length):
                out[k] = (rows[k] - total / length) * taper[k]
    return pieces
