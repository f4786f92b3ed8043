"""LabVIEW measurement files. Their headers' sample counts are often wrong, so the rows themselves are counted."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.names import SECONDS_IN, distinct, folded, is_spectral
from streamid.formats.rates import unrounded
from streamid.formats.recording import Channel, Clock, Hints, Recording, listed
from streamid.formats.text.dates import seconds
from streamid.formats.text.decoding import read_lines
from streamid.formats.time_channels import is_ignored, with_time

_ROW = re.compile(r"[\t,]*(?:[-+]?\.?\d|NaN|-?Inf)")
_PAUSE = 0.1  # of a block's length; less may be the jitter of a clock in software


@dataclass
class _Block:
    """Rows, and the header in force for them."""

    header: dict[str, list[str]]
    rows: list[list[str]] = field(default_factory=list)

    def entry(self, key: str, column: int) -> str:
        cells = self.header.get(key, [])
        return cells[column].strip() if column < len(cells) else ""

    def number(self, key: str, column: int) -> float:
        return float(self.entry(key, column).replace(",", ".") or 0)


def read_lvm(path: Path, hints: Hints) -> Recording:
    """Every block of rows, joined end to end."""
    notes: list[str] = []
    blocks = _blocks(read_lines(path, hints.encoding, notes))
    head, rows = blocks[0], [row for block in blocks for row in block.rows]
    headings = head.header["X_Value"]
    channels: list[Channel] = []
    spectra: list[str] = []
    stamps, first, first_stamps = None, None, None
    for column, name in enumerate(distinct(headings)):
        if headings[column].strip() in ("Comment", ""):
            continue
        values = np.array([row[column].strip() or "nan" if column < len(row) else "nan" for row in rows], float)
        if headings[column] == "X_Value":
            stamps = values if np.isfinite(values).any() and not is_ignored(hints) else None
        elif any(is_spectral(head.entry(key, column)) for key in ("X_Dimension", "X_Unit_Label")):
            spectra.append(name)
        else:
            if first is None:
                first, first_stamps = column, stamps
            unit = SECONDS_IN.get(folded(hints.time_unit or head.entry("X_Unit_Label", column)), 1.0)
            if stamps is None:
                clock = _stated_clock(blocks, column, unit, notes)
            else:
                values, clock = values[np.isfinite(stamps)], _stamped_clock(head, column, stamps, unit)
            if clock.dt and (clock.stamps is None or _is_unbroken(clock.stamps * unit, clock.dt)):
                apart = (
                    0.0
                    if stamps is None or first_stamps is None
                    else float(np.nanmin(stamps) - np.nanmin(first_stamps))
                )
                start = 0.0 if is_ignored(hints) else _later((head, first), (head, column), unit, apart)
                clock = replace(clock, stamps=None, start=start)
            channels.append(Channel(len(channels) + 1, name, values, clock, head.entry("Y_Unit_Label", column)))
    if spectra:
        notes.append(f"left out, as a spectrum: {listed(spectra)}")
    size = head.entry("Samples", 1)
    if size.isdecimal() and 1 < int(size) < len(rows):
        notes.append(f"its blocks of {size} samples are joined end to end; --from and --to take one by itself")
    return Recording("LVM", with_time(channels, hints, notes), list(dict.fromkeys(notes)))


def _blocks(lines: list[str]) -> list[_Block]:
    separator = "," if "Separator,Comma" in (line.rstrip(",") for line in lines[:20]) else "\t"
    blocks = [_Block({})]
    for line in lines:
        if "X_Value" in blocks[-1].header and _ROW.match(line):
            blocks[-1].rows.append((line if separator == "," else line.replace(",", ".")).split(separator))
        elif (cells := line.split(separator))[0]:
            if blocks[-1].rows:
                blocks.append(_Block(dict(blocks[-1].header)))
            if cells[0] in ("X_Value", "Delta_X") and blocks[-1].header.get(cells[0], cells) != cells:
                raise DataError(f"its blocks differ in channels or rate ({cells[0]}); save each test in its own file")
            blocks[-1].header[cells[0]] = cells
    if "X_Value" not in blocks[0].header:
        raise DataError("has no X_Value row of channel names; if it has no header, rename it to end in .txt")
    return [block for block in blocks if block.rows] or blocks


def _stamped_clock(head: _Block, column: int, stamps: Array, unit: float) -> Clock:
    # LabVIEW writes Delta_X = 1 for signals that are not waveforms, and rounds it; the X column is then the better.
    times, dt = stamps[np.isfinite(stamps)], head.number("Delta_X", column)
    step = float(np.ptp(times)) / max(1, len(times) - 1)
    if dt > 0 and abs(step / dt - 1) < 1e-5:
        return Clock(dt * unit, times, unit)
    if dt > 0 and abs(step - dt) <= 5.1e-7 and step > 0 and _is_unbroken(times, step):
        return Clock(float(f"{step * unit:.9g}"), times, unit)
    return Clock(None, times, unit)


def _is_unbroken(times: Array, dt: float) -> bool:
    return bool((abs(np.diff(times) / dt - 1) < 0.1).all())


def _stated_clock(blocks: list[_Block], column: int, unit: float, notes: list[str]) -> Clock:
    """From Delta_X, which has six decimals, and from the times at which the blocks begin."""
    text, written = blocks[0].entry("Delta_X", column), blocks[0].number("Delta_X", column) * unit
    if not 0 < written < np.inf:
        return Clock()
    digit = 1e-6 * unit * bool(re.fullmatch(r"\d+[.,]\d{6}", text))
    dt, dt_std = unrounded(written, digit) if digit else (written, 0.0)
    sizes = np.array([len(block.rows) for block in blocks[:-1]], np.intp)
    spans = np.array([_later((blocks[at], column), (blocks[at + 1], column), unit) for at in range(len(sizes))])
    paused = spans - sizes * dt > np.maximum(_PAUSE * sizes, 2) * dt
    steps = (spans / sizes)[~paused]
    if dt_std and len(steps) and abs(steps - written).max() <= digit / 2 and np.ptp(steps) < digit / 10:
        dt, dt_std = float(f"{steps.mean():.9g}"), float(steps.std())
    elif dt_std > 1e-5 * dt:
        notes.append(
            f"Delta_X is rounded to {text}, which is any rate from {1 / (written + digit / 2):.6g} to "
            f"{1 / (written - digit / 2):.6g} Hz; {1 / dt:.6g} Hz is used, and --rate gives the exact one"
        )
    return Clock(dt, restarts=np.cumsum(sizes)[paused] if paused.any() else None, dt_std=dt_std)


def _later(one: tuple[_Block, int], other: tuple[_Block, int], unit: float, apart: float = 0.0) -> float:
    """Seconds from the start of one block's column to that of another's, whose X columns begin this far `apart`."""
    offset = (apart or other[0].number("X0", other[1]) - one[0].number("X0", one[1])) * unit
    dates = seconds([f"{block.entry('Date', column)} {block.entry('Time', column)}" for block, column in (one, other)])
    dated = float(np.nan_to_num(dates[1] - dates[0]))
    # With relative times, X0 repeats what the dates say.
    return offset if abs(offset - dated) <= 1e-3 * abs(offset) else offset + dated
