"""Numbers as they are written in cells."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.names import is_unit

_MISSING = re.compile(r"|-+|\.|\?|na|n/a|null|none|[-+]?(?:nan|inf|infinity|∞)|#[a-z/0]+[!?]?", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?)(?P<digits>(?:\d{1,3}(?:[ '\u2019.,]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+)"
    r"(?:[eEdD](?P<power>[-+]?\d+))?"
    r"(?P<after>[-)]?) ?(?P<unit>(?:[^\W\d_]|[%°])[^\s,;.]{0,7})?"
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("\u2212", "-"))
    return match if match and (not match["unit"] or is_unit(match["unit"])) else None  # 1Z is a channel's name


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells show to be the decimal one. ``1,234`` shows nothing, but ``0,234`` does."""
    for cell in cells:
        if ("," in cell or "." in cell) and (match := _match(cell)):
            digits = match["digits"]
            mark = max(".,", key=digits.rfind)
            if digits.count(mark) > 1:
                return _OTHER[mark]
            if mark in digits and (match["power"] or not _GROUPED[mark].fullmatch(digits)):
                return mark
    return None


def numbers(cells: Sequence[str], mark: str | None) -> tuple[Array, str, list[int]]:
    """A column's values, the unit written in its cells, and the rows of those that could not be read."""
    joined = "\n".join(cells)
    if mark is None and (doubtful := next((cell for cell in cells if "," in cell and is_number(cell)), None)):
        raise DataError(f"the comma in {doubtful!r} may mark decimals or thousands; give --decimal comma or point")
    mark = mark or "."
    plain = _OTHER[mark] not in joined and "_" not in joined
    values, units, unread = np.full(len(cells), np.nan), set(), []
    for row, cell in enumerate(cells):
        try:
            if plain:
                values[row] = float(cell.replace(",", "."))
                continue
        except ValueError:
            pass
        if (match := _match(cell)) and (value := _value(match, mark)) is not None:
            values[row] = value
            units.add(match["unit"] or "")
        elif not is_missing(cell):
            unread.append(row)
    if len(units := units - {""}) > 1 and len(unread) < len(cells) / 2:
        raise DataError(f"a column mixes the units {' and '.join(sorted(units)[:3])}; save it in one unit")
    return values, units.pop() if units else "", unread


def _value(match: re.Match[str], mark: str) -> float | None:
    whole, _, fraction = match["digits"].partition(mark)
    if not fraction.isdecimal() and fraction:
        return None
    if _OTHER[mark] in whole and not _GROUPED[_OTHER[mark]].fullmatch(whole):
        return None
    if (match["sign"] == "(") != (match["after"] == ")"):
        return None
    sign = "-" if match["sign"] == "-" or match["after"] else ""
    whole = re.sub(r"\D", "", whole)
    return float(f"{sign}{whole or 0}.{fraction}e{match['power'] or 0}")
