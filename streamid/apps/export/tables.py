"""Mode history and events as rows, for a spreadsheet or as JSON lines."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from io import StringIO
from typing import Any

from streamid.apps.recorded import time_text
from streamid.text import inert

TABLE_FORMATS = (".csv", ".jsonl")
EVENT_COLUMNS = ("time", "t", "seq", "id", "kind", "active", "channel", "message")
_GAIN_COLUMNS = ("t", "version", "basis", "estimator", "status", "reason")
_MODE_KEYS = {
    "id": "id",
    "frequency_hz": "frequency",
    "frequency_std_hz": "frequency_std",
    "damping_ratio": "damping",
    "damping_ratio_std": "damping_std",
    "quality": "quality",
}
MODE_COLUMNS = ("time", *_GAIN_COLUMNS, *_MODE_KEYS)

Row = dict[str, Any]


def mode_rows(gains: Iterable[Row]) -> Iterator[Row]:
    """One row for each mode of each gain."""
    for gain in gains:
        shared = {"time": time_text(gain["wall"])} | {key: gain[key] for key in _GAIN_COLUMNS}
        for mode in gain["modes"]:
            yield shared | {column: mode.get(key) for column, key in _MODE_KEYS.items()}


def event_rows(events: Iterable[Row]) -> Iterator[Row]:
    """The events, each with its time in words."""
    return ({"time": time_text(event["wall"])} | event for event in events)


def table_file(rows: Iterable[Row], ending: str, columns: Sequence[str]) -> bytes:
    """The content of a file with one of `TABLE_FORMATS`. JSON lines have every key, and CSV only the `columns`."""
    if ending == ".jsonl":
        return "".join(f"{json.dumps(row)}\n" for row in rows).encode()
    text = StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in rows:
        writer.writerow([inert(cell) if isinstance(cell, str) else cell for cell in map(row.get, columns)])
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel reads a local code page
