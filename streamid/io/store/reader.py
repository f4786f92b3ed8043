"""The reading side of a store, safe beside a running service."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgpack

from streamid.errors import StoreError
from streamid.io.store.database import explained, located, read_only

_PAGE = 200  # rows in one query; a long one would keep the service from recycling its write-ahead log


class Span(NamedTuple):
    """A range of Unix times, by the service's clock."""

    start: float = -math.inf
    stop: float = math.inf


class Entry(NamedTuple):
    """A recorded samples message, or the name of a control op."""

    wall: float
    rig: str
    header: dict[str, Any]  # `dt`, `settings`, the first message's `widths`, and `inputs`, `outputs`, `units` if sent
    message: bytes | str


class StoreReader:
    """Reads the store in `folder`. Each reading ends with what was there when it began."""

    def __init__(self, folder: Path) -> None:
        self._folder = located(folder)
        self._database = read_only(self._folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def rigs(self) -> list[str]:
        """Every rig of which there is a record."""
        query = "SELECT rig FROM samples UNION SELECT rig FROM models UNION SELECT rig FROM events ORDER BY rig"
        return [rig for (rig,) in self._all(query)]

    def chosen(self, rig: str | None) -> str:
        """`rig` if it is recorded; for None, the only rig."""
        rigs = self.rigs()
        if rig is None and len(rigs) == 1:
            return rigs[0]
        if rig is not None and rig in rigs:
            return rig
        if not rigs:
            raise StoreError(f"the store {self._folder} has no rigs yet; send its service some samples")
        problem = "several rigs" if rig is None else f"no rig {rig!r}"
        raise StoreError(f"the store {self._folder} has {problem}; give --rig one of {', '.join(rigs)}")

    def extent(self, rig: str) -> Span | None:
        """From the rig's first sample to its last, if it has any."""
        ((start, stop),) = self._all("SELECT min(wall), max(last_wall) FROM samples WHERE rig = ?", rig)
        return None if start is None else Span(start, stop)

    def entries(self, rig: str, span: Span) -> Iterator[Entry]:
        """The rig's messages in the order of their arrival."""
        for packed, messages in self._paged("header, messages", "samples", "last_wall >= ? AND wall <= ?", rig, span):
            header = self._unpacked(packed)
            for wall, message in self._unpacked(messages):
                if span.start <= wall <= span.stop:
                    yield Entry(wall, rig, header, message)

    def models(self, rig: str, span: Span, *, gains_only: bool = False) -> Iterator[tuple[str, dict[str, Any]]]:
        """The kind, ``"gain"`` or ``"model"``, and the published body of each."""
        condition = "+wall BETWEEN ? AND ?" + " AND kind = 'gain'" * gains_only  # the + keeps the search on id
        for kind, body in self._paged("kind, body", "models", condition, rig, span):
            yield kind, self._unpacked(body)

    def last_gain(self, rig: str, span: Span) -> dict[str, Any] | None:
        """The model that controllers were last given."""
        query = "SELECT body FROM models WHERE rig = ? AND kind = 'gain' AND +wall BETWEEN ? AND ? ORDER BY id DESC"
        return next((self._unpacked(body) for (body,) in self._all(f"{query} LIMIT 1", rig, *span)), None)

    def events(self, rig: str, span: Span) -> Iterator[dict[str, Any]]:
        """The published body of each event."""
        for (body,) in self._paged("body", "events", "wall BETWEEN ? AND ?", rig, span):
            yield self._unpacked(body)

    def _paged(self, columns: str, table: str, condition: str, rig: str, span: Span) -> Iterator[list[Any]]:
        after, ((newest,),) = 0, self._all(f"SELECT max(id) FROM {table}")
        query = f"SELECT id, {columns} FROM {table} WHERE id > ? AND id <= ? AND rig = ? AND {condition} ORDER BY id"
        while rows := self._all(f"{query} LIMIT {_PAGE}", after, newest, rig, *span):
            after = rows[-1][0]
            yield from (row[1:] for row in rows)

    def _all(self, query: str, *values: Any) -> list[Any]:
        with explained(self._folder):
            return self._database.execute(query, values).fetchall()

    def _unpacked(self, packed: bytes) -> Any:
        try:
            return msgpack.unpackb(packed)
        except (ValueError, TypeError, msgpack.UnpackException):
            raise StoreError(f"a record in {self._folder} is damaged; go round it with --from or --to") from None
