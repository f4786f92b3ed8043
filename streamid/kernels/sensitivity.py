"""The Gram matrix of a modal filter's sensitivities (see `analysis.sensitivity`).

The signals are copies of the filter: run free, driven by the filter's own states, driven at each block's first state
by each channel, and the filter itself. Then come the plain ones: the samples, a one, any slow states, and the
errors. Only products with the plain signals are summed. Those of two copies follow from a Stein equation.
"""

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices
from streamid.kernels.gram import TILE, accumulate, whole_tiles
from streamid.kernels.jit import BLOCKS, MATRIX, inlined, kernel
from streamid.kernels.modal_filter import NEGLIGIBLE, by_lane
from streamid.kernels.vector import LANES, load, multiply_add, spread, store

_CHUNK = 32  # rows of signals held at once, so that they stay in the first cache
_FREE, _DERIVED, _BY_CHANNEL = 0, 1, 2  # the copies; the filter itself is the last


@kernel("void(f8[:, ::1], f8[:, ::1], i8, f8[:, ::1], f8[:, ::1])")
def _fill_copies(drive: Array, z: Array, at: int, carry: Array, out: Array) -> None:
    """Step the blocks in these lanes. A row of `carry` or `out` has each copy's first states, then its second ones."""
    a, b, minus_b = load(drive, len(drive) - 3, at), load(drive, len(drive) - 2, at), load(drive, len(drive) - 1, at)
    tiny, own = spread(NEGLIGIBLE), out.shape[1] - 2 * LANES
    for k in range(len(z)):
        for column in range(0, out.shape[1], 2 * LANES):
            x, y, one, other = load(carry, 0, column), load(carry, 0, column + LANES), tiny, tiny
            store(out, k, column, x)
            store(out, k, column + LANES, y)
            if column == own:
                for j in range(len(drive) // 2 - 1):
                    one = multiply_add(load(drive, 2 * j, at), spread(z[k, j]), one)
                    other = multiply_add(load(drive, 2 * j + 1, at), spread(z[k, j]), other)
            elif column >= 2 * LANES * _BY_CHANNEL:
                one = spread(z[k, max(column // (2 * LANES) - _BY_CHANNEL, 0)] + NEGLIGIBLE)
            elif column:
                one, other = load(carry, 0, own), load(carry, 0, own + LANES)
            store(carry, 0, column, multiply_add(a, x, multiply_add(b, y, one)))
            store(carry, 0, column + LANES, multiply_add(a, y, multiply_add(minus_b, x, other)))


@kernel(f"void({BLOCKS}, f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _sum_with_plain(
    first: Indices,
    last: Indices,
    poles: ComplexArray,
    drive: Array,
    plain: Array,
    begun: Array,
    ended: Array,
    out: Array,
) -> None:
    """One segment's products of the `plain` signals with the copies, which go from states `begun` to `ended`."""
    copies, width = len(begun), 2 * LANES * len(begun)
    order, signals, carry = begun.shape[1], np.empty((_CHUNK, width)), np.empty((1, width))
    lanes = by_lane(first, last, poles, begun)
    for at in range(0, len(poles), LANES):
        for row in range(2 * copies):
            store(carry, 0, row * LANES, load(lanes, row, at))
        products = whole_tiles(plain.shape[1], width)
        for row in range(0, len(plain), _CHUNK):
            _fill_copies(drive, plain[row : row + _CHUNK], at, carry, signals)
            accumulate(plain[row : row + _CHUNK], signals, products)
        for copy in range(copies):
            for block in range(at, min(at + LANES, len(poles))):
                for state in range(first[block], last[block] + 1):
                    column = (2 * copy + state - first[block]) * LANES + block - at
                    ended[copy, state] = carry[0, column]
                    for i in range(plain.shape[1]):
                        out[copy * order + state, i] = products[i, column]


@inlined
def _with_drive(gram: Array, G: Array, lead: Array, own: int, row: int, copy: int, out: Array) -> None:
    """The products of the signal `row` with what drives each state of a copy."""
    order = len(G)
    plain = (own + 1) * order
    for state in range(order):
        total = 0.0
        if copy == own:
            for j in range(G.shape[1]):
                total += G[state, j] * gram[row, plain + j]
        elif copy >= _BY_CHANNEL:
            total = lead[state] * gram[row, plain + copy - _BY_CHANNEL]
        elif copy == _DERIVED:
            total = gram[row, own * order + state]
        out[state] = total


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[:, :, ::1], f8[:, :, ::1], i8, i8, f8[:, :, ::1])")
def _solve_stein(
    gram: Array,
    G: Array,
    bands: Array,
    partner: Indices,
    weights: Array,
    ends: Array,
    one: int,
    other: int,
    work: Array,
) -> None:
    """Fill in the products of two copies, ``P = F P F' + added``, from those of each with the other's drive.

    `ends` holds the copies' states at the start and after the end of each segment in turn.
    """
    order, own, lead = len(G), ends.shape[1] - 1, bands[2]
    left, right, added, plain = work[0], work[1], work[2], (own + 1) * order
    for i in range(order):
        _with_drive(gram, G, lead, own, one * order + i, other, left[i])
        _with_drive(gram, G, lead, own, other * order + i, one, right[i])
        if one == _DERIVED:
            _with_drive(gram, G, lead, own, own * order + i, other, added[i])
        else:
            added[i] = 0.0
    for channel in range(G.shape[1] if one >= _BY_CHANNEL else 0):
        if one == own or one == _BY_CHANNEL + channel:
            _with_drive(gram, G, lead, own, plain + channel, other, work[3, 0])
            for i in range(order):
                for j in range(order):
                    added[i, j] += (G[i, channel] if one == own else lead[i]) * work[3, 0, j]
    for i in range(order):
        for end in range(len(ends)):
            signed = ends[end, one, i] * (1 - 2 * (end % 2))
            for j in range(order):
                added[i, j] += signed * ends[end, other, j]
        for j in range(order):
            added[i, j] += bands[0, i] * left[i, j] + bands[1, i] * left[partner[i], j]
            added[i, j] += bands[0, j] * right[j, i] + bands[1, j] * right[partner[j], i]
    for i in range(order):
        for j in range(order):
            total = weights[i, j, 0] * added[i, j] + weights[i, j, 1] * added[i, partner[j]]
            total += weights[i, j, 2] * added[partner[i], j] + weights[i, j, 3] * added[partner[i], partner[j]]
            gram[one * order + i, other * order + j] = gram[other * order + j, one * order + i] = total


@inlined
def _take_summed(gram: Array, summed: Indices, rows: range, own: int, plain: int) -> None:
    """Replace these rows' products with the `summed` states, from column `own` on, by those from `plain` on."""
    for row in rows:
        for j in range(len(summed)):
            gram[row, own + summed[j]] = gram[own + summed[j], row] = gram[row, plain + j]


@kernel(f"({BLOCKS}, f8[:, ::1], {MATRIX}, f8[:, ::1], i8[::1], i8[::1], f8[:, ::1])")
def signal_grams(
    first: Indices,
    last: Indices,
    poles: ComplexArray,
    G: Array,
    starts: Array,
    z: Array,
    bounds: Indices,
    summed: Indices,
    errors: Array,
) -> tuple[Array, Array]:
    """The Gram matrix of all signals but the free copy, and for each segment that copy's products with them.

    The channels that drive a copy are those that `G` has. The first columns of `errors` are the `summed` states.
    """
    order, channels, segments, own = len(G), z.shape[1], len(bounds) - 1, _BY_CHANNEL + G.shape[1]
    filtered, count = (own + 1) * order, channels + 1 + errors.shape[1]
    spaced = np.empty((len(z) + TILE[1], count))  # `accumulate` reads beyond the last row
    spaced[len(z) :] = 0.0
    for j in range(count):
        for k in range(len(z)):
            spaced[k, j] = z[k, j] if j < channels else 1.0 if j == channels else errors[k, max(j - channels - 1, 0)]
    bands, partner, weights = np.empty((3, order)), np.empty(order, np.int64), np.empty((order, order, 4))
    for block in range(len(poles)):
        one, other = first[block], last[block]
        bands[0, other], bands[1, other], bands[2, other], partner[other] = (
            poles[block].real,
            -poles[block].imag,
            0,
            one,
        )
        bands[0, one], bands[1, one], bands[2, one], partner[one] = poles[block].real, poles[block].imag, 1, other
    for i in range(order):
        for j in range(order):
            left, right = complex(bands[0, i], bands[1, i]), complex(bands[0, j], bands[1, j])
            direct, mirrored = 0.5 / (1 - left * right), 0.5 / (1 - left * right.conjugate())
            weights[i, j, 0], weights[i, j, 1] = (mirrored + direct).real, (direct - mirrored).imag
            weights[i, j, 2], weights[i, j, 3] = (mirrored + direct).imag, (mirrored - direct).real

    gram, free = np.zeros((filtered + count, filtered + count)), np.zeros((segments, order, filtered + count))
    ends, sums = np.zeros((2 * segments, own + 1, order)), np.empty((filtered, count))
    drive, work = by_lane(first, last, poles, G.T), np.empty((4, order, order))
    for segment in range(segments):
        begun, ended = ends[2 * segment], ends[2 * segment + 1]
        for state in range(order):
            begun[_FREE, state], begun[own, state] = bands[2, state], starts[segment, state]
        _sum_with_plain(first, last, poles, drive, spaced[bounds[segment] : bounds[segment + 1]], begun, ended, sums)
        for row in range(filtered):
            for j in range(count):
                gram[row, filtered + j] = sums[row, j] + (row >= order) * gram[row, filtered + j]
        for copy in range(own, _FREE, -1):
            _solve_stein(gram, G, bands, partner, weights, ends[2 * segment : 2 * segment + 2], _FREE, copy, work)
            _take_summed(gram, summed, range(order), own * order, filtered + channels + 1)
        for state in range(order):
            for j in range(order, len(gram)):
                free[segment, state, j] = gram[state, j]
    plain = whole_tiles(count, count)
    accumulate(spaced[: len(z)], spaced, plain)
    for j in range(count):
        for row in range(filtered + count):
            gram[filtered + j, row] = gram[row, filtered + j] if row < filtered else plain[j, row - filtered]
    # The derived copy's drive is the last copy, so it comes after all products with that one.
    for one in range(own, _FREE, -1):
        for other in range(own, one - 1, -1):
            _solve_stein(gram, G, bands, partner, weights, ends, one, other, work)
            _take_summed(gram, summed, range(one * order, (one + 1) * order), own * order, filtered + channels + 1)
    return gram, free


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1])")
def pair_terms(directions: Array, signals: Array, left: Indices, right: Indices) -> Array:
    """The inner products of sensitivities, from the Gram matrices of their two factors.

    A row of `left` or `right` describes one sensitivity as two terms: (direction, signal, sign) twice.
    """
    out, count = np.zeros((len(left), len(right))), len(right)
    across, along = np.empty((len(directions), count)), np.empty((len(signals), count))
    for b in (0, 3):
        for i in range(len(directions)):
            for q in range(count):
                across[i, q] = right[q, b + 2] * directions[i, max(right[q, b], 0)]
        for i in range(len(signals)):
            for q in range(count):
                along[i, q] = signals[i, max(right[q, b + 1], 0)]
        for p in range(len(left)):
            for a in range(0, 6 if left[p, 5] else 3, 3):
                sign, direction, signal, row = float(left[p, a + 2]), across[left[p, a]], along[left[p, a + 1]], out[p]
                for q in range(count):
                    row[q] += sign * direction[q] * signal[q]
    return out
