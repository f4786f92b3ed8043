"""What a file holds, in words."""

from collections.abc import Iterator

import numpy as np

from streamid.errors import DataError
from streamid.formats.recording import Channel, Recording
from streamid.formats.selection import with_dither_roles
from streamid.formats.timeline import Timeline, timeline

_GAPS_LISTED = 10


def summary(recording: Recording, rate: float | None, notes: list[str]) -> Iterator[str]:
    """Lines that give the rate, the gaps and the channels of each set that was sampled together."""
    first = min(channel.clock.start or 0 for channel in recording.channels)
    for place, channels in enumerate(recording.groups()):
        if place:
            yield ""
        rows = len(channels[0].values)
        size = f"{len(channels)} channel{'s' * (len(channels) != 1)}, {rows} samples"
        if channels[0].clock.start is not None and (start := channels[0].clock.start - first):
            size += f" from {start:.6g} s"
        try:
            line = timeline(channels, rate)
        except DataError as error:  # the channels are worth listing all the same
            yield f"{size}; {error}"
        else:
            notes += line.notes
            yield f"{size}, {_rate(line, channels[0])}"
            yield from _breaks(line)
        yield from _table(with_dither_roles(channels))


def _rate(line: Timeline, channel: Channel) -> str:
    if line.dt is not None:
        return f"{1 / line.dt:.7g} Hz (dt {line.dt:.7g} s), {(line.seq[-1] + 1) * line.dt:.6g} s"
    timed = channel.clock.stamps is not None and not channel.clock.counted
    return f"rate unknown: give {'--time-unit or ' * timed}--rate"


def _breaks(line: Timeline) -> Iterator[str]:
    def at(sample: int) -> str:
        return f"sample {sample}" if line.dt is None else f"{sample * line.dt:.6g} s"

    breaks = [(first, f"gap at {at(first)}: {count} missing") for first, count in line.gaps()]
    breaks += [(int(first), f"restart at {at(first)}") for first in line.seq[line.restarts]]
    yield from [text for _, text in sorted(breaks)[:_GAPS_LISTED]] or ["no gaps"]
    if len(breaks) > _GAPS_LISTED:
        yield f"and {len(breaks) - _GAPS_LISTED} more"


def _table(channels: list[Channel]) -> Iterator[str]:
    rows = [["#", "channel", "unit", "role", "first", "min", "max", "std", "missing"]]
    for channel in channels:
        read = channel.values[np.isfinite(channel.values)]
        with np.errstate(over="ignore"):
            figures = [f"{x:.6g}" for x in (read[0], read.min(), read.max(), read.std())] if read.size else ["-"] * 4
        missing = len(channel.values) - len(read)
        rows.append([str(channel.number), channel.name, channel.unit, channel.role, *figures, str(missing)])
    columns = [(place, max(map(len, cells))) for place, cells in enumerate(zip(*rows, strict=True)) if any(cells[1:])]
    for row in rows:
        yield "  ".join(row[at].ljust(width) if at in (1, 2, 3) else row[at].rjust(width) for at, width in columns)
