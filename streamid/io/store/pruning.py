"""Keeps a store under its size cap."""

import sqlite3

from streamid.io.store.database import pragma

_LARGEST_STEP = 4 * 2**20  # bytes of samples in one transaction
_STEPS = 4  # in one turn, so that a lowered cap does not hold up new samples
_MOST_SORTED = 5000  # models in one statement, give or take a minute's, since they are sorted in memory

# Of each rig's minute, the last valid gain stays; failing that, the last gain or model.
_THIN_MODELS = """
DELETE FROM models WHERE id IN (
    SELECT id FROM (
        SELECT id, row_number() OVER (
            PARTITION BY rig, CAST(wall / 60 AS INTEGER) ORDER BY kind = 'gain' DESC, status = 'valid' DESC, id DESC
        ) AS place FROM models WHERE wall >= ? AND wall < ?
    ) WHERE place > 1
)"""
_LAST_RESORTS = {
    "models": "DELETE FROM models WHERE id IN (SELECT id FROM models ORDER BY id LIMIT 20)",
    "events": "DELETE FROM events WHERE id IN (SELECT id FROM events ORDER BY id LIMIT 500)",
}


class Pruner:
    """Drops the oldest samples and thins the models of their time. All else goes only once no samples are left."""

    def __init__(self, database: sqlite3.Connection, cap: int) -> None:
        self._database = database
        self._page = pragma(database, "page_size")
        log_bytes = min(cap // 16, 4 * 2**20)
        database.execute(f"PRAGMA wal_autocheckpoint = {log_bytes // self._page}")
        database.execute(f"PRAGMA journal_size_limit = {log_bytes}")
        self.room = cap - min(cap // 4, 64 * 2**20)  # the rest is for the write-ahead log and the next batch
        self._step = min(cap // 64, _LARGEST_STEP)
        self._thinned_until = 0.0

    def used(self) -> int:
        """Bytes of the database that hold something."""
        return (pragma(self._database, "page_count") - pragma(self._database, "freelist_count")) * self._page

    def prune(self) -> set[str]:
        """Make room if it is needed, and return which of samples, models and events lost their oldest."""
        dropped, floor = set(), self.used() - _STEPS * _LARGEST_STEP
        while self.used() > max(self.room, floor):
            with self._database:
                table = self._drop_oldest()
            if table is None:
                break
            dropped.add(table)
        if dropped and pragma(self._database, "page_count") * self._page > self.room + 4 * self._step:
            self._database.executescript(f"PRAGMA incremental_vacuum({2 * _STEPS * _LARGEST_STEP // self._page})")
        return dropped

    def _drop_oldest(self) -> str | None:
        execute = self._database.execute
        last, freed, until = None, 0, 0.0
        for block, wall, size in execute("SELECT id, last_wall, length(messages) FROM samples ORDER BY id LIMIT 2000"):
            last, freed, until = block, freed + size, max(until, wall)
            if freed >= self._step:
                break
        if last is not None:
            execute("DELETE FROM samples WHERE id <= ?", [last])
            self._thin_models(until)
            return "samples"
        if self._thin_models((execute("SELECT max(wall) FROM models").fetchone()[0] or 0) + 1):
            return "samples"
        return next((table for table, statement in _LAST_RESORTS.items() if execute(statement).rowcount), None)

    def _thin_models(self, until: float) -> int:
        """Go on from the last call, whole minutes at a time, and return how many went."""
        execute, since, gone = self._database.execute, self._thinned_until, 0
        while since < until:
            query = "SELECT wall FROM models WHERE wall >= ? ORDER BY wall LIMIT 1 OFFSET ?"
            last = execute(query, [since, _MOST_SORTED]).fetchone()
            stop = until if last is None else min(until, (last[0] // 60 + 1) * 60)
            gone, since = gone + execute(_THIN_MODELS, [since, stop]).rowcount, stop
        self._thinned_until = (until - 1) // 60 * 60
        return gone
