"""The step of the generalised identifying filter (Best 2015, eq. 11-14), with sparse Jacobians.

`z` holds the states, then the parameters that `P` covers, then zeros up to P's padded size, then the fixed
parameters. Each row of the two Jacobians is a short list of columns and coefficients; a fixed parameter's column
is one of the zero rows of `P`, and rows of the identity pad the states' Jacobian to whole vectors.
 The noise is in innovation form: `e` enters the outputs, and ``K e`` the states.
"""

import math

from streamid.arrays import Array, Indices
from streamid.kernels.finite import is_finite
from streamid.kernels.jit import inlined, kernel
from streamid.kernels.vector import LANES, load, multiply_add, spread, store, transpose

_LOST = 2.0**52  # a variance whose rounding is as large as that of the outputs, which is 1
_NEAR = 1e-3  # up to which four terms of the exponential series are exact to rounding


@inlined
def _combine_rows(P: Array, columns: Indices, coefficients: Array, width: int, out: Array) -> None:
    """out = J P for a sparse J, in at least the first `width` columns."""
    broad = width - width % (4 * LANES)  # four sums at a time hide the latency of each
    for i in range(len(columns)):
        for at in range(0, broad, 4 * LANES):
            a = b = c = d = spread(0.0)
            for term in range(columns.shape[1]):
                weight, row = spread(coefficients[i, term]), columns[i, term]
                a, b = multiply_add(weight, load(P, row, at), a), multiply_add(weight, load(P, row, at + LANES), b)
                c = multiply_add(weight, load(P, row, at + 2 * LANES), c)
                d = multiply_add(weight, load(P, row, at + 3 * LANES), d)
            store(out, i, at, a)
            store(out, i, at + LANES, b)
            store(out, i, at + 2 * LANES, c)
            store(out, i, at + 3 * LANES, d)
        for at in range(broad, width, 2 * LANES):
            a = b = spread(0.0)
            for term in range(columns.shape[1]):
                weight, row = spread(coefficients[i, term]), columns[i, term]
                a, b = multiply_add(weight, load(P, row, at), a), multiply_add(weight, load(P, row, at + LANES), b)
            store(out, i, at, a)
            store(out, i, at + LANES, b)


@inlined
def _sparse_dot(columns: Indices, coefficients: Array, i: int, dense: Array, j: int) -> float:
    """Row `i` of a sparse matrix times row `j` of a dense one."""
    total = 0.0
    for term in range(columns.shape[1]):
        total += coefficients[i, term] * dense[j, columns[i, term] & 0xFFFFFFFF]  # the mask spares a sign check
    return total


@inlined
def _innovate(z: Array, places: Indices, u: Array, y: Array, k: int, learning: float, H: Array, errors: Array) -> None:
    """The prediction errors of sample `k` and the coefficients of the output Jacobian."""
    inputs = u.shape[1]
    order = (places.shape[1] - inputs - 1) // 2
    for i in range(len(places)):
        estimate = z[0, places[i, -1]]
        for j in range(order):
            H[i, j], H[i, order + j] = z[0, places[i, order + j]], learning * z[0, j]
            estimate += H[i, j] * z[0, j]
        for j in range(inputs):
            H[i, 2 * order + j] = learning * u[k, j] if is_finite(u[k, j]) else 0.0
            estimate += z[0, places[i, 2 * order + j]] * u[k, j]
        H[i, -1] = learning
        errors[k, i] = y[k, i] - estimate


