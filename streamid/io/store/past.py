"""Quick looks at a long record: a rig's modes over any span, and its events page by page. They only read."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from streamid.io.store.database import explained, read_only
from streamid.io.store.reader import Span

SEARCH_SECONDS = 0.7
_FIRST_LOOK = 32  # rows of each slice; each further look takes twice as many, up to the longest
_LONGEST_LOOK = 4096
_UNREADABLE = (ValueError, TypeError, msgpack.UnpackException)

# No index leads to one rig's rows, and a rig may have none for months, so each query looks at a bounded number.
_LOOK = """
SELECT id, wall, rig = :rig AND status = 'valid' FROM models
WHERE wall >= :wall AND (wall > :wall OR id > :id) AND wall < :stop ORDER BY wall, id LIMIT :rows"""


class StoredModes(NamedTuple):
    """The modes of a model that passed the gate."""

    wall: float
    modes: list[dict[str, Any]]


class ModeSeries(NamedTuple):
    span: Span | None  # what was asked for, within what is stored
    points: list[StoredModes]
    whole: bool  # false if the time ran out, so that a slice without a point may yet have a model


def mode_series(folder: Path, rig: str, span: Span, slices: int) -> ModeSeries:
    """The rig's first valid model in each of so many equal slices of `span`, so the cost is the same for any span."""
    with _opened(folder) as database:
        ends = "SELECT (SELECT min(wall) FROM models), (SELECT max(wall) FROM models)"
        first, last = database.execute(ends).fetchone()
        if first is None or (start := max(span.start, first)) >= (stop := min(span.stop, last + 1e-3)):
            return ModeSeries(None, [], True)
        edges = [start + (stop - start) * count / slices for count in range(slices + 1)]
        found, whole = _first_valid(database, rig, edges)
        points = [StoredModes(wall, modes) for wall, row in sorted(found) if (modes := _modes(database, row))]
    return ModeSeries(Span(start, stop), points, whole)


def event_page(
    folder: Path, rig: str, span: Span, kinds: Sequence[str], before: int | None, count: int
) -> tuple[list[dict[str, Any]], int | None]:
    """Up to `count` events of these `kinds` or of any, newest first, and the `before` that gives the next page."""
    # A map's key and value lie side by side in msgpack, so SQLite can pick the kinds without unpacking a row.
    marks = [msgpack.packb("kind") + msgpack.packb(kind) for kind in kinds]
    query = (
        "SELECT id, wall, body FROM events WHERE id < ? AND rig = ? AND wall BETWEEN ? AND ?"
        f" AND ({' OR '.join(['instr(body, ?)'] * len(marks)) or 1}) ORDER BY id DESC LIMIT ?"
    )
    with _opened(folder) as database:
        rows = database.execute(query, [before or 2**63 - 1, rig, *span, *marks, count + 1]).fetchall()
    return [_event(body) | {"wall": wall} for _, wall, body in rows[:count]], rows[-2][0] if rows[count:] else None


@contextmanager
def _opened(folder: Path) -> Iterator[sqlite3.Connection]:
    """A connection that was kept would keep the service from mending the store."""
    with closing(read_only(folder)) as database, explained(folder):
        yield database


def _first_valid(database: sqlite3.Connection, rig: str, edges: list[float]) -> tuple[list[tuple[float, int]], bool]:
    """The time and row of each slice's model. Slices take turns, so that a search cut short still covers the span."""
    deadline, rows = time.monotonic() + SEARCH_SECONDS, _FIRST_LOOK
    found: list[tuple[float, int]] = []
    places = [{"rig": rig, "wall": start, "id": 0, "stop": stop} for start, stop in pairwise(edges)]
    while places:
        unfinished = []
        for place in places:
            if rows > _FIRST_LOOK and time.monotonic() > deadline:
                return found, False
            with closing(database.execute(_LOOK, place | {"rows": rows})) as cursor:
                for count, (row, wall, wanted) in enumerate(cursor, 1):
                    if wanted:
                        found.append((wall, row))
                        break
                    if count == rows:
                        unfinished.append(place | {"wall": wall, "id": row})
        places, rows = unfinished, min(2 * rows, _LONGEST_LOOK)
    return found, True


def _modes(database: sqlite3.Connection, row: int) -> list[dict[str, Any]]:
    """Without unpacking the matrices, which are most of a model. A row that is damaged or just pruned has none."""
    (body,) = database.execute("SELECT body FROM models WHERE id = ?", [row]).fetchone() or (b"",)
    try:
        fields = msgpack.Unpacker(max_buffer_size=len(body))
        fields.feed(body)
        for _ in range(fields.read_map_header()):
            if fields.unpack() == "modes":
                return list(fields.unpack())
            fields.skip()
    except _UNREADABLE:
        pass
    return []


def _event(body: bytes) -> dict[str, Any]:
    try:
        event = dict(msgpack.unpackb(body))
    except _UNREADABLE:
        event = {"kind": "store", "message": "the record of this event is damaged"}
    return {key: str(event.get(key)) for key in ("kind", "message")} | {"active": event.get("active") is not False}
