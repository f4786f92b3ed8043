"""Which mode is which over months of models, through restarts and resets that no `id` outlasts."""

from collections.abc import Sequence

import numpy as np

from streamid.arrays import Array
from streamid.model.mode import Mode

# Distances are in shares of a frequency.
_REACH = 0.2  # further than damage or the seasons move a mode between two models
_OTHER_SHAPE = 0.15  # added for a MAC of 0
_ABSENCE = 0.02  # added to a mode that the model before lacked, so that a stray pole draws no mode away


def successions(modes: Sequence[Mode], known: Sequence[Mode], absent: Sequence[bool]) -> list[int | None]:
    """For each of `modes`, the index of the `known` mode that it continues. The nearest pairs are made first."""
    found: list[int | None] = [None] * len(modes)
    now, before = (np.log([mode.frequency for mode in side]) for side in (modes, known))
    distances = abs(now[:, None] - before) + _OTHER_SHAPE * (1 - _assurance(modes, known)) + _ABSENCE * np.array(absent)
    while distances.min(initial=_REACH) < _REACH:
        row, column = np.unravel_index(distances.argmin(), distances.shape)
        found[row] = int(column)
        distances[row] = distances[:, column] = np.inf
    return found


def _assurance(left: Sequence[Mode], right: Sequence[Mode]) -> Array:
    """The MAC of each pair, or 1 where the rig's sensors have changed, so that the shapes say nothing."""
    width = len(left[0].shape) if left else 0
    ours, theirs = (
        np.reshape([mode.shape if len(mode.shape) == width else np.zeros(width) for mode in side], (len(side), width))
        for side in (left, right)
    )
    sizes = np.outer(np.sum(abs(ours) ** 2, axis=1), np.sum(abs(theirs) ** 2, axis=1))
    return np.asarray(np.divide(abs(ours.conj() @ theirs.T) ** 2, sizes, out=np.ones(sizes.shape), where=sizes > 0))
