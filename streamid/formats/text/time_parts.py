"""A time that is spread over several columns, as in ``hour, minute, second, ms`` or ``sec, nanosec``."""

from itertools import pairwise

import numpy as np

from streamid.arrays import Array
from streamid.formats.names import SECONDS_IN, folded, seconds_named
from streamid.formats.text.layout import Layout

CALENDAR = ("year", "month")  # of no fixed length, so they are left out of the sum


def time_parts(layout: Layout, values: dict[int, Array]) -> dict[int, float]:
    """The seconds in a unit of each part, by column. Empty unless neighbours count on where the last leaves off."""
    sizes = {at: size for at in sorted(values) if (size := _size(layout, at))}
    parts: dict[int, float] = {}
    for coarse, fine in pairwise(sizes):
        whole, rest = (values[at][np.isfinite(values[at])] for at in (coarse, fine))
        fits = (
            rest.size and rest.min() >= 0 and rest.max() * sizes[fine] < sizes[coarse] and sizes[fine] < sizes[coarse]
        )
        stands = (whole == np.rint(whole)).all() and 3 * np.sum(np.diff(whole) == 0) > len(whole)
        if fine == coarse + 1 and fits and stands and (not parts or coarse in parts):
            parts |= {coarse: sizes[coarse], fine: sizes[fine]}
    steps = np.diff(summed(parts, values)) if parts else np.empty(0)
    return parts if np.sum(steps > 0) > 10 * np.sum(steps < 0) else {}


def summed(parts: dict[int, float], values: dict[int, Array]) -> Array:
    """The time in seconds."""
    return np.asarray(sum(size * values[at] for at, size in parts.items()))


def _size(layout: Layout, column: int) -> float | None:
    if layout.kinds[column] == "stamp":
        return 1.0
    name = layout.names[column]
    return SECONDS_IN.get(folded(layout.units[column] or name)) or seconds_named(name)
