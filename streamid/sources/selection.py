"""What each of a source's columns is for."""

from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.config.feed import FeedTable, SomeColumns
from streamid.errors import DataError
from streamid.formats.names import distinct, folded, is_time, role_of, split_unit
from streamid.formats.recording import Channel, Clock, listing
from streamid.formats.selection import choose
from streamid.sources.arrivals import Heading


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
        self.headings = [
            Heading(name, unit or own.unit, own.role or role_of(name))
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
        return Sides(*([each.number - 1 for each in side] for side in choose(readings, *asked, notes)))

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
