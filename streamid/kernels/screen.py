"""Sensor faults that show without a model: a reading that sticks, and one that clips."""

import math

import numpy as np
from numpy.typing import NDArray

from streamid.arrays import Array, Indices
from streamid.kernels.finite import is_finite
from streamid.kernels.jit import inlined, kernel

Marks = NDArray[np.int8]  # for each reading 0, or why it must not be used
MISSING, STUCK, CLIPPED, SPIKE, SUSPECT, SILENT, GAP = range(1, 8)

SPAN = 256  # rows that are judged together
_STUCK_RUN = 20
_MOST_REPEATS = 0.02
_LEAST_CUT = 0.02  # of a span's range; a coarse sensor takes less off each of its turning points
_ABRUPT = 18.0  # of a converter's steps, in the last three samples before a run


@inlined
def _changes(z: Array, channel: int, start: int, stop: int) -> tuple[int, float, float]:
    """How often a channel changes between these rows, by how much in all, and its least step."""
    count, total, least = 0, 0.0, math.inf
    for k in range(start + 1, stop):
        step = abs(z[k, channel] - z[k - 1, channel])
        if step > 0:
            count, total, least = count + 1, total + step, min(least, step)
    return count, total, least


@inlined
def _is_fine(z: Array, channel: int, start: int, stop: int, low: float, high: float) -> bool:
    """Whether a channel all but never repeats a reading between these values, as a coarse one on a slow signal does."""
    count = repeats = 0
    for k in range(start + 1, stop):
        if low < z[k, channel] < high:
            count, repeats = count + 1, repeats + (z[k, channel] == z[k - 1, channel])
    return count >= _STUCK_RUN and repeats <= _MOST_REPEATS * count


@inlined
def _is_stuck(z: Array, marks: Marks, channel: int, first: int, start: int, stop: int) -> bool:
    """Whether a run of equal readings is a fault: a rig at rest or a coarse converter does not stop in mid-stride."""
    if marks[start, channel] == STUCK:
        return True
    total, least = _changes(z, channel, max(start - 3, first), start + 1)[1], _changes(z, channel, first, stop)[2]
    if not (
        total >= _ABRUPT * least
        and _is_fine(z, channel, max(start - 2 * _STUCK_RUN, first), start + 1, -math.inf, math.inf)
    ):
        return False
    for other in range(z.shape[1]):  # noqa: SIM110  numba has no generator expressions
        if 2 * _changes(z, other, start, stop)[0] > stop - start:
            return True
    return False


@inlined
def _mark(marks: Marks, channel: int, start: int, stop: int, cause: int, earliest: int) -> int:
    for k in range(start, stop):
        if marks[k, channel] == 0:
            earliest = min(earliest, k)
        if marks[k, channel] != GAP:
            marks[k, channel] = cause
    return earliest


@inlined
def _mark_rail(z: Array, marks: Marks, channel: int, start: int, stop: int, sign: float, earliest: int) -> int:
    """Mark the readings that pile up on a channel's highest (`sign` 1) or lowest value."""
    rail = below = -math.inf
    on_rail = on_below = first = last = 0
    for k in range(start, stop):
        value = sign * z[k, channel]
        if value > rail:
            rail, below, on_rail, on_below, first, last = value, rail, 1, on_rail, k, k
        elif value == rail:
            on_rail, last = on_rail + 1, k
        elif value > below:
            below, on_below = value, 1
        elif value == below:
            on_below += 1
    if on_rail <= 3 * on_below or marks[last, channel] == STUCK:
        return earliest
    count, total, least = _changes(z, channel, start, stop)
    near = 0  # a coarse converter repeats its extremes too, but it also fills the steps just inside them
    for k in range(start, stop):
        near += rail - 3.5 * least < sign * z[k, channel] < rail
    if count < 16 or total < 4 * count * least or on_rail < 2 * near + (9 if total < 40 * count * least else 6):
        return earliest
    lowest = beside = rail
    for k in range(start, stop):
        lowest = min(lowest, sign * z[k, channel])
        if first - on_rail <= k <= last + on_rail:
            beside = min(beside, sign * z[k, channel])
    if (rail - beside) / 8 < _LEAST_CUT * (rail - lowest):  # the height of a parabola that is cut off for so long
        return earliest
    low, high = (lowest, rail) if sign > 0 else (-rail, -lowest)
    near_start, near_stop = max(first - 2 * _STUCK_RUN, start), min(last + 2 * _STUCK_RUN, stop)
    if not _is_fine(z, channel, near_start, near_stop, low, high):
        return earliest
    # Between frequent clips only the small readings are left, and those alone would bias a fit.
    frequent = 10 * on_rail > stop - start
    # Clipping that begins or ends within a span does not show there, so the spans next to this one are marked too.
    for k in range(max(start - SPAN, 0), min(stop + SPAN, len(z))):
        if sign * z[k, channel] == rail or (frequent and first <= k <= last):
            earliest = _mark(marks, channel, k, k + 1, CLIPPED, earliest)
    return earliest


@kernel("i8(f8[:, ::1], i8, i1[:, ::1])")
def mark_faults(z: Array, inputs: int, marks: Marks) -> int:
    """Mark missing readings, and the outputs' stuck and clipped ones; return the first row with a new one of those.

    Inputs may rest and saturate. The result is the number of rows if nothing was found.
    """
    earliest = len(z)
    for k in range(len(z)):
        for channel in range(z.shape[1]):
            if marks[k, channel] == 0 and not is_finite(z[k, channel]):
                marks[k, channel] = MISSING
    for offset in range(0, max(len(z) - SPAN // 2, 1), SPAN // 2):
        start, stop = max(min(offset, len(z) - SPAN), 0), min(offset + SPAN, len(z))
        for channel in range(inputs, z.shape[1]):
            run = start
            for k in range(start + 1, stop + 1):
                if k == stop or z[k, channel] != z[run, channel]:
                    if k - run >= _STUCK_RUN and _is_stuck(z, marks, channel, start, run, k):
                        earliest = _mark(marks, channel, run, k, STUCK, earliest)
                    run = k
            for sign in (1.0, -1.0):
                earliest = _mark_rail(z, marks, channel, start, stop, sign, earliest)
    return earliest


@kernel("i8(i1[:, ::1], i8[:, ::1])")
def count_marks(marks: Marks, counts: Indices) -> int:
    """Fill `counts` (channels x causes) and return the total, gaps aside."""
    counts[:] = 0
    total = 0
    for k in range(len(marks)):
        for channel in range(marks.shape[1]):
            if 0 < marks[k, channel] < GAP:
                counts[channel, marks[k, channel]] += 1
                total += 1
    return total
