"""Small dense arithmetic for other kernels, where a call to LAPACK would cost more than its work."""

import math

from streamid.arrays import Array
from streamid.kernels.jit import kernel


@kernel("f8(f8[:, ::1], f8[:, ::1])")
def solve_symmetric(A: Array, B: Array) -> float:
    """Overwrite `B` with ``inv(A) B``, spoiling the positive definite `A`, and return the log of its determinant."""
    size, log_determinant = len(A), 0.0
    for i in range(size):
        log_determinant += math.log(abs(A[i, i]))
        for below in range(i + 1, size):
            factor = A[i, below] / A[i, i]
            for j in range(below, size):
                A[below, j] -= factor * A[i, j]
            for j in range(B.shape[1]):
                B[below, j] -= factor * B[i, j]
    for i in range(size - 1, -1, -1):
        for j in range(B.shape[1]):
            total = B[i, j]
            for below in range(i + 1, size):
                total -= A[i, below] * B[below, j]
            B[i, j] = total / A[i, i]
    return log_determinant
