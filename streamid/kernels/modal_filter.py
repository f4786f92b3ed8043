"""A filter whose state matrix is in real modal form.

Samples come as unbroken segments laid end to end; `bounds` holds where each begins, and the total. The state matrix
comes as each block's `first` and `last` state and its pole. The filters take one block in each vector lane.
"""

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices
from streamid.kernels.dense import solve_symmetric
from streamid.kernels.gram import TILE, accumulate, whole_tiles
from streamid.kernels.jit import BLOCKS, MATRIX, kernel
from streamid.kernels.vector import LANES, lane_sum, load, multiply_add, spread, store

NEGLIGIBLE = 1e-100  # added at each step, so that a decaying state never reaches the slow, subnormal numbers
_CHUNK = 128  # rows whose columns are taken in turn, so that they stay in the first cache
_FORGOTTEN = 30.0  # time constants after which a start has left no trace


@kernel(f"f8[:, ::1]({BLOCKS}, {MATRIX})")
def by_lane(first: Indices, last: Indices, poles: ComplexArray, rows: Array) -> Array:
    """A column for each block, from rows with an entry for each state.

    Rows 2i and 2i + 1 are what row i has for the blocks' first and second states, with zero for a real pole. The last
    three are the poles' real parts, their imaginary parts, and minus those.
    """
    lanes = np.zeros((2 * len(rows) + 3, -(-len(poles) // LANES) * LANES))
    for block in range(len(poles)):
        for i in range(len(rows)):
            lanes[2 * i, block] = rows[i, first[block]]
            lanes[2 * i + 1, block] = rows[i, last[block]] * (last[block] - first[block])
        lanes[-3, block], lanes[-2, block], lanes[-1, block] = poles[block].real, poles[block].imag, -poles[block].imag
    return lanes


@kernel(f"void({BLOCKS}, {MATRIX}, {MATRIX}, {MATRIX}, f8[:, ::1], i8[::1], i8, f8[:, ::1])")
def subtract_response(
    first: Indices,
    last: Indices,
    poles: ComplexArray,
    G: Array,
    C: Array,
    starts: Array,
    z: Array,
    bounds: Indices,
    longest: int,
    out: Array,
) -> None:
    """Take ``C x`` off the first `longest` rows of each segment of `out`, where ``x+ = F x + G z``.

    `G` may leave out the last channels.
    """
    drive, seen = by_lane(first, last, poles, G.T), by_lane(first, last, poles, C)
    begun, tiny = by_lane(first, last, poles, starts), spread(NEGLIGIBLE)
    for at in range(0, len(poles), LANES):
        a, b, minus_b = load(seen, len(seen) - 3, at), load(seen, len(seen) - 2, at), load(seen, len(seen) - 1, at)
        for segment in range(len(bounds) - 1):
            x, y = load(begun, 2 * segment, at), load(begun, 2 * segment + 1, at)
            for k in range(max(bounds[segment], 0), min(bounds[segment + 1], bounds[segment] + longest)):
                for i in range(out.shape[1]):
                    out[k, i] -= lane_sum(
                        multiply_add(load(seen, 2 * i, at), x, multiply_add(load(seen, 2 * i + 1, at), y, tiny))
                    )
                one = other = tiny
                for j in range(G.shape[1]):
                    one = multiply_add(load(drive, 2 * j, at), spread(z[k, j]), one)
                    other = multiply_add(load(drive, 2 * j + 1, at), spread(z[k, j]), other)
                x, y = multiply_add(a, x, multiply_add(b, y, one)), multiply_add(a, y, multiply_add(minus_b, x, other))


@kernel(f"f8[:, ::1]({BLOCKS}, {MATRIX}, {MATRIX}, f8[:, ::1], i8[::1])")
def filter_states(
    first: Indices, last: Indices, poles: ComplexArray, G: Array, starts: Array, z: Array, bounds: Indices
) -> Array:
    """The state at each row, where ``x+ = F x + G z``."""
    drive, begun = by_lane(first, last, poles, G.T), by_lane(first, last, poles, starts)
    states, held, places = np.empty((len(z), len(G))), np.empty((1, 2 * LANES)), np.empty(len(G), np.uint64)
    for block in range(len(poles)):
        places[last[block]] = LANES + block % LANES
        places[first[block]] = block % LANES
    for at in range(0, len(poles), LANES):
        a, b, minus_b = (
            load(drive, len(drive) - 3, at),
            load(drive, len(drive) - 2, at),
            load(drive, len(drive) - 1, at),
        )
        lowest, highest = max(first[at], 0), last[min(at + LANES, len(poles)) - 1]
        for segment in range(len(bounds) - 1):
            x, y = load(begun, 2 * segment, at), load(begun, 2 * segment + 1, at)
            for k in range(max(bounds[segment], 0), bounds[segment + 1]):
                store(held, 0, 0, x)
                store(held, 0, LANES, y)
                one = other = spread(NEGLIGIBLE)
                for j in range(G.shape[1]):
                    one = multiply_add(load(drive, 2 * j, at), spread(z[k, j]), one)
                    other = multiply_add(load(drive, 2 * j + 1, at), spread(z[k, j]), other)
                x, y = multiply_add(a, x, multiply_add(b, y, one)), multiply_add(a, y, multiply_add(minus_b, x, other))
                for state in range(lowest, highest + 1):
                    states[k, state] = held[0, places[state]]
    return states


@kernel(f"f8[:, :, ::1]({BLOCKS}, {MATRIX}, {MATRIX}, i8[::1])")
def sum_free_responses(
    first: Indices, last: Indices, poles: ComplexArray, C: Array, weighted: Array, bounds: Indices
) -> Array:
    """For each segment, the sum of ``(C F^k)' weighted F^k`` over its rows, with a slight ridge."""
    order, blocks = C.shape[1], len(poles)
    total, ends = np.empty((len(bounds) - 1, order, order)), np.empty((len(bounds) - 1, blocks), np.complex128)
    for segment in range(len(ends)):
        for i in range(blocks):
            ends[segment, i] = poles[i] ** float(bounds[segment + 1] - bounds[segment]) if poles[i] != 0 else 0
    for i in range(blocks):
        for j in range(blocks):
            direct = mirrored = 0j
            for output in range(len(C)):
                left = complex(C[output, first[i]], C[output, last[i]] * (last[i] - first[i]))
                right = complex(weighted[output, first[j]], weighted[output, last[j]] * (last[j] - first[j]))
                direct, mirrored = direct + left * right, mirrored + left * right.conjugate()
            direct, mirrored = (
                direct / (2 - 2 * poles[i] * poles[j]),
                mirrored / (2 - 2 * poles[i] * poles[j].conjugate()),
            )
            for segment in range(len(ends)):
                one = direct * (1 - ends[segment, i] * ends[segment, j])
                other = mirrored * (1 - ends[segment, i] * ends[segment, j].conjugate())
                # In this order, so that a real pole's one state keeps the right entry.
                total[segment, last[i], last[j]] = (other - one).real
                total[segment, first[i], last[j]] = (one - other).imag
                total[segment, last[i], first[j]] = (one + other).imag
                total[segment, first[i], first[j]] = (one + other).real
    for segment in range(len(ends)):
        largest = 0.0
        for i in range(order):
            largest = max(largest, total[segment, i, i])
        for i in range(order):
            total[segment, i, i] += 1e-11 * largest + 1e-300
    return total


@kernel(f"f8[:, ::1]({BLOCKS}, {MATRIX}, f8[:, ::1], i8[::1], i8)")
def _project_on_starts(
    first: Indices, last: Indices, poles: ComplexArray, C: Array, errors: Array, bounds: Indices, longest: int
) -> Array:
    """For each segment, the sum of ``(C F^k)' errors[k]`` over its first `longest` rows."""
    seen, totals, held = by_lane(first, last, poles, C), np.empty((len(bounds) - 1, C.shape[1])), np.empty((2, LANES))
    for at in range(0, len(poles), LANES):
        a, b, minus_b = load(seen, len(seen) - 3, at), load(seen, len(seen) - 2, at), load(seen, len(seen) - 1, at)
        for segment in range(len(bounds) - 1):
            x = y = spread(0.0)
            for k in range(min(bounds[segment + 1], bounds[segment] + longest) - 1, max(bounds[segment], 0) - 1, -1):
                one = other = spread(NEGLIGIBLE)
                for i in range(errors.shape[1]):
                    one = multiply_add(load(seen, 2 * i, at), spread(errors[k, i]), one)
                    other = multiply_add(load(seen, 2 * i + 1, at), spread(errors[k, i]), other)
                x, y = multiply_add(a, x, multiply_add(minus_b, y, one)), multiply_add(a, y, multiply_add(b, x, other))
            store(held, 0, 0, x)
            store(held, 1, 0, y)
            for block in range(at, min(at + LANES, len(poles))):
                totals[segment, last[block]] = held[1, block - at]
                totals[segment, first[block]] = held[0, block - at]
    return totals


@kernel(f"({BLOCKS}, {MATRIX}, {MATRIX}, {MATRIX}, f8[:], {MATRIX}, f8[:, ::1], i8[::1])")
def run_predictor(
    first: Indices,
    last: Indices,
    poles: ComplexArray,
    G: Array,
    C: Array,
    D: Array,
    bias: Array,
    S: Array,
    z: Array,
    bounds: Indices,
) -> tuple[Array, Array, Array]:
    """Each segment's best start, with errors weighted by ``inv(S)``; the errors from there; and their Gram matrix."""
    (outputs, inputs), rows = D.shape, len(z)
    spaced = np.empty((rows + TILE[1], outputs))  # `accumulate` reads beyond the last row
    errors, spaced[rows:] = spaced[:rows], 0.0
    for row in range(0, rows, _CHUNK):
        measured, left = z[row : row + _CHUNK], errors[row : row + _CHUNK]
        for i in range(outputs):
            for k in range(len(left)):
                left[k, i] = measured[k, max(inputs, 0) + i] - bias[i]
            for j in range(inputs):
                for k in range(len(left) if D[i, j] else 0):
                    left[k, i] -= D[i, j] * measured[k, j]
    driven, slowest = inputs, 0.0
    for block in range(len(poles)):
        slowest = max(slowest, abs(poles[block]))
    for state in range(len(G)):
        for j in range(inputs, inputs + outputs):
            driven = driven if G[state, j] == 0 else inputs + outputs
    subtract_response(
        first, last, poles, G[:, :driven], C, np.zeros((len(bounds) - 1, len(G))), z, bounds, rows, errors
    )

    memory, weighted = int(min(_FORGOTTEN / max(1 - slowest, 1e-12), rows)), C.copy()
    solve_symmetric(S.copy(), weighted)
    starts = _project_on_starts(first, last, poles, weighted, errors, bounds, memory)
    information = sum_free_responses(first, last, poles, C, weighted, bounds)
    for segment in range(len(starts)):
        solve_symmetric(information[segment], starts[segment].reshape(-1, 1))
    subtract_response(first, last, poles, G[:, :0], C, starts, z, bounds, memory, errors)
    gram = whole_tiles(outputs, outputs)
    accumulate(errors, spaced, gram)
    return starts, errors, gram[:outputs, :outputs]