@inlined
def _whiten(columns: Indices, H: Array, S: Array, errors: Array, k: int, U: Array, V: Array) -> float:
    """Take the outputs one at a time, so that the update of P becomes ``- U' U``.

    `U` comes in as ``H P``. `V` becomes the matching factor of the noise `e`, with the whitened error in its last
    column. Returns the mean square of the whitened errors: NaN if none was usable, and infinite if P is not
    positive or has diverged.
    """
    outputs = len(S)
    power, used = 0.0, 0
    for i in range(outputs):
        usable = is_finite(errors[k, i])
        for j in range(outputs):
            V[i, j] = S[i, j] if usable else 0.0
        V[i, outputs] = errors[k, i] if usable else 0.0
        weight = 0.0
        if usable:
            for earlier in range(i):
                overlap = _sparse_dot(columns, H, i, U, earlier) + V[earlier, i]
                for at in range(0, U.shape[1], LANES):
                    store(U, i, at, multiply_add(spread(-overlap), load(U, earlier, at), load(U, i, at)))
                for j in range(outputs + 1):
                    V[i, j] -= overlap * V[earlier, j]
            variance = _sparse_dot(columns, H, i, U, i) + V[i, i]
            if not 0 < variance < _LOST:
                return math.inf
            weight = 1 / math.sqrt(variance)
            used += 1
        for at in range(0, U.shape[1], LANES):
            store(U, i, at, multiply_add(spread(weight), load(U, i, at), spread(0.0)))
        for j in range(outputs + 1):
            V[i, j] *= weight
        power += V[i, outputs] ** 2
    return power / used if used else math.nan


@inlined
def _pole(decay: float, angle: float, anchor: Array, i: int) -> tuple[float, float]:
    """``exp(decay + j angle)``, by a series from the last one that was worked out in full, which `anchor` keeps."""
    p, q = decay - anchor[i, 0], angle - anchor[i, 1]
    if not abs(p) + abs(q) < _NEAR:
        radius, p, q = math.exp(decay), 0.0, 0.0
        anchor[i, 0], anchor[i, 1], anchor[i, 2], anchor[i, 3] = (
            decay,
            angle,
            radius * math.cos(angle),
            radius * math.sin(angle),
        )
    real, imaginary = 1 + p / 4, q / 4
    for share in (1 / 3, 1 / 2, 1.0):
        real, imaginary = 1 + share * (p * real - q * imaginary), share * (p * imaginary + q * real)
    return anchor[i, 2] * real - anchor[i, 3] * imaginary, anchor[i, 2] * imaginary + anchor[i, 3] * real


@inlined
def _advance_states(
    z: Array, columns: Indices, B: Indices, u: Array, k: int, learning: float, euler: bool, anchor: Array, F: Array
) -> None:
    """``x = A x + B u``, and the coefficients of its Jacobian. A pair's parameters are its log radius and angle."""
    order = len(anchor)
    for i in range(order):
        if columns[i, 1] == i:
            F[i, 0], F[i, 1], F[i, 2], F[i, 3] = z[0, order + i], 0.0, learning * z[0, i], 0.0
            z[0, i] *= z[0, order + i]
        elif columns[i, 1] > i:
            decay, angle, first, second = z[0, order + i], z[0, order + i + 1], z[0, i], z[0, i + 1]
            if euler:
                a, b = 1 + decay, angle
            else:
                a, b = _pole(decay, angle, anchor, i)
            z[0, i], z[0, i + 1] = a * first + b * second, a * second - b * first
            if not euler:
                first, second = z[0, i], z[0, i + 1]
            F[i, 0], F[i, 1], F[i, 2], F[i, 3] = a, b, learning * first, learning * second
            F[i + 1, 0], F[i + 1, 1], F[i + 1, 2], F[i + 1, 3] = a, -b, learning * second, -learning * first
    for j in range(u.shape[1]):
        force = u[k, j] if is_finite(u[k, j]) else 0.0
        for i in range(order):
            F[i, 4 + j] = learning * force
            z[0, i] += z[0, B[i, j]] * force


@inlined
def _propagate(P: Array, columns: Indices, F: Array, Q: Array, T: Array) -> None:
    """P = F P F' + Q, where F differs from the identity only in the states' rows.

    By symmetry the states' columns are the mirror image of their rows, so only those rows are worked out.
    """
    rows = len(columns)
    _combine_rows(P, columns, F, len(P), T)
    for i in range(0, rows, LANES):
        for at in range(0, len(P), LANES):
            transpose(T, i, at, P)
    for i in range(rows):
        for at in range(rows, len(P), LANES):
            store(P, i, at, load(T, i, at))
    _combine_rows(P, columns, F, rows, T)
    half = spread(0.5)
    for i in range(0, rows, LANES):
        for at in range(0, rows, LANES):
            transpose(T, i, at, P)
    for i in range(rows):
        for at in range(0, rows, LANES):  # the mean with its mirror image is symmetric to the last bit
            total = multiply_add(spread(1.0), load(T, i, at), load(P, i, at))
            store(P, i, at, multiply_add(half, total, load(Q, i, at)))


