"""The frequency response of a system in real modal form."""

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices
from streamid.kernels.jit import BLOCKS, MATRIX, kernel
from streamid.kernels.vector import LANES, load, multiply_add, spread, store


@kernel(f"c16[:, :, ::1]({BLOCKS}, {MATRIX}, {MATRIX}, {MATRIX}, f8[:])")
def frequency_response(
    first: Indices, last: Indices, poles: ComplexArray, B: Array, C: Array, D: Array, angles: Array
) -> ComplexArray:
    """``C inv(z I - A) B + D`` at each angle on the unit circle."""
    (outputs, inputs), count = D.shape, len(angles)
    out = np.empty((count, outputs, inputs), np.complex128)
    states = np.zeros((len(B), -(-inputs // LANES) * LANES), np.complex128)
    parts, sums = states.view(np.float64), np.empty((1, 2 * states.shape[1]))
    for k in range(count):
        z = complex(np.cos(angles[k]), np.sin(angles[k]))
        for block in range(len(poles)):
            one, other, own, crossed = first[block], last[block], z - poles[block].real, poles[block].imag
            size = own * own + crossed**2
            inverse = size.conjugate() * (1 / (size.real**2 + size.imag**2))  # a complex division could raise
            own, across = own * inverse, crossed * inverse
            for j in range(inputs):
                states[other, j] = own * B[other, j] - across * B[one, j]
                states[one, j] = own * B[one, j] + across * B[other, j]
        for i in range(outputs):
            for at in range(0, 2 * inputs, 2 * LANES):
                near = far = spread(0.0)
                for state in range(len(B)):
                    near = multiply_add(spread(C[i, state]), load(parts, state, at), near)
                    far = multiply_add(spread(C[i, state]), load(parts, state, at + LANES), far)
                store(sums, 0, at, near)
                store(sums, 0, at + LANES, far)
            for j in range(inputs):
                out[k, i, j] = complex(sums[0, 2 * j] + D[i, j], sums[0, 2 * j + 1])
    return out
