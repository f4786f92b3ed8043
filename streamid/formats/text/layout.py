"""Finds a table in lines of text: its separator, its first row, and the names and units above it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from streamid.errors import DataError
from streamid.formats.names import folded, is_time, is_unit, split_unit
from streamid.formats.text.dates import is_date, is_stamp
from streamid.formats.text.numbers import is_missing, is_number
from streamid.formats.text.settings import settings_in

BLANKS = " "  # as a separator: any run of white space
_HEAD = 2000  # lines in which the table must begin
_SAMPLE = 60
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]?(?:[,;\t|]|$))|%|//)")


@dataclass(frozen=True)
class Layout:
    separator: str
    first: int  # the line on which the rows begin, from 0
    kinds: list[str]  # of each column: "number", "stamp", "date" or "text"
    names: list[str]  # empty where there is none
    units: list[str]
    settings: dict[str, str]  # what is stated above the table or beside it, by folded key


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each line."""
    for line in lines:
        if '"' not in line:
            yield line.split(None if separator == BLANKS else separator)
            continue
        try:
            text = " ".join(line.split()) if separator == BLANKS else line
            yield next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            yield [line]


def mend_quotes(lines: list[str]) -> list[str]:
    """Joins a quoted cell that runs over several lines, and keeps the lines' numbers."""
    lines = list(lines)
    for first in [row for row, line in enumerate(lines) if line.count('"') % 2]:
        if lines[first].count('"') % 2 and re.search(r'(?:^|[,;\t|])\s*"[^"]*$', lines[first]):
            ends = (row for row in range(first + 1, min(first + 5, len(lines))) if lines[row].count('"') % 2)
            if last := next(ends, 0):
                lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
    return lines


def find_layout(lines: list[str], notes: list[str]) -> Layout:
    """How the table in `lines` is laid out, judged from their start."""
    head = lines[:_HEAD]
    sample = [line for line in head if re.search(r"\d", line) and not is_comment(line)][-_SAMPLE:]
    separator = _separator(sample)
    kinds = _kinds([row for row in split(sample, separator) if _count_values(row)])
    valued = [column for column, kind in enumerate(kinds) if kind != "text"]
    first = _first_row(head, separator, valued) if valued else None
    if first is None:
        raise DataError("holds no rows of numbers; give a table with one sample in each row")
    above = [
        _headings(line, separator, len(kinds)) for line in head[:first] if re.search(r"\w", line.removeprefix("sep="))
    ]
    heading, under = _header(above, valued)
    whole_numbers = separator == "," and not any("." in line for line in sample[1:])
    if whole_numbers and above and 1 < len(above[-1]) <= valued[-1]:
        raise DataError(
            f"its rows have {len(kinds)} cells under {len(above[-1])} names; "
            "if commas also mark decimals, save it with semicolons, and otherwise name every column"
        )
    if heading and len(heading) <= valued[-1]:
        notes.append(f"{len(heading)} names do not fit {len(kinds)} columns, so the columns are only numbered")
        heading, under = [], []
    width = max(len(kinds), len(heading))
    pairs = [split_unit(cell) for cell in _padded(heading, width)]
    units = [unit or cell.strip("[]() ") for (_, unit), cell in zip(pairs, _padded(under, width), strict=True)]
    settings = {folded(name): unit for (name, _), unit in zip(pairs, units, strict=True) if is_number(unit)}
    beside = [
        ["" if at in valued else cell for at, cell in enumerate(row)]
        for row in split(head[first : first + _SAMPLE], separator)
    ]
    above_and_beside = [*split(head[:first], separator), *beside]
    settings = settings_in([*head[:first], *(cell for row in beside for cell in row)], above_and_beside) | settings
    kinds += ["text"] * (width - len(kinds))
    return Layout(
        separator, first, kinds, [name for name, _ in pairs], ["" if u == "-" else u for u in units], settings
    )


