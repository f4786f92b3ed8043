"""A filter whose state matrix is in real modal form, and its sensitivities to its parameters.

The matrix is tridiagonal, and is passed as `bands`: three rows that hold the entries left of, on and right of the
diagonal. Samples come as unbroken segments laid end to end; `bounds` holds where each begins, and the total.
"""

import numpy as np

from streamid.arrays import Array, Indices
from streamid.kernels.jit import inlined, kernel

_NEGLIGIBLE = 1e-100  # a decaying state is cut off before it reaches the slow, subnormal numbers


@inlined
def _advance(bands: Array, before: Array, drive: Array, row: int, after: Array) -> None:
    """One step; `before` and `after` have a zero at each end."""
    for i in range(bands.shape[1]):
        value = bands[0, i] * before[i] + bands[1, i] * before[i + 1] + bands[2, i] * before[i + 2] + drive[row, i]
        after[i + 1] = value if abs(value) > _NEGLIGIBLE or value != value else 0.0


@kernel("void(f8[:, ::1], f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1])")
def run_forward(bands: Array, drive: Array, bounds: Indices, starts: Array, states: Array) -> None:
    """Fill `states` with ``x[k+1] = A x[k] + drive[k]``, each segment from its row of `starts`."""
    order = bands.shape[1]
    now, following = np.zeros(order + 2), np.zeros(order + 2)
    for segment in range(len(starts)):
        for i in range(order):
            now[i + 1] = starts[segment, i]
        for k in range(bounds[segment], bounds[segment + 1]):
            _advance(bands, now, drive, k, following)
            for i in range(order):
                states[k, i] = now[i + 1]
                now[i + 1] = following[i + 1]


@kernel("void(f8[:, ::1], f8[:, ::1], i8[::1], f8[:, ::1])")
def run_backward(bands: Array, drive: Array, bounds: Indices, totals: Array) -> None:
    """Fill each row of `totals` with the sum of ``A^j drive[start + j]`` over its segment."""
    order = bands.shape[1]
    for segment in range(len(totals)):
        now, following = np.zeros(order + 2), np.zeros(order + 2)
        for k in range(bounds[segment + 1] - 1, bounds[segment] - 1, -1):
            _advance(bands, now, drive, k, following)
            for i in range(order):
                now[i + 1] = following[i + 1]
        for i in range(order):
            totals[segment, i] = now[i + 1]


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def fill_signals(bands: Array, lead: Array, z: Array, states: Array, errors: Array, carry: Array, out: Array) -> None:
    """Fill `out` with the signals from which every sensitivity is combined (see `analysis.sensitivity`).

    Its columns: copies of the filter run free, driven by its own states, and driven at each block's `lead` state
    by each channel; then the states, the inputs, a one and the errors. `bands` is repeated once for each copy, and
    `carry` holds the copies' states between calls, with a zero at each end.
    """
    order, width, outputs = len(lead), bands.shape[1], errors.shape[1]
    inputs = z.shape[1] - outputs
    drive, following = np.zeros((1, width)), np.zeros(width + 2)
    for k in range(len(z)):
        for i in range(order):
            drive[0, order + i] = out[k, width + i] = states[k, i]
        for channel in range(width // order - 2):
            for i in range(order):
                drive[0, (channel + 2) * order + i] = lead[i] * z[k, channel]
        _advance(bands, carry, drive, 0, following)
        for i in range(width):
            out[k, i] = carry[i + 1]
            carry[i + 1] = following[i + 1]
        for i in range(inputs):
            out[k, width + order + i] = z[k, i]
        out[k, width + order + inputs] = 1.0
        for i in range(outputs):
            out[k, width + order + inputs + 1 + i] = errors[k, i]


@kernel("void(f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1], f8[:, ::1])")
def pair_terms(directions: Array, signals: Array, left: Indices, right: Indices, out: Array) -> None:
    """Fill `out` with the inner products of sensitivities, from the Gram matrices of their two factors.

    A row of `left` or `right` describes one sensitivity as two terms: (direction, signal, sign) twice.
    """
    for p in range(len(left)):
        for q in range(len(right)):
            total = 0.0
            for a in (0, 3):
                for b in (0, 3):
                    sign = left[p, a + 2] * right[q, b + 2]
                    total += sign * directions[left[p, a], right[q, b]] * signals[left[p, a + 1], right[q, b + 1]]
            out[p, q] = total
