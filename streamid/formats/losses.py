"""Where rows were lost among stamps that are late anyway: a delay is made up, but after a loss they stay late."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamid.arrays import Array, Mask

_LOOK_AHEAD = 8  # bursts within which a delay is made up
_FEWEST_BURSTS = 5  # that show how much their lateness varies
_DEVIATIONS = 4.0


def lasting(stamps: Array, between_bursts: Mask, breaks: Mask) -> Mask:
    """Those steps `between_bursts` after which the rows stay late. The `breaks` are known already."""
    steps, ends = np.diff(stamps), np.flatnonzero(between_bursts)
    lost, joined = np.zeros(len(steps), bool), np.diff(np.cumsum(breaks)[ends]) == 0
    if joined.sum() < _FEWEST_BURSTS - 1:
        return lost
    # Bursts and coarse ticks slip by a whole sample now and then, with nothing lost.
    least = 1.5 if len(ends) < 0.7 * len(steps) else 0.55
    edges = [_slips(stamps[ends + side], ends, joined, least) for side in (0, 1)]  # last rows of bursts, and first
    last, first = (max(_DEVIATIONS * _scatter(slips[joined]), least * dt) for slips, dt in edges)
    side, limit = (1, first) if first < 0.5 * last else (0, last)
    slips, dt = edges[side]
    lateness = np.r_[0, np.cumsum(slips)]
    ahead = _least_ahead(lateness[1:])
    found = ahead - lateness[:-1] > limit
    if not found.any() and len(slips) > 4 * _LOOK_AHEAD:
        # The promptest of several bursts varies less than any one does, and so shows a smaller loss.
        rise = (ahead - _least_ahead(lateness[-2::-1])[::-1])[_LOOK_AHEAD:-_LOOK_AHEAD]
        rise -= np.median(rise)
        risen = np.flatnonzero(rise > max(1.5 * _DEVIATIONS * _scatter(rise), least * dt)) + _LOOK_AHEAD
        for run in np.split(risen, np.flatnonzero(np.diff(risen) > 1) + 1):
            if len(run) > _LOOK_AHEAD / 2:
                found[run[np.argmax(slips[run])]] = True
    lost[ends[side : len(slips) + side]] = joined & found
    # No burst follows the last step, or precedes the first, so it must outlast both the others and its own rows.
    outer = ends[side - 1]
    own = outer + 1 if side else len(steps) - outer
    lost[outer] = steps[outer] > max(2 * np.quantile(steps[ends], 0.9, method="lower"), (own + 1) * dt) + limit
    return lost


def spans(stamps: Array, breaks: Mask, dt: float) -> Array:
    """How many periods each break spans, by how much later the promptest rows come after it than before."""
    first, last = [], []
    for lateness in np.split(stamps - stamps[0] - dt * np.arange(len(stamps)), np.flatnonzero(breaks) + 1):
        ends = np.r_[0, np.flatnonzero(np.diff(lateness) > -0.5 * dt) + 1, len(lateness)]
        first.append(lateness[: ends[: _LOOK_AHEAD + 1][-1]].min())
        last.append(lateness[ends[-_LOOK_AHEAD - 1 :][0] :].min())
    return np.asarray(1 + np.subtract(first[1:], last[:-1]) / dt)


def _slips(stamps: Array, rows: NDArray[np.intp], joined: Mask, least: float) -> tuple[Array, float]:
    """How much later each burst is than the one before, and the period by which that is judged."""
    times, counts = np.diff(stamps), np.diff(rows)
    dt = float(np.median((times / counts)[joined]))
    for _ in range(2):  # the median is biased where the stamps have coarse ticks
        slips = times - dt * counts
        sound = joined & (abs(slips) <= max(_DEVIATIONS * _scatter(slips[joined]), least * dt))
        dt = float(times[sound].sum() / counts[sound].sum())
    return np.where(joined, times - dt * counts, 0), dt


def _scatter(errors: Array) -> float:
    return 1.48 * float(np.median(abs(errors)))


def _least_ahead(values: Array) -> Array:
    return np.asarray(sliding_window_view(np.pad(values, (0, _LOOK_AHEAD - 1), "edge"), _LOOK_AHEAD).min(axis=1))
