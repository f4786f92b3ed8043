"""Dates and times of day, as seconds."""

import re
from collections.abc import Sequence

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError

DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?"
    r"|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
)
_STAMP = re.compile(
    rf"(?:({_DATE})(?:t|,?\s+|_))?(\d+):(\d\d)(?::(\d\d?))?(?:[.,:](\d+))?\s*([ap]m)?\s*(?:z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_DATE_ALONE = re.compile(_DATE, re.IGNORECASE)


def is_date(cell: str) -> bool:
    return _DATE_ALONE.fullmatch(cell.strip()) is not None


def is_stamp(cell: str) -> bool:
    return _STAMP.fullmatch(cell.strip()) is not None


def seconds(cells: Sequence[str]) -> Array:
    """Seconds from the first midnight, NaN where a cell is not a date or a time."""
    clock, dates = np.full(len(cells), np.nan), [""] * len(cells)
    for row, cell in enumerate(cells):
        if match := _STAMP.fullmatch(cell.strip()):
            dates[row], clock[row] = match[1] or "", _time_of_day(match)
        elif is_date(cell):
            dates[row], clock[row] = cell.strip(), 0.0
    if distinct := [date for date in dict.fromkeys(dates) if date]:
        days = dict(zip(distinct, _days(distinct), strict=True))
        clock += DAY * np.array([days.get(date, np.nan) for date in dates])
        return clock
    read = np.isfinite(clock)
    clock[read] += DAY * np.cumsum(np.diff(clock[read], prepend=0) < -0.9 * DAY)  # past midnight
    return clock


def _time_of_day(match: re.Match[str]) -> float:
    date, hour, minute, second, fraction, half, zone, zone_minutes = match.groups()
    part = float(f"0.{fraction}") if fraction else 0.0
    if second is None and fraction and not date:  # a spreadsheet's mm:ss.0
        return 60 * int(hour) + int(minute) + part
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    offset = (60 * abs(int(zone)) + int(zone_minutes or 0)) * (-1 if zone[0] == "-" else 1) if zone else 0
    return 3600 * hours + 60 * (int(minute) - offset) + int(second or 0) + part


def _days(dates: list[str]) -> Array:
    """Days after the first date. Day first or month first: a record is the reading in which they lie closest."""
    readings: list[Array] = []
    for day_first in (True, False):
        try:
            days = np.array([_iso(date, day_first) for date in dates], "datetime64[D]")
        except ValueError:
            continue
        readings.append((days - days[0]).astype(float))
    if not readings:
        raise DataError(f"dates such as {dates[0]!r} cannot be read; write them as 2026-03-31, or give --time none")
    return min(readings, key=lambda days: float(np.ptp(days)))


def _iso(date: str, day_first: bool) -> str:
    parts = re.findall(r"\d+", date)
    if word := re.search(r"[a-z]{3}", date.lower()):
        (day, year), month = parts, str(_MONTHS.index(word[0]) + 1)
    elif len(parts[0]) == 4:
        year, month, day = parts
    else:
        day, month, year = parts if day_first else (parts[1], parts[0], parts[2])
    return f"{year if len(year) == 4 else '20' + year}-{month:0>2}-{day:0>2}"
