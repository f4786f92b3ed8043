"""The table of modes, for a spreadsheet."""

import csv
from collections.abc import Mapping
from io import StringIO
from typing import Any

from streamid.text import printable

_COLUMNS = {
    "id": "id",
    "frequency": "frequency_hz",
    "frequency_std": "frequency_std_hz",
    "damping": "damping_ratio",
    "damping_std": "damping_ratio_std",
}


def modes_csv(plain: Mapping[str, Any]) -> bytes:
    """One row per mode, with its shape scaled so that the largest entry is 1. An unknown figure is an empty cell."""
    text = StringIO()
    shape_columns = [f"shape_{part} {_inert(name)}" for name in plain["outputs"] for part in ("re", "im")]
    rows = csv.writer(text)
    rows.writerow([*_COLUMNS.values(), *shape_columns, "quality"])
    for mode in plain["modes"]:
        shape = [complex(*entry) for entry in mode["shape"]]
        largest = max(shape, key=abs, default=0) or 1
        parts: list[float | None]
        parts = [part for entry in shape for part in ((entry / largest).real, (entry / largest).imag)]
        parts += [None] * (len(shape_columns) - len(parts))
        rows.writerow([*(mode[key] for key in _COLUMNS), *parts, mode.get("quality")])
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel reads a local code page


def _inert(name: str) -> str:
    """A name never opens its cell, so it is no formula; nor may it open one where the separator is a semicolon."""
    return printable(name).replace(";", ";'")
