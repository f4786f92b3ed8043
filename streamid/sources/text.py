"""Rows of text from a live device. Unlike a file's, any line may be a greeting, cut short or garbled."""

import math
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamid.errors import DataError
from streamid.formats.names import split_unit
from streamid.formats.text.dates import seconds
from streamid.formats.text.layout import BLANKS, is_comment, kind_of, split
from streamid.formats.text.numbers import is_missing, numbers
from streamid.sources.arrivals import Arrival, Heading, Interruption, Rows, Unreadable
from streamid.wire import as_text

_ROWS_FOR_LAYOUT = 20
_MOST_WAITING = 200  # lines, past which the oldest can be no part of the table
_LONGEST_LINE = 16_384  # bytes
_LINE_END = re.compile(rb"[\r\n]")
_LABEL = re.compile(r"""(?<![\w.-])["']?([^\W\d][\w.-]*(?: ?\[[^]]*\])?)["']?\s*[:=]\s*""")  # as in ax:0.5
_TITLE = re.compile(r"(?:[^\W\d_]+ +)+(?=[^\W\d]\w* *[:=])")  # before a first label, as in Acceleration X: 0.5
_BRACKETED = re.compile(r"[\[(]([^\[\]()]*)[\])]")  # as Python prints a list or a tuple
_DECIMAL_COMMAS = re.compile(r"(?=.*,)-?\d+(?:,\d+)?(?: +-?\d+(?:,\d+)?)+")  # as in 0,5 1,25
_MOST_TAGS = 8


class _Form(NamedTuple):
    """What all the rows of one table share."""

    separator: str
    width: int
    labels: tuple[str, ...]


class _Line(NamedTuple):
    text: str
    form: _Form
    cells: list[str]
    arrived: float

    def holds_readings(self) -> bool:
        kinds = [kind_of(cell) for cell in self.cells]
        return "number" in kinds and 2 * kinds.count("text") <= len(kinds) - (self.form.separator == BLANKS)


class _RowLayout:
    """The table that `rows` are of, named by the line `above` them if that fits."""

    def __init__(self, rows: list[_Line], above: _Line | None) -> None:
        self.form = form = rows[0].form
        self._first = rows[0].cells
        self._kinds = [_usual_kind(cells) for cells in zip(*(row.cells for row in rows), strict=True)]
        self.header = above.text if above and above.form == form and not form.labels else None
        names = form.labels if len(form.labels) == form.width else above.cells if above and self.header else ()
        if not names and len(form.labels) == self._kinds.count("number"):  # a unit ends the line
            labels = iter(form.labels)
            names = [next(labels) if kind == "number" else "" for kind in self._kinds]
        self._tag = _tag([row.cells[0] for row in rows]) if self._kinds[0] == "text" else None
        roles = [{"number": "", "stamp": "time"}.get(kind, "label") for kind in self._kinds]
        self.headings = tuple(
            Heading(*split_unit(name), role) for name, role in zip(names or [""] * form.width, roles, strict=True)
        )

    def values(self, line: _Line, mark: str) -> list[float]:
        """The line's readings, or a DataError that says what is wrong with it."""
        if line.form != self.form:
            labelled = f", labelled {', '.join(self.form.labels)}" if self.form.labels else ""
            raise DataError(f"is not a row of {self.form.width} cell(s){labelled}")
        if self.is_of_another_kind(line):
            raise DataError(f"is left out, as only those of {self._tag} are read; print a whole sample on each line")
        return [self._value(column, cell, mark) for column, cell in enumerate(line.cells)]

    def is_of_another_kind(self, line: _Line) -> bool:
        """Whether `line` is sound but is about something else, and so stands for no lost row."""
        if self._tag is not None and line.form == self.form:
            return line.cells[0] != self._tag
        return bool(line.form.labels) and not any(
            label in own for label in line.form.labels for own in self.form.labels
        )

    def _value(self, column: int, cell: str, mark: str) -> float:
        if self._kinds[column] == "stamp":
            first, now = seconds([self._first[column], cell])
            value = float(now - first)
        elif self._kinds[column] != "number":
            return math.nan
        else:
            try:
                return float(cell.replace(mark, "."))
            except ValueError:
                value = float(numbers([cell], mark if mark in cell else ".")[0][0])
        if math.isnan(value) and not is_missing(cell):
            raise DataError(f"has no number in column {column + 1}")
        return value


