"""A fixed-gain observer in any state basis."""

import numpy as np

from streamid.arrays import Array
from streamid.kernels.finite import is_finite
from streamid.kernels.jit import kernel


@kernel("void(" + "f8[:, ::1], " * 7 + "f8[::1], f8[:, ::1])")
def run_observer(A: Array, B: Array, C: Array, D: Array, K: Array, u: Array, y: Array, x: Array, out: Array) -> None:
    """Write the one-step predictions of `y` to `out`, advancing `x`. A row of `y` with a NaN corrects nothing."""
    states, inputs = B.shape
    outputs = len(C)
    error, following = np.empty(outputs), np.empty(states)
    for k in range(len(u)):
        complete = True
        for i in range(outputs):
            total = 0.0
            for j in range(states):
                total += C[i, j] * x[j]
            for j in range(inputs):
                total += D[i, j] * u[k, j]
            out[k, i] = total
            error[i] = y[k, i] - total
            complete = complete and is_finite(y[k, i])
        for i in range(states):
            total = 0.0
            for j in range(states):
                total += A[i, j] * x[j]
            for j in range(inputs):
                total += B[i, j] * u[k, j]
            if complete:
                for j in range(outputs):
                    total += K[i, j] * error[j]
            following[i] = total
        for i in range(states):
            x[i] = following[i]
