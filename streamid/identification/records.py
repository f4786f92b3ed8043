"""Stored records as a user gives them, checked and made ready for any method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamid.analysis.segments import Scaling, Segments, align, complete_rows
from streamid.arrays import Array, channel_names, sample_period, sample_table
from streamid.errors import DataError

Progress = Callable[[str, float], None]  # what is being done, and the share of the whole that is done

FEWEST_SAMPLES = 50
_SHORTEST_SEGMENT = 8


@dataclass(frozen=True)
class Records:
    """One or more records of one plant."""

    tables: tuple[Array, ...]  # inputs and outputs side by side, in the user's units; NaN is a missing reading
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    scaling: Scaling
    delay: int = 0
    notes: tuple[str, ...] = ()  # what was found wrong with the samples, for the model's warnings

    @classmethod
    def of(
        cls, u: Any, y: Any, dt: float, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
    ) -> "Records":
        """From arrays of samples x channels, or lists of them; `u` is None for outputs alone."""
        dt, y_tables = sample_period(dt), _tables(y, "y")
        u_tables = [np.empty((len(table), 0)) for table in y_tables] if u is None else _tables(u, "u")
        if len(u_tables) != len(y_tables):
            raise DataError(f"u has {len(u_tables)} records and y has {len(y_tables)}; give one of each per record")
        for left, right in zip(u_tables, y_tables, strict=True):
            if len(left) != len(right):
                raise DataError(
                    f"u has {len(left)} samples and y has {len(right)}; give samples x channels, equally long"
                )
        if not y_tables[0].shape[1]:
            raise DataError("y has no channels; give at least one output")
        tables = tuple(np.hstack(pair) for pair in zip(u_tables, y_tables, strict=True))
        if len(tables[0]) < tables[0].shape[1] and tables[0].shape[1] >= FEWEST_SAMPLES:
            raise DataError("y is {} x {}; give samples x channels, by transposing it".format(*y_tables[0].shape))
        names = (
            channel_names(inputs, "inputs", u_tables[0].shape[1]),
            channel_names(outputs, "outputs", y_tables[0].shape[1]),
        )
        rows = np.concatenate(tables)
        rows[abs(rows) > 1e100] = np.nan
        whole = rows[complete_rows(rows)]
        for name, column in zip(names[0] + names[1], rows.T, strict=True):
            if len(column) and not np.isfinite(column).any():
                raise DataError(f"channel {name} has no readings; leave it out")
        if len(whole) < FEWEST_SAMPLES:
            raise DataError(f"there are only {len(whole)} complete samples; give at least {FEWEST_SAMPLES}")
        for name, column in zip(names[0] + names[1], whole.T, strict=True):
            if column.min() == column.max():
                raise DataError(f"channel {name} is constant, so nothing can be learnt from it; leave it out")
        tables = tuple(np.split(rows, np.cumsum([len(table) for table in tables])[:-1]))
        return cls(tables, dt, *names, Scaling.of(whole, len(names[0])))

    def delayed(self, delay: int) -> "Records":
        """The same records, to be taken with the outputs lagging by `delay` samples."""
        return replace(self, delay=delay)

    @cached_property
    def samples(self) -> Segments:
        """Every unbroken stretch, scaled and with the delay taken out."""
        inputs = len(self.inputs)
        scaled = (self.scaling.apply(align(table, inputs, self.delay)) for table in self.tables)
        parts = [part for z in scaled for part in Segments.cut(z, inputs, _SHORTEST_SEGMENT).parts() if len(part)]
        if sum(map(len, parts)) < FEWEST_SAMPLES // 2:
            raise DataError("gaps leave too few unbroken samples; give records with longer stretches of whole rows")
        return Segments.join(parts, inputs)


def _tables(values: Any, name: str) -> list[Array]:
    """A list of arrays is several records, unless they are its rows: many, short and all alike."""
    several = isinstance(values, list | tuple) and len(values) > 0 and _is_record(values[0], len(values))
    tables = [sample_table(each, name) for each in (values if several else [values])]
    if len(widths := {table.shape[1] for table in tables}) > 1:
        raise DataError(f"the records of {name} have {sorted(widths)} channels; give the same channels in each")
    return tables


def _is_record(first: Any, count: int) -> bool:
    if isinstance(first, list | tuple):
        return len(first) > 0 and np.ndim(first[0]) > 0
    return np.ndim(first) > 1 or (np.ndim(first) == 1 and len(first) > min(count, FEWEST_SAMPLES))
