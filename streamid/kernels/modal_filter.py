"""A filter whose state matrix is in real modal form, and its sensitivities to its parameters.

Samples come as unbroken segments laid end to end; `bounds` holds where each begins, and the total. The two filters
take one block in each vector lane, so they hold a matrix with a column per block: rows 2i and 2i + 1 are what row i
has for the blocks' first and second states (zero for a real pole), and `poles` holds real and imaginary parts.
"""

import numpy as np

from streamid.arrays import Array, Indices
from streamid.kernels.jit import kernel
from streamid.kernels.vector import LANES, lane_sum, load, multiply_add, spread, store

_NEGLIGIBLE = 1e-100  # added at each step, so that a decaying state never reaches the slow, subnormal numbers


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def subtract_direct(direct: Array, z: Array, out: Array) -> None:
    """Fill `out` with the outputs of `z` less `direct` times its inputs and a one."""
    inputs = direct.shape[1] - 1
    for k in range(len(z)):
        for i in range(len(direct)):
            total = direct[i, inputs]
            for j in range(inputs):
                total += direct[i, j] * z[k, j]
            out[k, i] = z[k, inputs + i] - total


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], i8, f8[:, ::1])")
def subtract_response(
    poles: Array, G: Array, C: Array, starts: Array, z: Array, bounds: Indices, longest: int, out: Array
) -> None:
    """Take ``C x`` off the first `longest` rows of each segment of `out`, where ``x+ = F x + G' z``."""
    tiny = spread(_NEGLIGIBLE)
    for at in range(0, poles.shape[1], LANES):
        a, b = load(poles, 0, at), load(poles, 1, at)
        minus_b = multiply_add(spread(-1.0), b, spread(0.0))
        for segment in range(len(bounds) - 1):
            first, second = load(starts, 2 * segment, at), load(starts, 2 * segment + 1, at)
            for k in range(max(bounds[segment], 0), min(bounds[segment + 1], bounds[segment] + longest)):
                for i in range(out.shape[1]):
                    seen = multiply_add(load(C, 2 * i, at), first, multiply_add(load(C, 2 * i + 1, at), second, tiny))
                    out[k, i] -= lane_sum(seen)
                one = other = tiny
                for j in range(len(G) // 2):
                    one = multiply_add(load(G, 2 * j, at), spread(z[k, j]), one)
                    other = multiply_add(load(G, 2 * j + 1, at), spread(z[k, j]), other)
                one, other = multiply_add(b, second, one), multiply_add(minus_b, first, other)
                first, second = multiply_add(a, first, one), multiply_add(a, second, other)


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], i8, f8[:, ::1])")
def project_on_starts(poles: Array, C: Array, errors: Array, bounds: Indices, longest: int, totals: Array) -> None:
    """For each segment, the sum of ``(C F^k)' errors[k]`` over its first `longest` rows."""
    for at in range(0, poles.shape[1], LANES):
        a, b = load(poles, 0, at), load(poles, 1, at)
        minus_b = multiply_add(spread(-1.0), b, spread(0.0))
        for segment in range(len(bounds) - 1):
            first = second = spread(0.0)
            for k in range(min(bounds[segment + 1], bounds[segment] + longest) - 1, bounds[segment] - 1, -1):
                one = other = spread(_NEGLIGIBLE)
                for i in range(errors.shape[1]):
                    one = multiply_add(load(C, 2 * i, at), spread(errors[k, i]), one)
                    other = multiply_add(load(C, 2 * i + 1, at), spread(errors[k, i]), other)
                one, other = multiply_add(minus_b, second, one), multiply_add(b, first, other)
                first, second = multiply_add(a, first, one), multiply_add(a, second, other)
            store(totals, 2 * segment, at, first)
            store(totals, 2 * segment + 1, at, second)


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def fill_signals(bands: Array, lead: Array, z: Array, push: Array, errors: Array, carry: Array, out: Array) -> None:
    """Fill `out` with the signals from which every sensitivity is combined (see `analysis.sensitivity`).

    Its columns: copies of the filter run free, driven by the last copy, driven at each block's `lead` state by each
    channel, and driven by `push`; then the samples, a one and the errors. `bands` holds the entries left of, on and
    right of the diagonal of the copies' joint state matrix. `carry` holds their states between calls, with a zero
    at each end.
    """
    order, width, outputs = len(lead), bands.shape[1], errors.shape[1]
    channels, last = z.shape[1], max(width - order, 0)
    drive = np.full(width, _NEGLIGIBLE)
    for k in range(len(z)):
        for i in range(order):
            drive[order + i], drive[last + i] = carry[last + i + 1], push[k, i]
        for channel in range(width // order - 3):
            for i in range(order):
                drive[(channel + 2) * order + i] = lead[i] * z[k, channel] + _NEGLIGIBLE
        for i in range(width):
            out[k, i] = bands[0, i] * carry[i] + bands[1, i] * carry[i + 1] + bands[2, i] * carry[i + 2] + drive[i]
        for i in range(width):
            out[k, i], carry[i + 1] = carry[i + 1], out[k, i]
        for i in range(channels):
            out[k, width + i] = z[k, i]
        out[k, width + channels] = 1.0
        for i in range(outputs):
            out[k, width + channels + 1 + i] = errors[k, i]


@kernel("void(f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1])")
def solve_stein(bands: Array, partner: Indices, added: Array, out: Array) -> None:
    """Fill the top left of `out` with the P of ``P = F P F' + added``, where F holds copies of one state matrix."""
    order = len(partner)
    weights = np.empty((order, 4))
    for i in range(order):
        own = complex(bands[1, i], bands[0, i] + bands[2, i])
        for j in range(order):
            other = complex(bands[1, j], bands[0, j] + bands[2, j])
            direct, mirrored = 0.5 / (1 - own * other), 0.5 / (1 - own * np.conj(other))
            weights[j, 0], weights[j, 1] = (mirrored + direct).real, (direct - mirrored).imag
            weights[j, 2], weights[j, 3] = (mirrored + direct).imag, (mirrored - direct).real
        for top in range(0, len(added), order):
            row, paired, target = added[top + i], added[top + partner[i]], out[top + i]
            for left in range(0, len(added), order):
                for j in range(order):
                    at, beside = left + j, left + partner[j]
                    target[at] = weights[j, 0] * row[at] + weights[j, 1] * row[beside]
                    target[at] += weights[j, 2] * paired[at] + weights[j, 3] * paired[beside]


@kernel("void(f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1], f8[:, ::1])")
def pair_terms(directions: Array, signals: Array, left: Indices, right: Indices, out: Array) -> None:
    """Fill `out` with the inner products of sensitivities, from the Gram matrices of their two factors.

    A row of `left` or `right` describes one sensitivity as two terms: (direction, signal, sign) twice.
    """
    for p in range(len(left)):
        for q in range(len(right)):
            total = 0.0
            for a in range(0, 6 if left[p, 5] else 3, 3):
                for b in range(0, 6 if right[q, 5] else 3, 3):
                    sign = left[p, a + 2] * right[q, b + 2]
                    total += sign * directions[left[p, a], right[q, b]] * signals[left[p, a + 1], right[q, b + 1]]
            out[p, q] = total


@kernel("void(f8[:, ::1], i8[::1], f8[:, ::1], i8[::1], f8[:, :, ::1])")
def sum_free_responses(bands: Array, partner: Indices, gram: Array, lengths: Indices, total: Array) -> None:
    """For each length the sum of ``F.T**k @ gram @ F**k`` over so many steps, with a slight ridge."""
    order = len(partner)
    poles, ends = np.empty(order, np.complex128), np.empty(order, np.complex128)
    for segment in range(len(lengths)):
        for i in range(order):
            poles[i] = complex(bands[1, i], bands[0, i] + bands[2, i])
            ends[i] = poles[i] ** float(lengths[segment]) if poles[i] != 0 else 0
        largest = 0.0
        for i in range(order):
            for j in range(order):
                left, right = 1.0 * (poles[i].imag != 0), 1.0 * (poles[j].imag != 0)
                own = complex(gram[i, j], left * gram[partner[i], j])
                crossed = 1j * right * complex(gram[i, partner[j]], left * gram[partner[i], partner[j]])
                direct = (own + crossed) * (1 - ends[i] * ends[j]) / (1 - poles[i] * poles[j])
                mirrored = (own - crossed) * (1 - ends[i] * np.conj(ends[j])) / (1 - poles[i] * np.conj(poles[j]))
                total[segment, i, j] = (direct + mirrored).real / 2
            largest = max(largest, total[segment, i, i])
        for i in range(order):
            total[segment, i, i] += 1e-11 * largest + 1e-300
