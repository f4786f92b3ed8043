"""A table of text as channels and a clock."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.names import SECONDS_IN, distinct, folded, is_index, is_time, role_of
from streamid.formats.recording import Channel, Clock, Hints, Recording
from streamid.formats.text.columns import Columns, decimal_marks, read_columns
from streamid.formats.text.decoding import decode, lines_of
from streamid.formats.text.layout import find_layout, mend_quotes
from streamid.formats.timeline import stamped

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_PERIODS = ("increment", "dt", "delta t", "sample interval", "sampling interval", "sample period")
_RATES = ("fs", "rate", "sample rate", "sampling rate", "samplerate", "sampling frequency")


def read_text(path: Path, hints: Hints) -> Recording:
    notes: list[str] = []
    return Table(lines_of(decode(path.read_bytes(), hints.encoding, notes)), hints, notes).recording


class Table:
    """The table in `lines`. It can go on to read more rows of the same form."""

    def __init__(self, lines: list[str], hints: Hints, notes: list[str]) -> None:
        lines = mend_quotes(lines)
        self._layout = layout = find_layout(lines, notes)
        self._names = distinct(layout.names)
        rows = lines[layout.first :]
        self._marks = decimal_marks(rows, layout, hints.decimal)
        # A named column that is empty in the first rows may have readings later.
        for column in self._late_columns(rows):
            layout.kinds[column] = "number"
        columns = read_columns(rows, layout.first, layout, self._marks, notes)
        self._time = self._time_column(columns, hints, notes)
        columns = self._in_order(self._timed(columns, notes), notes)
        self._clock = self._find_clock(columns, hints, notes)
        kind = f"text, separated by {_SEPARATORS[layout.separator]}{', decimal comma' * (',' in self._marks)}"
        self.recording = Recording(kind, self._channels(columns, self._clock), notes)

    def more(self, lines: list[str], first: int, notes: list[str]) -> list[Channel]:
        """The same channels in later `lines`, which begin at line `first`."""
        columns = self._timed(read_columns(lines, first, self._layout, self._marks, notes), notes)
        stamps = None if self._time is None else columns.values[self._time]
        return self._channels(columns, replace(self._clock, stamps=stamps))

    def _late_columns(self, rows: list[str]) -> list[int]:
        layout = self._layout
        unsure = [at for at, kind in enumerate(layout.kinds) if kind == "text" and layout.names[at]]
        if not unsure:
            return []
        try:
            later = find_layout(rows[:: max(1, len(rows) // 50)], [])
        except DataError:
            return []
        return [at for at in unsure if later.separator == layout.separator and later.kinds[at : at + 1] == ["number"]]

    def _channels(self, columns: Columns, clock: Clock) -> list[Channel]:
        return [
            Channel(at + 1, name, columns.values[at], clock, self._unit(columns, at), role_of(name))
            for at, name in enumerate(self._names)
            if at != self._time and self._layout.kinds[at] == "number" and not self._is_counter(at)
        ]

    def _unit(self, columns: Columns, column: int) -> str:
        return self._layout.units[column] or columns.units.get(column, "")

    def _is_counter(self, column: int) -> bool:
        return column == 0 and folded(self._names[0]) in ("index", "sample", "seq", "#") and self._time is not None

    def _time_column(self, columns: Columns, hints: Hints, notes: list[str]) -> int | None:
        layout, read = self._layout, sorted(columns.values)
        if hints.time is not None:
            found = [at for at in read if folded(hints.time) in (folded(self._names[at]), str(at + 1))]
            if not found and folded(hints.time) != "none":
                choice = ", ".join(self._names[at] for at in read)
                raise DataError(f"there is no column {hints.time!r} for --time; give one of {choice}, or none")
            return found[0] if found else None
        rising = [at for at in read if _is_ordered(columns.values[at])]
        named = [at for at in read if is_time(layout.names[at]) and (at in rising or len(layout.names[at]) > 2)]
        timed = [at for at in rising if folded(layout.units[at]) in SECONDS_IN]
        dated = [at for at in read if layout.kinds[at] != "number"]
        counters = [at for at in rising if is_index(layout.names[at]) or folded(layout.units[at]) == "sequence"]
        numeric = [at for at in named if at not in dated]
        if found := [at for at in numeric if at in rising] or dated or numeric or timed or counters:
            return found[0]
        if rising[:1] == [0] and folded(layout.names[0]) in ("", "x") and len(read) > 1 and _is_even(columns.values[0]):
            notes.append("column 1 rises evenly and is taken for time; --time none makes it a channel")
            return 0
        return None

    def _timed(self, columns: Columns, notes: list[str]) -> Columns:
        if self._time is None or (timed := np.isfinite(columns.values[self._time])).all():
            return columns
        notes.append(f"{(~timed).sum()} row(s) without a time are left out")
        return replace(columns, values={at: values[timed] for at, values in columns.values.items()})

    def _in_order(self, columns: Columns, notes: list[str]) -> Columns:
        """Oldest row first, and each row once."""
        if self._time is None:
            return columns
        steps = np.diff(columns.values[self._time])
        kept = np.arange(len(columns.values[self._time]))
        if 0 < (steps == 0).sum() < 0.3 * len(steps):
            repeated = np.logical_and.reduce([values[1:] == values[:-1] for values in columns.values.values()])
            if repeated.any():
                notes.append(f"{repeated.sum()} row(s) that repeat the one before are left out")
                kept = kept[np.append(True, ~repeated)]
        if (steps < 0).sum() > 10 * (steps > 0).sum():
            notes.append("the newest row comes first, so the rows are reversed")
            kept = kept[::-1]
        return replace(columns, values={at: values[kept] for at, values in columns.values.items()})

    def _find_clock(self, columns: Columns, hints: Hints, notes: list[str]) -> Clock:
        if self._time is None or not len(stamps := columns.values[self._time]):
            return Clock(self._stated_period(notes))
        name, unit = self._layout.names[self._time], self._unit(columns, self._time)
        if self._layout.kinds[self._time] != "number":
            return Clock(stamps=stamps)
        is_time_like = is_time(name) or folded(unit) in SECONDS_IN or hints.time_unit is not None
        if not is_time_like and len(stamps) > 1 and np.median(np.diff(stamps)) == 1 and stamps[0] < 1e8:
            return Clock(self._stated_period(notes), stamps, counted=True)
        clock = stamped(stamps, self._names[self._time], unit, hints, notes)
        return clock if clock.unit else replace(clock, dt=self._stated_period(notes))

    def _stated_period(self, notes: list[str]) -> float | None:
        for key, text in self._layout.settings.items():
            word = key.removesuffix(" (hz)").removesuffix(" [hz]").removesuffix(" (s)").removesuffix(" [s]")
            try:
                value = float(text.replace(",", "."))
            except ValueError:
                continue
            if word in _PERIODS + _RATES and value > 0:
                notes.append(f"the rate is taken from the header's {key}, {text}; --rate changes that")
                return value if word in _PERIODS else 1 / value
        return None


def _is_ordered(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    return max(rises, falls) > 10 * min(rises, falls)


def _is_even(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(abs(steps - usual) < 0.5 * usual) > 0.8)
