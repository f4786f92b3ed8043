"""The values in a table's rows: by NumPy's parser where they are clean, and otherwise cell by cell."""

from dataclasses import dataclass

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.text.dates import seconds
from streamid.formats.text.layout import BLANKS, Layout, is_comment, kind_of, split
from streamid.formats.text.numbers import decimal_mark, numbers

_BLOCK = 20_000  # rows; a blemish slows only its own block
_EVIDENCE = 2000  # rows in which to look for the decimal mark


@dataclass(frozen=True)
class Columns:
    values: dict[int, Array]  # by column, from 0; dates and times as seconds
    units: dict[int, str]  # those written in the cells


def decimal_marks(lines: list[str], layout: Layout, decimal: str | None) -> list[str | None]:
    """Each column's decimal mark: the one asked for, or its own, or that of the others."""
    width = len(layout.kinds)
    if decimal is not None:
        return [{"point": ".", "comma": ","}[decimal]] * width
    rows = list(split((line for line in lines[:_EVIDENCE] if not is_comment(line)), layout.separator))
    marks = [decimal_mark(row[column] for row in rows if column < len(row)) for column in range(width)]
    shown = set(marks) - {None}
    return [mark or (next(iter(shown)) if len(shown) == 1 else None) for mark in marks]


def read_columns(lines: list[str], first: int, layout: Layout, marks: list[str | None], notes: list[str]) -> Columns:
    """The columns of `lines`, the first of which is line `first` of the file, counted from 0."""
    reader = _Reader(layout, marks)
    for start in range(0, len(lines), _BLOCK):
        block = lines[start : start + _BLOCK]
        if not reader.add_clean(block):
            reader.add_cells(block, first + start + 1)
    values = {column: np.concatenate(parts) for column, parts in reader.numbers.items() if parts}
    for column, cells in reader.stamps.items():
        if layout.kinds[column] == "stamp" and layout.kinds[max(0, column - 1)] == "date":
            cells = [f"{date} {time}" for date, time in zip(reader.stamps[column - 1], cells, strict=True)]
        if layout.kinds[column] == "stamp" or "stamp" not in layout.kinds:
            values[column] = seconds(cells)
    if reader.skipped:
        notes.append(f"{len(reader.skipped)} line(s) that are not samples are left out, from line {reader.skipped[0]}")
    if reader.unread:
        line, cell = min(reader.unread)
        notes.append(f"{len(reader.unread)} cell(s) are not numbers and count as missing: {cell!r} on line {line}")
    return Columns(values, reader.units)


class _Reader:
    def __init__(self, layout: Layout, marks: list[str | None]) -> None:
        self.layout, self.marks = layout, marks
        self.numbers: dict[int, list[Array]] = {at: [] for at, kind in enumerate(layout.kinds) if kind == "number"}
        self.stamps: dict[int, list[str]] = {
            at: [] for at, kind in enumerate(layout.kinds) if kind in ("stamp", "date")
        }
        self.units: dict[int, str] = {}
        self.skipped: list[int] = []
        self.unread: list[tuple[int, str]] = []

    def add_clean(self, lines: list[str]) -> bool:
        """Takes the lines if they are all plain rows of one width, and says whether they were."""
        separator, marks = self.layout.separator, {self.marks[column] for column in self.numbers}
        lines = [line for line in lines if line and not line.isspace()]
        text = "\n".join(lines)
        if not lines or len(marks) != 1 or '"' in text or "#" in text:
            return False
        if marks == {","}:
            if separator == "," or "." in text:
                return False
            lines = text.replace(",", ".").split("\n")
        widths = {len(line.split()) if separator == BLANKS else line.count(separator) + 1 for line in lines}
        if len(widths) > 1 or not max([*self.numbers, *self.stamps]) < min(widths) <= len(self.layout.kinds):
            return False
        delimiter = None if separator == BLANKS else separator
        try:
            table = np.loadtxt(lines, delimiter=delimiter, usecols=list(self.numbers), comments=None, ndmin=2)
        except ValueError:
            return False
        for parts, values in zip(self.numbers.values(), table.T, strict=True):
            parts.append(values)
        for column, cells in self.stamps.items():
            cells += [line.split(delimiter, column + 1)[column] for line in lines]
        return True

    def add_cells(self, lines: list[str], first: int) -> None:
        rows = {
            number: self._fitted(row, number)
            for number, (line, row) in enumerate(zip(lines, split(lines, self.layout.separator), strict=True), first)
            if not is_comment(line) and self._is_sample(row, number)
        }
        line_numbers = list(rows)
        for column, cells in self.stamps.items():
            cells += [row[column] for row in rows.values()]
        for column, parts in self.numbers.items():
            cells = [row[column] for row in rows.values()]
            values, unit, unread = numbers(cells, self.marks[column] or decimal_mark(cells))
            parts.append(values)
            self.unread += [(line_numbers[row], cells[row][:40]) for row in unread]
            if unit:
                self.units[column] = unit

    def _is_sample(self, row: list[str], number: int) -> bool:
        if not "".join(row).strip():
            return False
        cells = [row[column] for column in sorted([*self.numbers, *self.stamps]) if column < len(row)]
        if cells and cells[0].lstrip(" -")[:1].isdecimal() and len(cells) == len(self.numbers) + len(self.stamps):
            return True
        kinds = [kind_of(cell) for cell in cells]
        if not kinds or kinds[0] == "text" or ("text" in kinds and "number" not in kinds):  # a total, or a heading
            self.skipped.append(number)
            return False
        return True

    def _fitted(self, row: list[str], number: int) -> list[str]:
        width = len(self.layout.kinds)
        extra = [kind for kind in map(kind_of, row[width:]) if kind != "missing"]
        # A setting beside the samples follows its name, or an empty cell.
        if "number" in extra[:1] and row[width].strip() and kind_of(row[width - 1]) != "text":
            raise DataError(
                f"line {number} has {len(row)} cells where the table has {width}; mend that line, "
                "or if commas also mark decimals, save the file with semicolons"
            )
        if self.layout.separator == BLANKS and len(row) <= max(self.numbers, default=0):
            # Nothing shows which of its cells is the empty one.
            self.unread.append((number, " ".join(row)[:40]))
            return [row[0] if 0 in self.stamps else "", *[""] * width]
        return row + [""] * (width - len(row))
