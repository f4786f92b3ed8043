"""A linear recursion that keeps every state."""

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
