"""The checks that a message passes before it changes anything."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, sample_table
from streamid.config import RigConfig
from streamid.engine.plan import Plan
from streamid.errors import DataError

_LARGEST_READING = 1e100  # beyond this a square overflows, and no instrument is the source

Names = Sequence[str] | None


def checked_table(values: ArrayLike, name: str, channels: int | None) -> Array:
    """A samples x channels array, which may be the caller's own."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.shape[1:] == (channels,):
        return values
    table = sample_table(values, name)
    if channels is None or table.shape[1] == channels:
        return table
    if np.ndim(values) == 1 and len(table) == channels:
        return table.T
    raise DataError(
        f"{name} has {table.shape[1]} channels, but this rig has {channels}; send other channels under another rig name"
    )


def without_overflow(rows: Array) -> Array:
    """A copy of `rows` in which the readings that no instrument gives are missing."""
    return np.where(abs(rows) > _LARGEST_READING, np.nan, rows)


def checked_stamp(seq: Any, t: Any) -> tuple[int | None, float | None]:
    """`seq` and `t` as plain numbers."""
    try:
        seq, t = None if seq is None else operator.index(seq), None if t is None else float(t)
        if 0 <= (seq or 0) < 2**62 and abs(t or 0) < _LARGEST_READING:
            return seq, t
    except (TypeError, ValueError):
        pass
    raise DataError(f"seq is {seq!r} and t is {t!r}; give a whole number from 0 and a finite number of seconds")


def provisional_plan(dt: float, config: RigConfig, counts: Sequence[int | None], inputs: Names, outputs: Names) -> Plan:
    """The plan for so many inputs and outputs. A count that is not yet known is taken to fit the settings."""
    lists = (config.inputs, config.u_scale, config.u_offset), (config.outputs, config.y_scale, config.y_offset)
    u, y = (
        np.empty((0, next((len(each) for each in given if each is not None), 1) if count is None else count))
        for count, given in zip(counts, lists, strict=True)
    )
    return Plan.of(dt, config, u, y, inputs, outputs)