@inlined
def _subtract_squares(P: Array, live: int, U: Array) -> None:
    """P -= U' U, two rows of U at a time; an entry and its mirror image get the same arithmetic."""
    minus, zero = spread(-1.0), spread(0.0)
    for first in range(0, len(U), 2):
        for at in range(0, len(P), 2 * LANES):
            a, b = multiply_add(minus, load(U, first, at), zero), multiply_add(minus, load(U, first + 1, at), zero)
            c = multiply_add(minus, load(U, first, at + LANES), zero)
            d = multiply_add(minus, load(U, first + 1, at + LANES), zero)
            for i in range(live):
                one, other = spread(U[first, i]), spread(U[first + 1, i])
                store(P, i, at, multiply_add(other, b, multiply_add(one, a, load(P, i, at))))
                store(P, i, at + LANES, multiply_add(other, d, multiply_add(one, c, load(P, i, at + LANES))))


@kernel(
    "void(f8[:, ::1], f8[:, ::1], i8, UniTuple(i8[:, ::1], 4), UniTuple(f8[:, ::1], 4), UniTuple(f8[:, ::1], 7),"
    " b1, b1, f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1])"
)
def run_gif(
    z: Array,
    P: Array,
    live: int,
    pattern: tuple[Indices, Indices, Indices, Indices],
    noise: tuple[Array, Array, Array, Array],
    scratch: tuple[Array, ...],
    learn: bool,
    euler: bool,
    u: Array,
    y: Array,
    errors: Array,
    power: Array,
) -> None:
    """Filter the rows of `u` and `y`, updating `z` and `P` in place and allocating nothing.

    Writes each sample's prediction `errors` and their normalised `power`. A NaN output is skipped; a NaN input
    counts as unknown with unit variance. `drift` holds each parameter's variance per sample and, in its second
    row, the variance above which none is added.
    """
    state_columns, drive_places, output_columns, output_places = pattern
    K, S, Q, drift = noise
    F, H, T, U, V, gain, anchor = scratch
    anchor[:, 0] = math.inf
    order, outputs = K.shape
    learning = 1.0 if learn else 0.0
    for k in range(len(y)):
        _innovate(z, output_places, u, y, k, learning, H, errors)
        _combine_rows(P, output_columns, H, len(P), U)
        power[k] = _whiten(output_columns, H, S, errors, k, U, V)
        if power[k] == math.inf:
            power[k:] = math.inf
            return
        for i in range(outputs):
            for at in range(0, len(P), LANES):
                store(z, 0, at, multiply_add(spread(V[i, outputs]), load(U, i, at), load(z, 0, at)))
        _advance_states(z, state_columns, drive_places, u, k, learning, euler, anchor, F)
        for i in range(outputs):
            for state in range(order):
                through_noise = 0.0
                for j in range(outputs):
                    through_noise += K[state, j] * V[i, j]
                z[0, state] += through_noise * V[i, outputs]
                gain[0, state] = through_noise + _sparse_dot(state_columns, F, state, U, i)
            for state in range(order):
                U[i, state] = gain[0, state]
        _propagate(P, state_columns, F, Q, T)
        _subtract_squares(P, live, U)
        for j in range(u.shape[1]):
            if not is_finite(u[k, j]):
                for a in range(order):
                    for b in range(order):
                        P[a, b] += z[0, drive_places[a, j]] * z[0, drive_places[b, j]]
        if learn:
            for i in range(order, live):
                if P[i, i] < drift[1, i]:
                    P[i, i] += drift[0, i]