def kind_of(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    return "stamp" if is_stamp(cell) else "date" if is_date(cell) else "number" if is_number(cell) else "text"


def _count_values(row: list[str]) -> int:
    return sum(kind_of(cell) not in ("text", "missing") for cell in row)


def _padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _separator(sample: list[str]) -> str:
    def values(separator: str) -> int:
        return sum(_count_values([cell for cell in row if not cell.endswith(",")]) for row in split(sample, separator))

    for separator in "\t;|":
        rows = split((line.strip() for line in sample), separator)
        if sum(len(row) > 1 and _count_values(row) > 0 for row in rows) > len(sample) / 2:
            return separator
    # One column with decimal commas gives itself away by what follows them: 0,05 is not 0 and 05.
    if all(re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in sample[1:]) and any(
        re.search(r",0\d", line) for line in sample
    ):
        return ";"
    return max((",", BLANKS), key=values)


def _kinds(rows: list[list[str]]) -> list[str]:
    if not rows:
        return []
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    kinds = []
    for column in zip(*(_padded(row, width) for row in rows if len(row) >= width), strict=True):
        seen = Counter(kind for kind in map(kind_of, reversed(column)) if kind != "missing")
        kinds.append(seen.most_common(1)[0][0] if seen else "text")
    return kinds


def _first_row(head: list[str], separator: str, valued: list[int]) -> int | None:
    """The first row of values that no heading closely follows."""

    def kinds(line: str) -> list[str]:
        cells = _padded(next(split([line], separator)), valued[-1] + 1)
        return [kind_of(cells[column]) for column in valued]

    for place, line in enumerate(head):
        found = kinds(line)
        words, values = found.count("text"), len(found) - found.count("text") - found.count("missing")
        # A row that begins with a word is a heading, unless it has a digit there and the heading is just above.
        is_spoilt = place and re.match(r"[^,;\t|]*\d", line) and set(kinds(head[place - 1])) == {"text"}
        if is_comment(line) or (found[0] == "text" and not is_spoilt) or values <= words:
            continue
        following = [kinds(each) for each in islice(head, place + 1, place + 6) if not is_comment(each)]
        # Settings as wide as the table are set off from its heading by an empty line.
        after_blank = any(set(one) == {"missing"} and set(other) == {"text"} for one, other in pairwise(following))
        is_short = values <= len(found) / 2 or (after_blank and len(found) > 1)
        if not (is_short and any(each.count("text") > len(each) / 2 for each in following)):
            return place
    return None


def _headings(line: str, separator: str, width: int) -> list[str]:
    line = re.sub(r"^\s*(?:#|%|//)+ *(?=[\w\"\[(])", "", line)
    cells = next(split([line], separator))
    if separator == BLANKS and len(cells) != width:  # names with spaces in them
        others = re.split(r"\s{2,}|\t|,", line.strip()), re.split(r"\s+(?![\[(\s])", line.strip())
        return next((other for other in others if len(other) == width), [])
    return [cell.strip() for cell in cells]


def _header(above: list[list[str]], valued: list[int]) -> tuple[list[str], list[str]]:
    """The row of names and the row of units; either may be empty."""

    def filled(row: list[str]) -> list[str]:
        return [row[column] for column in valued if column < len(row) and row[column]]

    for place in reversed(range(len(above))):
        row, cells = above[place], filled(above[place])
        upper = above[place - 1] if place else []
        if cells and len(filled(upper)) >= max(len(cells), len(valued) - 1):
            timed = [any(is_time(split_unit(cell)[0]) and not is_unit(cell) for cell in each) for each in (upper, row)]
            if not timed[1] and (timed[0] or sum(map(is_unit, cells)) > len(cells) / 2) and len(row) > valued[-1] - 1:
                return upper, row
        if len(cells) > len(valued) / 2:
            # In a header of two rows, a name may stand in the upper one only.
            return [cell or over for cell, over in zip(row, _padded(upper, len(row)), strict=True)], []
    return [], []
