"""A table of text as channels and a clock."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.lookup import look_up
from streamid.formats.names import SECONDS_IN, distinct, folded, hints_at_time, is_index, is_time
from streamid.formats.rates import names_a_rate, period_among, stated_period, with_decimal_point
from streamid.formats.recording import Channel, Clock, Hints, Recording, listed
from streamid.formats.roles import is_ramp, only_rises, with_roles
from streamid.formats.text.columns import Columns, decimal_marks, read_columns
from streamid.formats.text.decoding import read_lines
from streamid.formats.text.layout import find_layout, is_comment, mend_quotes, split
from streamid.formats.text.time_parts import CALENDAR, summed, time_parts
from streamid.formats.text.wrapped import read_wrapped
from streamid.formats.timeline import stamped, unix_unit

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_ARROW = re.compile(r"^(\d\d:\d\d:\d\d\.\d+) -> ")
_TOP = 2000  # rows in which to look at the columns that are not numbers


def read_text(path: Path, hints: Hints) -> Recording:
    notes: list[str] = []
    lines = _without_arrows(read_lines(path, hints.encoding, notes))
    return read_wrapped(path, lines, hints, notes) or Table(lines, hints, notes).recording


def _without_arrows(lines: list[str]) -> list[str]:
    """Arduino's serial monitor puts ``12:30:05.250 -> `` before each line, which makes a column of times."""
    stamped_lines = [line for line in lines[:_TOP] if _ARROW.match(line)]
    if len(stamped_lines) < 3:
        return lines
    separator = next((mark for mark in "\t;," if mark in stamped_lines[len(stamped_lines) // 2]), " ")
    return [_ARROW.sub(rf"\1{separator}", line) for line in lines]


class Table:
    """The table in `lines`. It can go on to read more rows of the same form."""

    def __init__(self, lines: list[str], hints: Hints, notes: list[str]) -> None:
        lines = mend_quotes(lines)
        self._layout = layout = find_layout(lines, notes)
        self._names = distinct(layout.names)
        self._roles: dict[int, str] = {}  # by number
        rows = lines[layout.first :]
        self._marks = decimal_marks(rows, layout, hints.decimal)
        # A named column that is empty in the first rows may have readings later.
        for column in self._late_columns(rows):
            layout.kinds[column] = "number"
        columns = read_columns(rows, layout.first, layout, self._marks, notes)
        self._parts = time_parts(layout, columns.values) if hints.time is None else {}
        self._time = min(self._parts) if self._parts else self._time_column(columns, hints, notes)
        if self._parts:
            notes.append(
                f"the time is the sum of {listed([self._names[at] for at in self._parts])}; --time changes that"
            )
            calendar = [at for at, name in enumerate(self._names) if folded(name) in CALENDAR]
            self._roles = {at + 1: "time" for at in [*self._parts, *calendar]}
        columns = self._in_order(self._timed(columns, notes), notes)
        channels = with_roles(self._channels(columns, Clock()))
        self._roles = {channel.number: channel.role for channel in channels}
        if hints.time is not None and (usual := self._usual_time(columns, hints, [])) is not None:
            self._roles[usual + 1] = self._roles.get(usual + 1) or "time"
        self._lone = self._unread_columns(rows, notes)
        stated = {each.name: f"{np.nanmax(each.values):.15e} {each.unit}" for each in channels if each.role == "rate"}
        stated |= {name: f"{text} {layout.units[self._names.index(name)]}" for name, text in self._lone.items()}
        self._settings = layout.settings | stated
        self._clock = self._find_clock(columns, hints, notes)
        kind = f"text, separated by {_SEPARATORS[layout.separator]}{', decimal comma' * (',' in self._marks)}"
        channels = self._channels(columns, self._clock)
        self.recording = Recording(
            kind, self._with_own_times(channels) if hints.time is None else channels, notes, self._lone
        )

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

    def _unread_columns(self, rows: list[str], notes: list[str]) -> dict[str, str]:
        """Notes the columns that are no channels, and returns those that hold a single number, with it."""
        layout, lone = self._layout, {}
        top = list(split((line for line in rows[:_TOP] if not is_comment(line)), layout.separator))
        reasons: dict[str, list[str]] = {}
        for at, name in enumerate(self._names):
            cells = [row[at].strip() for row in top if at < len(row) and row[at].strip()]
            if layout.kinds[at] == "number" or at == self._time or not (cells or layout.names[at]):
                continue
            reason = "text" if cells else "empty"
            if layout.kinds[at] != "text":
                reason = "" if layout.kinds[at] == "date" and at + 1 == self._time else "a time"
            elif len(set(cells)) == 1 and cells[0][0] in "0123456789.":
                reason, lone[name] = "a single value", cells[0]
            reasons.setdefault(reason, []).append(f"{name} ({at + 1})")
        notes += [f"left out, as {reason}: {listed(names)}" for reason, names in reasons.items() if reason]
        return lone

    def _channels(self, columns: Columns, clock: Clock) -> list[Channel]:
        return [
            Channel(at + 1, name, columns.values[at], clock, self._unit(columns, at), self._roles.get(at + 1, ""))
            for at, name in enumerate(self._names)
            if at != self._time and self._layout.kinds[at] == "number"
        ]

    def _with_own_times(self, channels: list[Channel]) -> list[Channel]:
        """Where the time's heading comes again, it times the columns that follow it, and may tell of other moments."""
        if self._time is None or (first := self._clock.stamps) is None or len(first) < 2:
            return channels
        clock, timed = self._clock, []
        heading = self._layout.names[self._time], self._layout.units[self._time]
        for channel in channels:
            at = channel.number - 1
            if heading[0] and (self._layout.names[at], self._layout.units[at]) == heading:
                apart = np.median(abs(channel.values - first)) > abs(np.mean(np.diff(first)))
                clock = replace(self._clock, stamps=channel.values) if apart else self._clock
            timed.append(replace(channel, clock=clock))
        return timed

    def _unit(self, columns: Columns, column: int) -> str:
        return self._layout.units[column] or columns.units.get(column, "")

    def _time_column(self, columns: Columns, hints: Hints, notes: list[str]) -> int | None:
        if hints.time is None:
            return self._usual_time(columns, hints, notes)
        read = [
            Channel(at + 1, self._names[at], values, Clock(), self._unit(columns, at))
            for at, values in sorted(columns.values.items())
        ]
        found = look_up(read, {"--time": hints.time}, notes)[0]
        return found[0].number - 1 if found else None

    def _usual_time(self, columns: Columns, hints: Hints, notes: list[str]) -> int | None:
        """The time column of a user who names none."""
        layout, values, read = self._layout, columns.values, sorted(columns.values)
        rising = [at for at in read if _is_ordered(values[at])]
        named = [at for at in read if is_time(layout.names[at]) and (at in rising or len(layout.names[at]) > 2)]
        timed = [at for at in rising if folded(self._unit(columns, at)) in SECONDS_IN]
        dated = [at for at in read if layout.kinds[at] != "number"]
        numeric = [at for at in named if at not in dated]
        if found := [at for at in numeric if at in rising] or dated or numeric or timed:
            return found[0]
        counters = [at for at in rising if is_index(layout.names[at]) or folded(layout.units[at]) == "sequence"]
        unnamed = [at for at in rising if folded(layout.names[at]) in ("", "x") and len(read) > 1]
        first = [at for at in unnamed[:1] if at == 0 and (_is_even(values[0]) or _is_unix_time(values[0]))]
        likely = []
        if hints.rate is None and period_among(layout.settings) is None:  # with a rate, there is no need to guess
            likely = [at for at in rising if hints_at_time(layout.names[at]) and only_rises(values[at])]
            likely += [at for at in unnamed if is_ramp(values[at]) or _is_unix_time(values[at])]
        # Row numbers serve only where nothing tells the time.
        found = [at for at in first + likely if not _counts_rows(values[at])] or counters or first or likely
        if found and not _counts_rows(values[found[0]]) and found[0] not in counters:
            notes.append(f"{self._names[found[0]]} rises steadily and is taken for time; --time changes that")
        return found[0] if found else None

    def _timed(self, columns: Columns, notes: list[str]) -> Columns:
        if self._parts:
            columns = replace(columns, values=columns.values | {min(self._parts): summed(self._parts, columns.values)})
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
        if self._parts or self._layout.kinds[self._time] != "number":
            return Clock(stamps=stamps)
        is_time_like = is_time(name) or folded(unit) in SECONDS_IN or hints.time_unit is not None
        if not is_time_like and _counts_rows(stamps):
            notes.append(f"{self._names[self._time]} numbers the rows, and shows any gaps")
            return Clock(self._stated_period(notes), stamps, counted=True)
        clock = stamped(stamps, self._names[self._time], unit, hints, notes)
        return clock if clock.unit else replace(clock, dt=self._stated_period(notes))

    def _stated_period(self, notes: list[str]) -> float | None:
        mark = next(filter(None, self._marks), None)
        stated = {key: with_decimal_point(text, mark).strip() for key, text in self._settings.items()}
        if (period := period_among(stated)) is None:  # they disagree, or can be read in two ways
            self._lone |= {key: text.strip() for key, text in self._settings.items() if names_a_rate(key)}
            return None
        key = next(key for key, text in stated.items() if stated_period(key, text) == period)
        notes.append(f"the rate is taken from {key}, as {1 / period:.7g} Hz; --rate changes that")
        return period


def _counts_rows(values: Array) -> bool:
    return bool(len(values) > 1 and np.median(np.diff(values)) == 1 and values[0] < 1e8)


def _is_unix_time(values: Array) -> bool:
    return only_rises(values) and unix_unit(values) is not None and bool(np.nanmax(values) < 1.01 * np.nanmin(values))


def _is_ordered(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    return max(rises, falls) > 10 * min(rises, falls)


def _is_even(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(abs(steps - usual) < 0.5 * usual) > 0.8)
