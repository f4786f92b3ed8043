"""LabVIEW measurement files. Their headers' sample counts are often wrong, so the rows themselves are counted."""

import re
from pathlib import Path

import numpy as np

from streamid.errors import DataError
from streamid.formats.names import distinct
from streamid.formats.recording import Channel, Clock, Hints, Recording
from streamid.formats.text.decoding import decode, lines_of

_ROW = re.compile(r"[\t,]*(?:[-+]?\.?\d|NaN|-?Inf)")


def read_lvm(path: Path, hints: Hints) -> Recording:
    """Every block of rows, joined end to end."""
    notes: list[str] = []
    lines = lines_of(decode(path.read_bytes(), hints.encoding, notes))
    separator = "," if "Separator,Comma" in (line.rstrip(",") for line in lines[:20]) else "\t"
    header: dict[str, list[str]] = {}
    rows: list[list[str]] = []
    for line in lines:
        if "X_Value" in header and _ROW.match(line):
            rows.append((line if separator == "," else line.replace(",", ".")).split(separator))
            continue
        cells = line.split(separator)
        if header.setdefault(cells[0], cells) != cells and cells[0] in ("X_Value", "Delta_X"):
            raise DataError(f"its blocks differ in channels or rate ({cells[0]}); save each test in its own file")
    if "X_Value" not in header:
        raise DataError("has no X_Value row of channel names; if it has no header, rename it to end in .txt")

    def entry(key: str, column: int) -> str:
        cells = header.get(key, [])
        return cells[column].strip() if column < len(cells) else ""

    channels: list[Channel] = []
    stamps = None
    for column, name in enumerate(distinct(header["X_Value"])):
        if header["X_Value"][column].strip() in ("Comment", ""):
            continue
        values = np.array([row[column].strip() or "nan" if column < len(row) else "nan" for row in rows], float)
        if header["X_Value"][column] == "X_Value":
            stamps = values if np.isfinite(values).any() and hints.time != "none" else None
            continue
        dt = float(entry("Delta_X", column).replace(",", ".") or 0) or None
        if stamps is None:
            clock = Clock(dt)
        else:
            values, times = values[np.isfinite(stamps)], stamps[np.isfinite(stamps)]
            # LabVIEW writes Delta_X = 1 for signals that are not waveforms, and rounds it to six decimals.
            step = np.ptp(times) / max(1, len(times) - 1)
            clock = Clock(dt if dt and abs(step / dt - 1) < 1e-5 else None, times)
        channels.append(Channel(len(channels) + 1, name, values, clock, entry("Y_Unit_Label", column)))
    block = entry("Samples", 1)
    if block.isdecimal() and 1 < int(block) < len(rows):
        notes.append(f"its blocks of {block} samples are joined end to end; --from and --to take one by itself")
    return Recording("LVM", channels, notes)
