"""Copies what can still be read of a damaged store."""

import sqlite3
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

_LAST_ROW = 2**62


def is_damage(error: BaseException) -> bool:
    """Whether the file's content is at fault, and not the disk or a lock."""
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))


def salvage(damaged: sqlite3.Connection, fresh: sqlite3.Connection, interrupted: Callable[[], bool]) -> None:
    """Fill the empty tables of `fresh`. Rows are found by number, so no index of `damaged` is needed."""
    tables = fresh.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'sqlite_sequence'")
    with fresh:
        for (table,) in tables.fetchall():
            for row in _readable_rows(damaged, table):
                if interrupted():
                    raise InterruptedError("the service is stopping")
                fresh.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _readable_rows(database: sqlite3.Connection, table: str) -> Iterator[list[Any]]:
    first_from, at = partial(_first_from, database, table), 0
    while at < _LAST_ROW and (found := first_from(at)) != []:
        if found is None:
            at = _end_of_damage(at, lambda number: first_from(number) is not None)
        else:
            number, *row = found[0]
            at = max(at, number) + 1
            yield row


def _first_from(database: sqlite3.Connection, table: str, number: int) -> list[Any] | None:
    """The first row from this number on, if there is one; None if it cannot be read."""
    query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
    try:
        return database.execute(query, [number]).fetchall()
    except sqlite3.DatabaseError as error:
        if is_damage(error) or not hasattr(error, "sqlite_errorname"):  # text that is not UTF-8 has no code
            return None
        raise


def _end_of_damage(start: int, is_readable: Callable[[int], bool]) -> int:
    """A damaged page may stand for one row or for millions, so take growing steps, and then close in."""
    step = 1
    while step < _LAST_ROW and not is_readable(start + step):
        step *= 2
    return start + bisect_left(range(start, start + step), True, lo=step // 2 + 1, key=is_readable)