class TextRows:
    """A StreamDecoder of lines. With `packets`, each piece of data ends its last line.

    The form that twenty lines share is the table's. Every other line is unreadable, and none is mended: a reading
    that has lost a digit looks like any other.
    """

    def __init__(self, decimal: str | None, encoding: str | None, *, packets: bool = False) -> None:
        self._decimal, self._encoding, self._packets = decimal, encoding, packets
        self._rest, self._aligned = b"", True
        self._layout: _RowLayout | None = None
        self._waiting: deque[_Line] = deque()  # for a layout; once there is one, the latest run of misfits
        self._greeting: set[str] = set()
        self._usual_length = 1

    def begin(self, *, aligned: bool) -> None:
        self._rest, self._aligned = b"", aligned

    def take(self, data: bytes, arrived: float) -> Iterator[Arrival]:
        *ended, self._rest = _LINE_END.split(self._rest + data + b"\n" * self._packets)
        if len(self._rest) > _LONGEST_LINE:
            yield Unreadable(f"{len(self._rest)} bytes have no line end; check the baud rate, or give --packed", 1)
            self.begin(aligned=False)
        lines = [self._line(text, arrived) for text in map(self._decoded, ended) if text]
        if ended and not self._aligned:
            self._aligned = True
            if self._decoded(ended[0]) and lines[0].holds_readings():
                yield Unreadable(f"the line {lines.pop(0).text!r:.60} began before the port was open", 0)
        if self._layout is None:
            yield from self._await_layout(lines)
        else:
            yield from self._read(self._layout, lines)

    def finish(self) -> Iterator[Arrival]:
        if self._layout is None:
            yield from self._settle(least=1)
        if self._layout is None:
            yield from (_no_table(line) for line in self._waiting)

    def _decoded(self, line: bytes) -> str:
        text = as_text(line) if self._encoding is None else line.decode(self._encoding, "replace")
        return str(text).strip(" \0\ufeff")

    def _line(self, text: str, arrived: float) -> _Line:
        bare, labels = text.lstrip("#%/> ").strip("{} "), ()
        bare = match[1] if (match := _BRACKETED.fullmatch(bare)) else bare
        bare = bare.removesuffix(";") if "." in bare or bare.count(",") > 1 else bare
        if ":" in bare or "=" in bare:
            bare = bare[title.end() :] if (title := _TITLE.match(bare)) else bare
            bare, labels = _LABEL.sub("", bare), tuple(_LABEL.findall(bare))
        marks = (
            "\t;|" if self._decimal == "comma" or (not self._decimal and _DECIMAL_COMMAS.fullmatch(bare)) else "\t;|,"
        )
        separator = next((mark for mark in marks if mark in bare), BLANKS)
        cells = next(split([bare.removesuffix(separator)], separator))
        return _Line(text, _Form(separator, len(cells), labels), cells, arrived)

    def _await_layout(self, lines: list[_Line]) -> Iterator[Arrival]:
        self._waiting += lines
        if lines and len(self._waiting) >= _ROWS_FOR_LAYOUT:
            yield from self._settle(_ROWS_FOR_LAYOUT)
        while len(self._waiting) > _MOST_WAITING:
            yield _no_table(self._waiting.popleft())

    def _settle(self, least: int) -> Iterator[Arrival]:
        lines = list(self._waiting)
        if (found := _find_table(lines, least)) is None:
            return
        self._layout, first = found
        self._waiting.clear()
        for line in lines[:first]:
            if line.text != self._layout.header and not is_comment(line.text):
                self._greeting |= set() if line.holds_readings() else {line.text}
                yield Unreadable(f"the line {line.text!r:.60} came before the first row", 0)
        yield from self._read(self._layout, lines[first:])

    def _read(self, layout: _RowLayout, lines: list[_Line]) -> Iterator[Arrival]:
        rows: list[list[float]] = []
        mark = "," if self._decimal == "comma" or (not self._decimal and layout.form.separator != ",") else "."
        for line, following in zip(lines, [*lines[1:], None], strict=False):
            fault = None
            if line.text != layout.header and not is_comment(line.text):
                try:
                    rows.append(layout.values(line, mark))
                    self._usual_length = len(line.text)
                    self._waiting.clear()
                except DataError as error:
                    fault = self._misfit(layout, line, str(error))
            if rows and (fault or following is None or following.arrived != line.arrived):
                yield Rows(np.array(rows), layout.headings, line.arrived, self._packets)
                rows = []
            if fault:
                yield fault
        if len(self._waiting) >= _ROWS_FOR_LAYOUT:  # the sender has begun another table, or the first was a preamble
            found = _find_table(list(self._waiting), _ROWS_FOR_LAYOUT // 2)
            self._layout = layout if found is None or found[0].form == layout.form else found[0]
            self._waiting.clear()

    def _misfit(self, layout: _RowLayout, line: _Line, fault: str) -> Arrival:
        self._waiting.append(line)
        if line.text in self._greeting:
            return Interruption(f"the sender has printed its greeting again: {line.text!r:.60}", restart=True)
        is_words = line.text.isascii() and line.text.isprintable() and line.text[0] not in "+-.,;0123456789"
        is_aside = is_words and (layout.is_of_another_kind(line) or not line.holds_readings())
        rows = 0 if is_aside else max(1, round(len(line.text) / self._usual_length))
        return Unreadable(f"the line {line.text!r:.60} {fault}", rows)


def _find_table(lines: list[_Line], least: int) -> tuple[_RowLayout, int] | None:
    """The layout that at least `least` of the lines share, and the place of its first row."""
    places = [at for at, line in enumerate(lines) if not is_comment(line.text) and line.holds_readings()]
    for form, count in Counter(lines[at].form for at in places).most_common(1):
        if count >= least:
            places = [at for at in places if lines[at].form == form]
            return _RowLayout([lines[at] for at in places], lines[places[0] - 1] if places[0] else None), places[0]
    return None


def _tag(words: list[str]) -> str | None:
    """The commonest of the first cells, if a few take turns: those lines are of different sensors."""
    counts = Counter(words)
    turns = sum(one != other for one, other in pairwise(words))
    takes_turns = len(counts) <= min(_MOST_TAGS, len(words) / 2) and turns > len(words) / 3
    return counts.most_common(1)[0][0] if takes_turns else None


def _usual_kind(cells: tuple[str, ...]) -> str:
    kinds = Counter(kind for kind in map(kind_of, cells) if kind != "missing")
    return kinds.most_common(1)[0][0] if kinds else "number"


def _no_table(line: _Line) -> Unreadable:
    remedy = "" if line.text.isascii() and line.text.isprintable() else "; check the baud rate, or give --packed"
    return Unreadable(f"the line {line.text!r:.60} is no row of a table{remedy}", 0)
