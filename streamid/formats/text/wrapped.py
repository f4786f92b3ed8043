"""One channel written several values to a line, as earthquake records are."""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from streamid.arrays import Array
from streamid.formats.rates import period_among
from streamid.formats.recording import Channel, Clock, Hints, Recording
from streamid.formats.roles import is_ramp, only_rises
from streamid.formats.text.settings import settings_in
from streamid.formats.time_channels import with_time

_VALUE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_VALUES = re.compile(_VALUE)
_ROW = re.compile(rf"\s*(?:(?>{_VALUE})(?:[\s,]+|(?=[-+])|$))++")  # fixed widths leave no space before a minus
_COUNT = re.compile(
    r"(?:npts|n?points|samples|values)\s*[:=]\s*(\d+)|(\d+)\s+(?:[\d.]+\s+npts|(?:data )?points|samples|values)", re.I
)
_PERIOD = re.compile(rf"({_VALUE})\s+npts,\s*dt|(?:spaced at|intervals of)\s+({_VALUE})\s*sec", re.I)
_UNIT = re.compile(r"(?:units of|(?:acceleration|velocity|displacement) in)\s+([\w/]+)", re.I)
_ENDINGS = (".at2", ".vt2", ".dt2")
_HEAD = 200  # lines in which the values must begin
_JUDGED = 2000  # lines
_LONGEST_LINE = 500  # of a header


def read_wrapped(path: Path, lines: list[str], hints: Hints, notes: list[str]) -> Recording | None:
    """The record in `lines`, or None if nothing shows that they are not a table."""
    counted = next((at for at, line in enumerate(lines[:_HEAD]) if _COUNT.search(line[:_LONGEST_LINE])), 0)
    first = next((at for at in range(counted, min(_HEAD, len(lines))) if _width(lines[at : at + 3]) > 1), None)
    if first is None:
        return None
    head, width = "\n".join(line[:_LONGEST_LINE] for line in lines[:first]), _width(lines[first : first + 3])
    count = next((int(match[1] or match[2]) for match in _COUNT.finditer(head)), 0)
    by_name = any(ending in path.name.lower() for ending in _ENDINGS)
    if not by_name and _has_names(lines[:first], width):
        return None
    rest = [line for line in lines[first:] if line.strip()]
    table = np.array([_numbers(line) for line in takewhile(lambda line: _is_row(line, width), rest[:_JUDGED])])
    paired = width > 2 and width % 2 == 0 and _holds_pairs(table)
    if not (by_name or paired) and (any(map(only_rises, table.T)) or not (count or _reads_across(table))):
        return None
    body = list(takewhile(_ROW.fullmatch, rest))
    promised = -(-count // width) == len(body)
    if not (by_name or paired or promised or _reads_across(table)) or not all(
        _is_row(line, width) for line in body[:-1]
    ):
        return None
    if len(body) < len(rest):
        notes.append(f"the {len(rest) - len(body)} line(s) from {rest[len(body)].strip()[:40]!r} on are left out")
    values = np.array([value for line in body for value in _numbers(line)])
    if paired:
        notes.append(f"it is read as one channel, {width // 2} pairs of time and value to a line")
        times, values = values[: len(values) // 2 * 2].reshape(-1, 2).T
        pair = [Channel(1, "time", times, Clock(), role="time"), Channel(2, "y", values, Clock(), role="output")]
        return Recording(f"text, {width} values to a line", with_time(pair, hints, notes), notes)
    notes.append(f"it is read as one channel, {width} values to a line; a row of names would make it a table")
    if count > len(values):
        notes.append(f"it has only {len(values)} of the {count} samples that its header promises")
    spaced, unit = _PERIOD.search(head), _UNIT.search(head)
    dt = float(spaced[1] or spaced[2]) if spaced else period_among(settings_in(lines[:first], []))
    clock = Clock(dt if dt and 0 < dt < np.inf else None)
    channel = Channel(1, "y", values[:count] if promised else values, clock, unit[1].lower() if unit else "", "output")
    return Recording(f"text, {width} values to a line", [channel], notes)


def _numbers(line: str) -> list[float]:
    return [float(value.lower().replace("d", "e")) for value in _VALUES.findall(line)]


def _width(lines: list[str]) -> int:
    """How many numbers each of the lines holds; 0 if they differ, or hold anything else."""
    widths = {len(_VALUES.findall(line)) if _ROW.fullmatch(line) else 0 for line in lines}
    return widths.pop() if len(widths) == 1 and len(lines) > 2 else 0


def _is_row(line: str, width: int) -> bool:
    return _ROW.fullmatch(line) is not None and len(_VALUES.findall(line)) == width


def _has_names(head: list[str], width: int) -> bool:
    last = next((line for line in reversed(head) if line.strip()), "").strip("#%/ ")
    splits = (re.split(separator, last.strip(", \t")) for separator in (r"\s+", r"\s*[,\t]\s*", r"\s{2,}"))
    return any(len(cells) == width and not any(map(_VALUES.fullmatch, cells)) for cells in splits)


def _holds_pairs(table: Array) -> bool:
    """Whether every other value is a time, which steps evenly along the lines and on to the next."""
    times = table[:, ::2].ravel()
    return is_ramp(times) and bool(np.ptp(steps := np.diff(times)) < 0.5 * steps.mean())


def _reads_across(table: Array) -> bool:
    """Whether each line leads on to the next just as each value does, and far better than down the columns."""
    if len(table) < 100 or not (abs(table) < 1e100).all():
        return False
    across = np.sqrt(np.mean(np.diff(np.c_[table[:-1], table[1:, 0]]) ** 2, axis=0))
    down = np.sqrt(np.mean(np.diff(table, axis=0) ** 2, axis=0))
    return bool(across.max() < 1.25 * across.min() and across.max() < 0.7 * down.min())
