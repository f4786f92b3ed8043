"""Stored records as a user gives them, checked and made ready for any method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamid.arrays import Array, channel_names, real_array, sample_period, sample_table
from streamid.errors import DataError
from streamid.estimation.estimate import Progress as Progress
from streamid.estimation.preprocess.dataset import Dataset
from streamid.estimation.preprocess.rest import QUIET_ROWS
from streamid.estimation.segments import Scaling, Segments, complete_rows

FEWEST_SAMPLES = 50


@dataclass(frozen=True)
class Records:
    """One or more records of one plant."""

    z: Array  # inputs and outputs side by side, in the user's units; NaN is a missing reading, or a row between records
    lengths: tuple[int, ...]
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    scaling: Scaling
    delay: int = 0
    notes: tuple[str, ...] = ()  # what was found wrong with the samples, for the model's warnings
    added: int = 0  # rows of rest that were put before each record

    @classmethod
    def of(
        cls,
        u: Any,
        y: Any,
        dt: float,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        u_before: Any = None,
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
        if len(y_tables[0]) < (channels := u_tables[0].shape[1] + y_tables[0].shape[1]) >= FEWEST_SAMPLES:
            raise DataError("y is {} x {}; give samples x channels, by transposing it".format(*y_tables[0].shape))
        names = (
            channel_names(inputs, "inputs", u_tables[0].shape[1]),
            channel_names(outputs, "outputs", y_tables[0].shape[1]),
        )
        before = _resting_inputs(u_before, len(names[0]))
        lengths = tuple(len(before) + len(table) for table in y_tables)
        z = np.full((sum(lengths) + len(lengths) - 1, channels), np.nan)
        for table in _split(z, lengths):  # each copy goes as soon as it is placed, since a record may fill the memory
            table[:, : len(names[0])][: len(before)], table[: len(before), len(names[0]) :] = before, y_tables[0][:1]
            table[len(before) :, : len(names[0])], table[len(before) :, len(names[0]) :] = (
                u_tables.pop(0),
                y_tables.pop(0),
            )
        z[(z > 1e100) | (z < -1e100)] = np.nan
        _check_readings(z, names[0] + names[1], len(names[0]))
        return cls(z, lengths, dt, *names, scaling_of(z, len(names[0])), added=len(before))

    @property
    def tables(self) -> list[Array]:
        """The rows of each record."""
        return _split(self.z, self.lengths)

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
            return Dataset(self.z, len(self.inputs))
        parts = [np.vstack([np.tile(part[:1], (self.added, 1)), part]) for part in _tables(dither, "dither")]
        if tuple(map(len, parts)) != self.lengths or not self.inputs:
            raise DataError("dither and u differ in shape; give a row of the one for each row of the other")
        gap = np.full((1, parts[0].shape[1]), np.nan)
        return Dataset(self.z, len(self.inputs), np.vstack([each for part in parts for each in (part, gap)][:-1]))


def scaling_of(z: Array, inputs: int) -> Scaling:
    """Of rows with gaps."""
    z = Dataset(z, inputs).excerpt().z
    return Scaling.of(z[complete_rows(z)], inputs)


def _split(z: Array, lengths: Sequence[int]) -> list[Array]:
    return [
        z[stop - length - 1 : stop - 1] for stop, length in zip(np.cumsum(np.add(lengths, 1)), lengths, strict=True)
    ]


def _resting_inputs(u_before: Any, inputs: int) -> Array:
    """The rows of rest to put before each record."""
    if u_before is None:
        return np.empty((0, inputs))
    level = real_array(u_before, "u_before").ravel()
    if len(level) != inputs or not inputs or not np.isfinite(level).all():
        raise DataError(f"u_before is {u_before!r}; give one number for each of the {inputs} inputs")
    return np.tile(level, (QUIET_ROWS, 1))


def _check_readings(z: Array, names: Sequence[str], inputs: int) -> None:
    whole = complete_rows(z)
    for name, column in zip(names, z.T, strict=True):
        if len(column) and not np.isfinite(column).any():
            raise DataError(f"channel {name} has no readings; leave it out")
    if whole.sum() < FEWEST_SAMPLES:
        raise DataError(f"there are only {whole.sum()} complete samples; give at least {FEWEST_SAMPLES}")
    for name, column in zip(names, z.T, strict=True):
        if column.min(where=whole, initial=np.inf) == column.max(where=whole, initial=-np.inf):
            remedy = "leave it out" + (", or give u_before if the record begins with a step" * (name in names[:inputs]))
            raise DataError(f"channel {name} is constant, so nothing can be learnt from it; {remedy}")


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
