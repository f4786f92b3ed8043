"""Stretches that begin at rest.

A step or a blow in a record's first rows looks just like a free response, so a fit with a free initial state explains
it with any gain. A stretch that begins quietly is therefore taken to start from rest, unless the fit refutes that.
"""

import numpy as np

from streamid.arrays import Array

QUIET_ROWS = 3
_STILL = 0.05  # of a channel's range
_SLIGHT = 0.02  # of an input's largest change between two rows; a smooth signal seldom moves so little twice in a row
_EARLY, _MOVE = 0.2, 0.25  # of the rows; and of an input's range, or its sharpest bend
_MANY = 100
_NOISE = 4.0  # times the median second difference, which is 1.65 deviations of white noise


def resting_level(z: Array, inputs: int, ranges: Array) -> Array | None:
    """Each channel's level before the inputs first move, or None if the rows do not begin quietly."""
    u, moved = z[:, :inputs], np.ptp(z[:QUIET_ROWS], axis=0)
    if not inputs:
        return None
    changes, idle = np.diff(u, axis=0), np.median(z, axis=0)
    still = np.maximum(_SLIGHT * abs(changes).max(axis=0), _NOISE * np.median(abs(np.diff(changes, axis=0)), axis=0))
    still = np.minimum(still, _STILL * ranges[:inputs])
    first = int((abs(u - u[0]) > still).any(axis=1).argmax())
    # A held test signal begins with a few equal rows too, and after many jumps the start no longer matters.
    jumps = np.flatnonzero((abs(changes) > _MOVE * ranges[:inputs]).any(axis=1))
    if len(jumps) > _MANY and first <= np.diff(jumps).max() and jumps[-1] > _EARLY * len(u):
        return None
    if first >= QUIET_ROWS and (moved <= _STILL * ranges).all():
        return np.asarray(z[:first].mean(axis=0))
    # An analyser that triggers on a blow may keep nothing from before it, but it catches the blow while that rises.
    struck = (
        np.mean(abs(u - idle[:inputs]) > _STILL * ranges[:inputs]) < _STILL
        and (abs(u[0] - idle[:inputs]) < 0.6 * ranges[:inputs]).all()
    )
    return idle if struck and (abs(z[0] - idle) <= 2 * _STILL * ranges)[inputs:].all() else None


def moves_early(u: Array) -> bool:
    """Whether the inputs bend sharply in the first rows alone, as in a step, a ramp or a blow."""
    bends = abs(np.diff(u, 2, axis=0))
    return bool((bends[int(_EARLY * len(u)) :].max(axis=0) <= _MOVE * bends.max(axis=0)).all())
