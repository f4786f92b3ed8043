"""Excel workbooks. A sheet is read as the table of text that it would be saved as."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamid.errors import DataError
from streamid.formats.compression import check_archive, most_bytes, too_large
from streamid.formats.libraries import library
from streamid.formats.names import folded
from streamid.formats.rates import period_among
from streamid.formats.recording import Hints, Recording, listed
from streamid.formats.text.settings import settings_in
from streamid.formats.text.table import Table
from streamid.formats.time_channels import with_period

_REMEDY = "save the sheet as CSV"
_MINOR = 0.1  # of the longest sheet's rows: one with fewer holds settings or a summary


def read_workbook(path: Path, hints: Hints) -> Recording:
    """The sheet that the user names, or the only one with a long table. Formulas give their last saved values."""
    openpyxl = library("openpyxl", "xlsx")
    check_archive(path, _REMEDY)
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no samples
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: _lines(sheet, path.stat().st_size) for sheet in book.worksheets}
    title = _chosen(sheets, hints.sheet)
    others = [name for name, lines in sheets.items() if name != title and any(lines)]
    notes = [f"sheet {title} is read, and not {listed(others)}; --sheet changes that"] if others else []
    recording = Table(sheets[title], hints, notes).recording
    minor = [line for name in others if len(sheets[name]) < _MINOR * len(sheets[title]) for line in sheets[name]]
    stated = period_among(settings_in([], [line.split("\t") for line in minor]))
    return replace(recording, format="XLSX", channels=with_period(recording.channels, stated, notes))


def _chosen(sheets: dict[str, list[str]], wanted: str | None) -> str:
    if wanted is not None:
        if not (found := [title for title in sheets if folded(title) == folded(wanted)]):
            raise DataError(f"there is no sheet {wanted!r}; give --sheet with one of {listed(list(sheets))}")
        return found[0]
    rows = {title: sum(any(map(str.isdecimal, line)) for line in lines) for title, lines in sheets.items()}
    if not (found := [title for title in sheets if rows[title] > _MINOR * max(rows.values())]):
        raise DataError("holds no rows of numbers; if they are formulas, open the workbook and save it again")
    if len(found) > 1:
        raise DataError(f"several sheets hold a table; give --sheet with one of {listed(found)}")
    return found[0]


def _lines(sheet: Any, stored: int) -> list[str]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + len(row) + 1) > most_bytes(stored) // 8:  # empty cells take no room in the file
            raise too_large(stored, _REMEDY)
        rows.append(["" if value is None else _text(value) for value in row])
        while rows[-1] and not rows[-1][-1]:
            rows[-1].pop()
    width = max(map(len, rows), default=0)
    if width * len(rows) > most_bytes(stored):
        raise too_large(stored, _REMEDY)
    return ["\t".join(row) + "\t" * (width - len(row)) if row else "" for row in rows]


def _text(value: Any) -> str:
    if hasattr(value, "total_seconds"):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, float):
        return f"{value:.16e}"  # in which the point cannot be taken for a thousands mark
    return " ".join(str(int(value) if isinstance(value, bool) else value).replace('"', "").split())
