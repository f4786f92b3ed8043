"""Small dense arithmetic, where a call to numpy or LAPACK would cost more than its work."""

import math

import numpy as np

from streamid.arrays import Array
from streamid.kernels.jit import MATRIX, kernel

_SQUARINGS = 45  # a power that shows the decay of any pole that rounding can tell from the circle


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


@kernel(f"({MATRIX},)")
def moments(table: Array) -> tuple[Array, Array]:
    """Each column's mean and variance."""
    means, variances = np.empty(table.shape[1]), np.empty(table.shape[1])
    for j in range(table.shape[1]):
        total = squares = 0.0
        for k in range(len(table)):
            total += table[k, j]
        mean = total / len(table)
        for k in range(len(table)):
            squares += (table[k, j] - mean) ** 2
        means[j], variances[j] = mean, squares / len(table)
    return means, variances


@kernel("b1(f8[:, ::1])")
def decays(A: Array) -> bool:
    """Whether every eigenvalue lies inside the unit circle: just then, some power has a norm under 1."""
    for _ in range(_SQUARINGS):
        square, norm = np.zeros(A.shape), 0.0
        for i in range(len(A)):
            for k in range(len(A)):
                norm += A[i, k] ** 2
                for j in range(len(A)):
                    square[i, j] += A[i, k] * A[k, j]
        if not 1 <= norm < 1e100:
            return norm < 1
        A = square
    return False
