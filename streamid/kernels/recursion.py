"""Linear recursions that keep every row."""

from streamid.arrays import Array
from streamid.kernels.jit import kernel


@kernel("void(f8[:, ::1], f8[:, ::1])")
def accumulate(A: Array, x: Array) -> None:
    """``x[k] += A x[k-1]`` for each row in turn: `x` comes in as the first state and the drive of the others."""
    for k in range(1, len(x)):
        for i in range(len(A)):
            total = x[k, i]
            for j in range(len(A)):
                total += A[i, j] * x[k - 1, j]
            x[k, i] = total if abs(total) > 1e-200 else 0.0  # a long decay would reach the slow subnormal numbers


@kernel("void(f8[:, ::1], f8[:, ::1])")
def autoregress(weights: Array, z: Array) -> None:
    """``z[k] += weights [z[k-lags], ..., z[k-1]]`` for each row in turn, with zeros before the first."""
    flat, (channels, size) = z.ravel(), weights.shape
    for k in range(1, len(z)):
        past = flat[max(k * channels - size, 0) : k * channels]
        for i in range(channels):
            row, total = weights[i, size - len(past) :], 0.0
            for j in range(len(past)):
                total += row[j] * past[j]
            z[k, i] += total
