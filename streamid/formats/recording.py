"""What a file holds, as every reader hands it over: before channels are chosen or gaps are found."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamid.arrays import Array

_LISTED = 40


@dataclass(frozen=True)
class Hints:
    """The user's answers to what a file leaves open."""

    rate: float | None = None
    time: str | None = None  # a name, a column number or "none"
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Clock:
    """What a file says of when its rows were taken."""

    dt: float | None = None
    stamps: Array | None = None  # one for each row
    unit: float | None = 1.0  # seconds in one unit of the stamps; None if unknown
    counted: bool = False  # the stamps are sample numbers
    restarts: NDArray[np.intp] | None = None  # rows that begin a new run
    start: float | None = None  # with `dt` alone: the first row's seconds from a zero that all channels share
    dt_std: float = 0.0  # of a `dt` that was written with too few digits
    name: str = ""  # of a time column whose unit is unknown


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal. Its `number` is its column in a table, and otherwise its place in the file."""

    number: int
    name: str
    values: Array
    clock: Clock
    unit: str = ""
    role: str = ""  # "input", "output" or "dither" where the file says, or one of `roles.BOOKKEEPING`
    alias: str = ""  # another name that selects it, such as its path in a struct


@dataclass(frozen=True)
class Recording:
    """Every channel of a file, and what had to be inferred to read them."""

    format: str
    channels: list[Channel]
    notes: list[str] = field(default_factory=list)
    lone_values: dict[str, str] = field(default_factory=dict)  # by name; any could be a rate that was not recognised

    def groups(self) -> list[list[Channel]]:
        """The channels, in sets that were sampled together."""
        groups: dict[object, list[Channel]] = {}
        for channel in self.channels:
            groups.setdefault(sampling(channel), []).append(channel)
        return list(groups.values())


def sampling(channel: Channel) -> object:
    """Equal for channels whose rows were taken at the same moments."""
    clock = channel.clock
    ends = None if clock.stamps is None else clock.stamps[:: max(1, len(clock.stamps) - 1)].tobytes()
    return len(channel.values), f"{clock.dt or 0:.6g}", ends, clock.start


def listing(channels: Sequence[Channel]) -> str:
    return listed([f"{channel.name} ({channel.number})" for channel in channels])


def listed(names: Sequence[str], most: int = _LISTED) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
