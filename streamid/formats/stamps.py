"""The steady sample clock behind time stamps that are late, rounded or come in bursts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamid.arrays import Array

_MOST_BLOCKS = 32  # few enough that each holds a prompt row, and enough to measure their scatter
_ROUNDS = 3  # which row of a block is the promptest depends on the slope


class ClockFit(NamedTuple):
    """All in the stamps' unit."""

    dt: float  # NaN if the stamps never advance
    dt_std: float  # one standard deviation; infinite until there are about five bursts
    wander: float  # the furthest that the fitted rows lie from a steady clock


def fit_clock(stamps: ArrayLike, counts: ArrayLike | None = None, breaks: ArrayLike = ()) -> ClockFit:
    """The sample period of rows that were taken evenly, whenever they were stamped.

    A row can be late by any amount but never early, so the line goes through the promptest row of each block, and
    stalls, backlogs and bursts do not tilt it. Where the other edge of the stamps is the straighter, as when a burst
    bears the time of its first row, that edge is used. Lost rows must be declared, in `counts` or in `breaks`.

    Parameters
    ----------
    stamps : array_like
        A finite time for each row, or for the last row of each batch.
    counts : array_like, optional
        The rising sample number of each. By default 0, 1, 2, ...
    breaks : array_like of int, optional
        The places of stamps that follow a restart or a loss of unknown length. The stretches share only their slope.
    """
    t = np.asarray(stamps, float)
    k = np.arange(len(t), dtype=float) if counts is None else np.asarray(counts, float)
    stretch = np.searchsorted(np.sort(breaks), np.arange(len(t)), side="right")
    steps, spans, joined = np.diff(t), np.diff(k), np.diff(stretch) == 0
    if not (steps[joined].sum() > 0 and spans[joined].sum() > 0):
        return ClockFit(math.nan, math.inf, math.inf)
    mean = float(steps[joined].sum() / spans[joined].sum())
    ends = np.flatnonzero(joined & (steps > 0.5 * mean * spans))  # the last rows of bursts
    t, k = t - t[0], k - k[0]
    edges = (_edge(t[rows], k[rows], stretch[rows], mean, side) for rows, side in ((ends, 1), (ends + 1, -1)))
    dt, dt_std, wander = min(edges, key=lambda edge: edge.dt_std)
    if not dt > 0:  # stamps that run backwards much of the time
        return ClockFit(mean, math.inf, math.inf)
    # An edge can be straight by chance while the rows slip against the stamps' ticks by up to one sample.
    slip = min(dt, float(np.std((steps - dt * spans)[joined]))) / math.sqrt(12) / float(spans[joined].sum())
    return ClockFit(dt, math.hypot(dt_std, slip), wander)


def _edge(t: Array, k: Array, stretch: NDArray[np.intp], dt: float, side: int) -> ClockFit:
    """Least squares through the earliest (`side` 1) or latest (-1) row of each block."""
    size = max(1, len(t) // _MOST_BLOCKS, math.isqrt(len(t)) // 2)
    _, first, stretch, lengths = np.unique(stretch, return_index=True, return_inverse=True, return_counts=True)
    blocks = np.minimum(np.maximum(lengths // size, 2), lengths)
    place = (np.arange(len(t)) - first[stretch]) / lengths[stretch]
    block = (np.cumsum(blocks) - blocks)[stretch] + (place * blocks[stretch] + 1e-9).astype(int)
    if (spare := int(blocks.sum()) - len(blocks) - 1) < 0:
        return ClockFit(dt, math.inf, math.inf)
    starts = np.flatnonzero(np.diff(block, prepend=-1))
    for _ in range(_ROUNDS):
        rows = np.lexsort((side * (t - dt * k), block))[starts]
        x, y = (each[rows] - (np.bincount(stretch[rows], each[rows]) / blocks)[stretch[rows]] for each in (k, t))
        if not x.any():
            return ClockFit(dt, math.inf, math.inf)
        dt = float(x @ y / (x @ x))
    errors = y - dt * x
    if spare < 3:
        return ClockFit(dt, math.inf, float(abs(errors).max()))
    # A clock that drifts leaves errors that follow each other, and they count as fewer.
    power = float(errors @ errors)
    alike = max(0.0, float(errors[1:] @ errors[:-1]) / power) if power else 0.0
    variance = power / (spare - 2) / float(x @ x) * (1 + alike) / (1 - alike)  # Student's, as the points may be few
    return ClockFit(dt, math.sqrt(variance), float(abs(errors).max()))
