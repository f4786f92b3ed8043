"""What each of a source's columns is for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.config.feed import FeedTable, SomeColumns
from streamid.errors import DataError
from streamid.formats.names import distinct, folded, hints_at_counter, is_time, split_unit
from streamid.formats.recording import Channel, Clock, listed, listing
from streamid.formats.roles import BOOKKEEPING, counted_steps, named_role, with_roles
from streamid.formats.selection import choose
from streamid.sources.arrivals import Heading

_FEWEST_STEPS = 10
_IN_ORDER = 0.75  # of a counter's first steps, which are one despite losses


class Sides(NamedTuple):
    """Columns, from 0."""

    inputs: list[int]
    outputs: list[int]
    dither: list[int]


def words_in(columns: SomeColumns | None) -> list[str]:
    """The names and numbers that a setting gives."""
    words = columns if isinstance(columns, list) else [] if columns is None else str(columns).split(",")
    return [str(word).strip() for word in words]


class ColumnChoice:
    """The user's names, scales and choices, applied to a source's `headings`.

    Raises
    ------
    DataError
        If the settings ask for what the source does not have.
    """

    def __init__(self, headings: tuple[Heading, ...], settings: FeedTable) -> None:
        self._settings, given = settings, settings.names or []
        if len(given) > len(headings):
            raise DataError(f"--names has {len(given)} names for {len(headings)} column(s); give one for each")
        pairs = [split_unit(name) for name in given] + [heading[:2] for heading in headings[len(given) :]]
        beside = {folded(name) for name, _ in pairs}
        self.headings = [
            Heading(name, unit or own.unit, own.role or named_role(name, beside))
            for name, (_, unit), own in zip(distinct([name for name, _ in pairs]), pairs, headings, strict=True)
        ]
        self._channels = [
            Channel(at + 1, name, np.zeros(1), Clock(), unit, role)
            for at, (name, unit, role) in enumerate(self.headings)
            if role != "label"
        ]
        self.counter = None if settings.counter is None else self._find(settings.counter, "--counter")
        self.time = self._time_column()
        self.scale: Array = np.ones(len(headings))
        for word, factor in settings.scale.items():
            self.scale[column := self._find(word, "--scale")] = factor
            if column in (self.counter, self.time) or not factor:
                raise DataError(f"--scale has {word}={factor:g}; scale only readings, and not by 0")

    def sides(self, notes: list[str], *, as_sent: bool = False) -> Sides:
        """The inputs, outputs and dither. With `as_sent` and no choice made they are the sender's, who may lack one."""
        asked = self._settings.inputs, self._settings.outputs, self._settings.dither
        if as_sent and asked == (None, None, None):
            roles = ("input", "output", "dither")
            return Sides(*([at for at, each in enumerate(self.headings) if each.role == role] for role in roles))
        readings = [each for each in self._channels if each.number - 1 not in (self.counter, self.time)]
        sides = Sides(*([each.number - 1 for each in side] for side in choose(readings, *asked, notes)))
        if words := [f"{each.name} ({at})" for at, each in enumerate(self.headings, 1) if each.role == "label"]:
            notes.append(f"left out, as text: {listed(words)}")
        return sides

    def learn(self, first: Array, notes: list[str]) -> None:
        """Find counters and clocks among the `first` rows, so that they are used as such and are no outputs."""
        if self.counter is not None:
            self._check_counter(first, self.counter)
        seen = with_roles([replace(each, values=first[:, each.number - 1]) for each in self._channels])
        for place, channel in enumerate(seen):
            column, values = channel.number - 1, channel.values
            # Over so few rows a slow signal is a ramp too, but seldom the first column.
            if channel.role not in BOOKKEEPING or channel.role == "setting" or (channel.role == "ramp" and place):
                continue
            if channel.role == "counter" and np.mean(np.isin(counted_steps(values), (0, 1))) < _IN_ORDER:
                continue
            if column in (self.counter, self.time) or self._is_asked_for(column):
                continue
            self._channels[place] = replace(self._channels[place], role=channel.role)
            if self.counter is None and channel.role == "counter" and self._counts_rows(channel, values):
                self.counter = column
                notes.append(f"{channel.name} counts the rows, and shows any gaps; --counter changes that")

    def _counts_rows(self, channel: Channel, values: Array) -> bool:
        """An unnamed one must be the first column: any other may be an encoder that is turning slowly."""
        plain = self.scale[channel.number - 1] == 1 and (channel.number == 1 or hints_at_counter(channel.name))
        return bool(plain and np.mean(counted_steps(values) == 1) > _IN_ORDER)

    def _check_counter(self, first: Array, column: int) -> None:
        counts = np.unique(np.nan_to_num(np.c_[first[:, column], first]), axis=0)[:, 0]  # in order, and each row once
        if len(steps := np.diff(counts)) >= _FEWEST_STEPS and (np.mean(steps == 0) > 0.4 or not (steps == 1).any()):
            does = "stands for several rows" if np.mean(steps == 0) > 0.4 else f"moves by {np.median(steps):g} a row"
            raise DataError(
                f"--counter needs a column that rises by one with each row, and {self.headings[column].name} {does}; "
                "give it as --time if it is a time, or else leave it out and name the --outputs"
            )

    def _time_column(self) -> int | None:
        if (asked := self._settings.time) is not None:
            return None if folded(str(asked)) == "none" else self._find(asked, "--time")
        timed = (each.number - 1 for each in self._channels if each.role == "time" or is_time(each.name))
        return next((column for column in timed if column != self.counter and not self._is_asked_for(column)), None)

    def _is_asked_for(self, column: int) -> bool:
        """A ``T`` among the outputs is a temperature."""
        asked = words_in(self._settings.inputs) + words_in(self._settings.outputs)
        return bool({folded(self.headings[column].name), str(column + 1)} & set(map(folded, asked)))

    def _find(self, word: str | int, option: str) -> int:
        for channel in self._channels:
            if folded(str(word)) in (folded(channel.name), str(channel.number)):
                return channel.number - 1
        raise DataError(f"{option} asks for {word!r}, which is absent; choose from {listing(self._channels)}")
