"""Stored records as a user gives them, checked and made ready for any method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamid.arrays import Array, channel_names, sample_period, sample_table
from streamid.errors import DataError
from streamid.estimation.fit import Progress as Progress
from streamid.estimation.preprocess.dataset import Dataset
from streamid.estimation.segments import Scaling, Segments, complete_rows

FEWEST_SAMPLES = 50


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
        samples = self.dataset(None).cut(self.scaling, self.delay)
        if len(samples) < FEWEST_SAMPLES // 2:
            raise DataError("gaps leave too few unbroken samples; give records with longer stretches of whole rows")
        return samples

    def dataset(self, dither: Any) -> Dataset:
        """The records end to end with a gap between them, and their `dither`, which is given as their inputs were."""
        if dither is None:
            return Dataset(_joined(self.tables), len(self.inputs))
        parts = _tables(dither, "dither")
        if [part.shape for part in parts] != [(len(table), len(self.inputs)) for table in self.tables]:
            raise DataError("dither and u differ in shape; give a row of the one for each row of the other")
        return Dataset(_joined(self.tables), len(self.inputs), _joined(parts))


def _joined(tables: Sequence[Array]) -> Array:
    return np.concatenate([part for table in tables for part in (table, np.full((1, table.shape[1]), np.nan))][:-1])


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
