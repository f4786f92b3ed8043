"""A file's chosen channels, on an even grid of time."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.alignment import aligned
from streamid.formats.arrivals import REMEDY
from streamid.formats.lookup import Wanted
from streamid.formats.readers import checked, naming, read_recording
from streamid.formats.recording import Channel, Hints, Recording, listed, listing, sampling
from streamid.formats.selection import choose
from streamid.formats.timeline import timeline

LONGEST_FILLED_GAP = 1000  # samples; a longer gap is one row of NaN, so that a night's pause takes no memory


@dataclass(frozen=True, eq=False)
class Record:
    """Evenly sampled inputs and outputs.

    Attributes
    ----------
    u, y : ndarray
        Samples x channels, NaN where a reading is missing. `u` is None if there are no inputs.
    dt : float
        Seconds per sample.
    inputs, outputs : tuple of str
        Channel names.
    units : dict of str to str
        The units that the file gives, by channel name.
    notes : tuple of str
        What was inferred or left out in reading.
    seq : ndarray
        Each row's sample number. It jumps at a long gap, which is a single row of NaN, as is a restart.
    dither : ndarray or None
        Like `u`: the part of it that owes nothing to the outputs, if the file has that.
    dt_std : float
        One standard deviation of `dt`, where the file's stamps or digits leave it in doubt.
    """

    u: Array | None
    y: Array
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    units: dict[str, str]
    notes: tuple[str, ...]
    seq: NDArray[np.int64]
    dither: Array | None = None
    dt_std: float = 0.0


def read_record(
    path: str | Path,
    *,
    inputs: Wanted = None,
    outputs: Wanted = None,
    rate: float | None = None,
    start: float | None = None,
    stop: float | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dither: Wanted = None,
    sheet: str | None = None,
) -> Record:
    """Read a record from a table of text, a workbook, or a NumPy, MATLAB, HDF5, WAV, LVM, TDMS or UFF file.

    Parameters
    ----------
    path : str or Path
    inputs, outputs : str or sequence of str or int, optional
        Channels by name or by number from 1, as a list or joined by commas.
    rate : float, optional
        Samples per second, in place of the file's.
    start, stop : float, optional
        The part to keep, in seconds from the first row.
    time : str, optional
        The time column or variable, or ``"none"``.
    time_unit : str, optional
        The unit of the time column: s, ms, us, ns, min, h or d.
    decimal : {"point", "comma"}, optional
    encoding : str, optional
    dither : str or sequence of str or int, optional
        A channel for each input, or ``"none"``. By default, those that the file names as dither.
    sheet : str, optional
        Of a workbook with several tables.

    Raises
    ------
    DataError
        If the file cannot be read, or can be read in more than one way.
    """
    hints = checked(Hints(rate, time, time_unit, decimal, encoding, sheet))
    recording = read_recording(Path(path), hints)
    with naming(path):
        return record_from(recording, inputs, outputs, rate, start, stop, dither)


def record_from(
    recording: Recording,
    inputs: Wanted,
    outputs: Wanted,
    rate: float | None,
    start: float | None = None,
    stop: float | None = None,
    dither: Wanted = None,
) -> Record:
    """The chosen channels of `recording` between two times, with NaN in its gaps."""
    notes = list(recording.notes)
    u, y, added = choose(recording.channels, inputs, outputs, dither, notes)
    chosen = aligned(u + y + added, notes)
    # The channels that are left out still help to tell gaps, so that `inspect` finds the same ones.
    together = [channel for channel in recording.channels if sampling(channel) == sampling(chosen[0])]
    line = timeline(together or chosen, rate)
    if line.dt is None:
        raise DataError(_no_rate(recording, chosen[0]))
    notes += line.notes
    if gaps := line.gaps():
        missing = sum(count for _, count in gaps)
        notes.append(f"{missing} samples are missing, in {len(gaps)} gap(s), the first at {gaps[0][0] * line.dt:g} s")
        if missing > len(line.seq):
            notes.append(f"the gaps outlast the samples, as they do if rows are stamped on arrival; {REMEDY}")
    if len(line.restarts):
        notes.append(f"the record starts again {len(line.restarts)} time(s), and is split there")
    kept = _between(line.seq, line.dt, start, stop)
    table, seq = _filled(table_of(chosen)[kept], line.seq[kept])
    return Record(
        u=table[:, : len(u)] if u else None,
        y=table[:, len(u) : len(u + y)],
        dt=line.dt,
        inputs=tuple(channel.name for channel in u),
        outputs=tuple(channel.name for channel in y),
        units={channel.name: channel.unit for channel in u + y if channel.unit},
        notes=tuple(notes),
        seq=seq,
        dither=table[:, len(u + y) :] if added else None,
        dt_std=line.dt_std,
    )


def _no_rate(recording: Recording, channel: Channel) -> str:
    """The refusal of a record without a rate, with whatever in the file might give one."""
    if channel.clock.stamps is not None and not channel.clock.counted:
        return f"the unit of time in {channel.clock.name} is not clear; give --time-unit (s, ms, us, d) or --rate HZ"
    read = {each.name: np.unique(each.values[np.isfinite(each.values)]) for each in recording.channels}
    lone = recording.lone_values | {name: f"{some[0]:g}" for name, some in read.items() if len(some) == 1 and some > 0}
    values = listed([f"{name} holds only {value}" for name, value in lone.items()], 8)
    rising = listing([each for each in recording.channels if each.role in ("time", "ramp")])
    return (
        f"it has no time column or sample rate; give --rate HZ{f' ({values})' if values else ''}, "
        f"or name the time column with --time{f', perhaps {rising}' if rising else ''}"
    )


def table_of(channels: list[Channel]) -> Array:
    """The channels side by side, with NaN for whatever is not a finite number."""
    table = np.column_stack([channel.values for channel in channels])
    table[~np.isfinite(table)] = np.nan
    return table


def _between(seq: NDArray[np.int64], dt: float, start: float | None, stop: float | None) -> slice:
    first, last = start or 0.0, math.inf if stop is None else stop
    begin, end = np.searchsorted(seq, [first / dt - 1e-6, last / dt - 1e-6])
    if not 0 <= first < last or begin >= end:
        raise DataError(
            f"there are no samples from {first:g} s to {last:g} s; "
            f"give --from and --to between 0 and {(seq[-1] + 1) * dt:g} s, in that order"
        )
    return slice(begin, end)


def _filled(table: Array, seq: NDArray[np.int64]) -> tuple[Array, NDArray[np.int64]]:
    steps = np.diff(seq, append=seq[-1] + 1)
    spans = np.where(steps > LONGEST_FILLED_GAP + 1, 2, steps)
    if spans.sum() == len(table):
        return table, seq
    rows = np.cumsum(spans) - spans
    filled = np.full((spans.sum(), table.shape[1]), np.nan)
    filled[rows] = table
    return filled, np.arange(len(filled)) + np.repeat(seq - rows, spans)
