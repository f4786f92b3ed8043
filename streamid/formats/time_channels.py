"""A channel that holds the time becomes the others' clock. They keep their numbers."""

from dataclasses import replace

import numpy as np

from streamid.errors import DataError
from streamid.formats.lookup import look_up
from streamid.formats.names import SECONDS_IN, folded, split_unit
from streamid.formats.recording import Channel, Clock, Hints, sampling
from streamid.formats.roles import with_roles
from streamid.formats.timeline import stamped


def is_ignored(hints: Hints) -> bool:
    """Whether the user set aside all that the file says of each row's time."""
    return hints.time is not None and folded(hints.time) == "none"


def with_time(channels: list[Channel], hints: Hints, notes: list[str]) -> list[Channel]:
    """`channels` with their roles, and timed by the one that the user names, or else by one that shows itself."""
    channels = with_roles(channels)
    if hints.time is not None:
        for time in look_up(channels, {"--time": hints.time}, notes)[0] or []:
            channels = timed_by(time, channels, hints, notes)
        return channels
    if hints.rate is not None:  # there is no need to guess
        return channels
    untimed: dict[object, Channel] = {}
    for channel in channels:
        if channel.role == "time" and channel.clock.dt is None and channel.clock.stamps is None:
            untimed.setdefault(sampling(channel), channel)
    for time in untimed.values():
        if np.isfinite(time.values).all():
            notes.append(f"{time.name} is taken for the time; --time changes that")
            channels = timed_by(time, channels, hints, notes)
    return channels


def timed_by(time: Channel, channels: list[Channel], hints: Hints, notes: list[str]) -> list[Channel]:
    """`channels` without `time`, which is now the clock of those that are as long."""
    if not np.isfinite(time.values).all():
        raise DataError(f"{time.name} has missing times; mend it, or give --time none --rate HZ")
    name, unit = split_unit(time.name)
    unit = time.unit or unit
    if time.clock.dt and folded(hints.time_unit or unit) not in SECONDS_IN:  # a stated rate beats a guessed unit
        clock = Clock(time.clock.dt, time.values, unit=None)
    else:
        clock = stamped(time.values, name, unit, hints, notes)
    return [
        replace(each, clock=replace(clock, restarts=each.clock.restarts))
        if len(each.values) == len(time.values)
        else each
        for each in channels
        if each.number != time.number
    ]


def with_period(channels: list[Channel], dt: float | None, notes: list[str]) -> list[Channel]:
    """`channels`, with a period from the file's settings for those whose clock gives none."""
    wanting = [each for each in channels if not each.clock.dt and (each.clock.stamps is None or not each.clock.unit)]
    if not (dt and wanting):
        return channels
    notes.append(f"the rate is taken from the file's settings, {1 / dt:.7g} Hz; --rate changes that")
    return [replace(each, clock=replace(each.clock, dt=dt)) if each in wanting else each for each in channels]
