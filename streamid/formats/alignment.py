"""Channels of one rate that began or ended apart, cut to the rows that they have in common."""

from collections.abc import Sequence
from dataclasses import replace

from streamid.errors import DataError
from streamid.formats.recording import Channel, sampling

_NOTICEABLE = 0.05  # of a sample


def overlap(one: Channel, other: Channel) -> int:
    """How many moments both channels have a row for."""
    if sampling(one) == sampling(other):
        return len(one.values)
    if not all(each.clock.dt and each.clock.start is not None for each in (one, other)):
        return 0
    if abs((one.clock.dt or 0) / (other.clock.dt or 1) - 1) * len(one.values) > _NOTICEABLE:
        return 0
    lag = round(_lag(other, one))
    return max(0, min(len(one.values), lag + len(other.values)) - max(0, lag))


def aligned(channels: Sequence[Channel], notes: list[str]) -> list[Channel]:
    """`channels`, with each row at the same moment in all of them."""
    if len({sampling(channel) for channel in channels}) == 1:
        return list(channels)
    latest = max(channels, key=_start)
    for channel in channels:
        if not overlap(channel, latest):
            apart = overlap(replace(channel, clock=replace(channel.clock, start=latest.clock.start)), latest)
            raise DataError(
                f"{channel.name} and {latest.name} differ in length or timing; choose channels that `streamid inspect` "
                f"lists together{', or give --time none if their start times are wrong' if apart else ''}"
            )
    lags = [_lag(latest, channel) for channel in channels]
    rows = min(len(channel.values) - round(lag) for channel, lag in zip(channels, lags, strict=True))
    if round(max(lags)):
        earliest = channels[lags.index(max(lags))]
        notes.append(
            f"{latest.name} starts {_start(latest) - _start(earliest):.6g} s after {earliest.name}, so the "
            f"{rows} rows that all channels share are used; --time none pairs the rows as they stand"
        )
    elif any(len(channel.values) > rows for channel in channels):
        notes.append(f"the channels differ in length, so the {rows} rows that they share are used")
    if (skew := max(abs(lag - round(lag)) for lag in lags)) > _NOTICEABLE:
        notes.append(f"the channels' samples lie up to {skew:.2f} of a step apart, and the nearest are paired")
    restarts = latest.clock.restarts
    clock = replace(latest.clock, restarts=None if restarts is None else restarts[restarts < rows])
    return [
        replace(channel, values=channel.values[round(lag) :][:rows], clock=clock)
        for channel, lag in zip(channels, lags, strict=True)
    ]


def _lag(channel: Channel, behind: Channel) -> float:
    return (_start(channel) - _start(behind)) / (channel.clock.dt or 1.0)


def _start(channel: Channel) -> float:
    return channel.clock.start or 0.0
