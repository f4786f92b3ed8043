"""Settings that stand above a table or beside it, such as ``Sample rate: 2 kHz``."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from streamid.formats.names import folded, is_unit

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"(?:\s*(?:[kM]?Hz|[kM]?Sa?/s|samples/s|k?sps|[mμµun]?s(?:ec(?:ond)?s?)?)\b)?"
_ENDS = r"(?=\s*(?:[,;\t\"|)]|$)|\s+\w+\s*[:=]|\s\s+\w)"  # so that neither 12:30 nor 5 mm/min counts
_ENTRY = re.compile(
    rf'([^\W\d][^\d:=,;\t"]{{0,40}}?)"?\s*[:=\s]\s*"?((?>{_NUMBER}(?:,\d+(?:\.\d+|[eE][-+]?\d+)?)*){_UNIT}){_ENDS}',
    re.I,
)
_VALUE = re.compile(rf"\s*({_NUMBER}(?:,\d+(?:[eE][-+]?\d+)?)?{_UNIT})\s*", re.I)
_BARE_UNIT = re.compile(_UNIT, re.I)
_LONGEST_LINE = 2000


def settings_in(lines: Iterable[str], rows: Sequence[Sequence[str]]) -> dict[str, str]:
    """Each number, with its unit, by its folded key: within `lines`, or in the cell after or under the key's."""
    found: dict[str, str] = {}
    for line in lines:
        for key, value in _ENTRY.findall(line[:_LONGEST_LINE]):
            found.setdefault(folded(key), value)
    for row in rows:
        for at, (key, cell) in enumerate(pairwise(row)):
            if _is_key(key) and (match := _VALUE.fullmatch(cell)):
                unit = "".join(row[at + 2 : at + 3]).strip()
                belongs = _BARE_UNIT.fullmatch(unit) or is_unit(unit) or re.fullmatch(r"\w+/[a-z]+", unit)
                found.setdefault(_key(key), f"{match[1]} {unit}" if belongs else match[1])
    for upper, lower in pairwise(rows):
        for key, cell in zip(upper, lower, strict=False):
            if _is_key(key) and (match := _VALUE.fullmatch(cell)):
                found.setdefault(_key(key), match[1])
    return found


def _is_key(cell: str) -> bool:
    return re.match(r"\W*[^\W\d]", cell) is not None


def _key(cell: str) -> str:
    return folded(re.sub(r"^\W+|[\s:=]+$", "", cell))
