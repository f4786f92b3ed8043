"""The writing side of a store. Its callers only ever append to memory; a thread of its own waits on the disk."""

import logging
import math
import sqlite3
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from streamid.errors import CheckpointError, StoreError
from streamid.io.store.batch import Batch
from streamid.io.store.database import OwnedDatabase, explained, located, read_only
from streamid.io.store.forecast import forecast
from streamid.io.store.pruning import Pruner
from streamid.io.store.salvage import is_damage
from streamid.text import size_text

WRITE_SECONDS = 0.4
QUEUE_BYTES = 64 * 2**20
_FORECAST_SECONDS = 60.0  # after the start, when the real rate is known
_REMINDER_SECONDS = 3600.0
_RELIEF_SECONDS = 60.0  # between two notices that writing works again; a nearly full disk takes every other batch
_MENDING_SECONDS = 600.0  # between two attempts, each of which copies the whole store
_REMEMBERED_SECONDS = 600.0  # for which a checkpoint also stays in memory; names may come and go for months
_PRUNED = {
    "samples": "the oldest samples are being dropped, and their models thinned to one a minute",
    "models": "no samples are left to drop, so the oldest models are going too; raise the cap",
    "events": "no samples or models are left to drop, so the oldest events are going too; raise the cap",
}

log = logging.getLogger(__name__)


class Notice(NamedTuple):
    """News of the store, to be published as an event."""

    message: str
    active: bool = True


class Store:
    """Owns the store in `folder` until `close`, and keeps it under `cap` bytes.

    Attributes
    ----------
    starts : int
        How often the store has been opened, this time included. It is on the disk before anyone can read it here.
    notices : deque of Notice
        For the owner to take from the left.
    """

    def __init__(self, folder: Path, cap: int) -> None:
        self._folder = folder = located(folder)
        self._cap = cap
        self.notices: deque[Notice] = deque(maxlen=100)
        self._saved: dict[str, tuple[float, dict[str, Any]]] = {}  # and when
        self._on_disk: dict[str, None] = {}  # the rigs with a checkpoint
        self._batch, self._waiting = Batch(), list[Future[None]]()
        self._filling, self._wake = threading.Lock(), threading.Event()
        self._closing = False
        self._failed: Batch | None = None
        self._missing: int | None = None  # messages, since a failure was told whose end has not been
        self._next_relief = self._next_mending = -math.inf
        self._told = dict.fromkeys(_PRUNED, -math.inf)
        with explained(folder), ExitStack() as unless_usable:
            self._database = unless_usable.enter_context(closing(OwnedDatabase(folder)))
            self._pruner = Pruner(self._database.connection, cap)
            with self._database.connection as database:  # never mended here: a lost count would let versions fall
                self.starts = database.execute("INSERT INTO starts (wall) VALUES (?)", [time.time()]).lastrowid or 0
            self._despite_damage(self._take_stock)
            unless_usable.pop_all()
        self._writer = threading.Thread(target=self._run, name="streamid-store", daemon=True)
        self._writer.start()

    def close(self) -> None:
        """Write what is left, and let the store go."""
        self._closing = True
        self._wake.set()
        self._writer.join()
        self._database.close()

    def add_samples(self, rig: str, header: bytes, message: bytes | str) -> None:
        """Record the body of a samples message, or the name of a control op."""
        with self._filling:
            if self._has_room(len(message)):
                self._batch.samples.setdefault((rig, header), []).append((time.time(), message))

    def add_model(self, rig: str, kind: str, status: str, body: bytes) -> None:
        """Record a model or a gain as it was published."""
        with self._filling:
            if self._has_room(len(body)):
                self._batch.models.append((rig, time.time(), kind, status, body))

    def add_event(self, rig: str, body: bytes) -> None:
        """Record an event as it was published."""
        with self._filling:
            if self._has_room(len(body)):
                self._batch.events.append((rig, time.time(), body))

    def rigs(self) -> list[str]:
        """The rigs that have a checkpoint. Until the first `save`, the latest to be saved is first."""
        return list(self._on_disk)

    def load(self, rig: str) -> Any:
        """The rig's latest checkpoint, or None. An old one is read from the disk, which waits for no write."""
        if (saved := self._saved.get(rig)) is not None:
            return saved[1]
        if rig not in self._on_disk:
            return None
        try:
            with closing(read_only(self._folder)) as database:
                row = database.execute("SELECT crc, state FROM checkpoints WHERE rig = ?", [rig]).fetchone()
        except (StoreError, sqlite3.Error) as error:
            raise CheckpointError(f"the checkpoint cannot be read ({error})") from None
        if row is None:
            return None
        crc, state = row
        if not isinstance(state, bytes) or zlib.crc32(state) != crc:
            raise CheckpointError("the checkpoint is damaged: its checksum is wrong")
        return msgpack.unpackb(state)

    def save(self, rig: str, state: dict[str, Any], *, urgent: bool) -> None:
        """Replace the rig's checkpoint with the next batch, which goes at once if this is `urgent`."""
        with self._filling:
            self._batch.checkpoints[rig], self._saved[rig], self._on_disk[rig] = state, (time.monotonic(), state), None
        if urgent:
            self._wake.set()

    def set_aside(self, rig: str, cause: str) -> None:
        """Move the rig's checkpoint to where it is neither used nor replaced."""
        self._on_disk.pop(rig, None)
        with self._filling:
            self._saved.pop(rig, None)
            self._batch.checkpoints.pop(rig, None)
            self._batch.set_aside[rig] = cause
        self._wake.set()

    def flush(self) -> Future[None]:
        """Write at once. The future ends when all that was handed over is on the disk, or with a StoreError."""
        written = Future[None]()
        with self._filling:
            self._waiting.append(written)
        self._wake.set()
        return written

    def _has_room(self, size: int) -> bool:
        if self._batch.size + size > QUEUE_BYTES:
            self._batch.dropped += 1
            return False
        self._batch.size += size + 128  # Python's own share, which counts when messages are tiny
        return True

    def _take_stock(self) -> None:
        # Each is read whole, so that a damaged page is mended now.
        rows = self._database.connection.execute("SELECT rig, wall, state FROM checkpoints")
        walls = {rig: wall for rig, wall, _ in rows}
        self._on_disk = dict.fromkeys(sorted(walls, key=walls.__getitem__, reverse=True))
        self._log_forecast()

    def _run(self) -> None:
        forecast_at, last_turn = time.monotonic() + _FORECAST_SECONDS, False
        while not last_turn:
            self._wake.wait(WRITE_SECONDS)
            self._wake.clear()
            last_turn = self._closing
            self._write()
            if time.monotonic() >= forecast_at:
                forecast_at = math.inf
                with suppress(sqlite3.Error):  # if it matters, a write will tell
                    self._log_forecast()
        if self._failed is not None:
            log.error("the store %s could not be written to the end; its last records are lost", self._folder)

    def _write(self) -> None:
        with self._filling:
            batch, waiting, self._batch, self._waiting = self._batch, self._waiting, Batch(), []
            began = time.monotonic()
        if self._failed is not None:
            batch.inherit(self._failed)
        try:
            self._despite_damage(self._prune)  # first: a store that cannot make room must not grow
            self._despite_damage(lambda: batch.write(self._database.connection))
        except Exception as error:  # whatever it is, the writer must live on
            self._fail(batch, error)
            for written in waiting:
                written.set_exception(StoreError(f"the store cannot be written ({error}); check its disk"))
            return
        self._succeed(batch)
        with self._filling:
            self._saved = {rig: each for rig, each in self._saved.items() if each[0] > began - _REMEMBERED_SECONDS}
        for written in waiting:
            written.set_result(None)

    def _despite_damage(self, work: Callable[[], None]) -> None:
        try:
            work()
        except sqlite3.Error as error:
            if not is_damage(error) or time.monotonic() < self._next_mending:
                raise
            self._mend()
            work()

    def _mend(self) -> None:
        log.warning("the store %s is damaged; copying what can be read to a new file", self._folder)
        try:
            self._database.mend(interrupted=lambda: self._closing)
        finally:
            self._next_mending = time.monotonic() + _MENDING_SECONDS
            self._pruner = Pruner(self._database.connection, self._cap)
        with self._database.connection as database:
            database.execute("INSERT OR IGNORE INTO starts VALUES (?, ?)", [self.starts, time.time()])
        with self._filling:
            self._batch.checkpoints.update({rig: state for rig, (_, state) in self._saved.items()})
        held = size_text(self._pruner.used())
        self.notices.append(Notice(f"the store was damaged; the {held} that could be read are kept, so check its disk"))

    def _fail(self, batch: Batch, error: Exception) -> None:
        self._failed = batch
        if self._missing is None:
            self._missing = 0
            self.notices.append(
                Notice(f"the store cannot be written ({error}); identification goes on unrecorded, so check its disk")
            )

    def _succeed(self, batch: Batch) -> None:
        if not (batch.size or batch.events or batch.checkpoints) and self._failed is not None:
            return  # writing nothing proves nothing
        self._failed = None
        if self._missing is None:
            if batch.dropped:
                self.notices.append(Notice(f"the store's disk is too slow: {batch.dropped} messages were not recorded"))
            return
        self._missing += batch.dropped
        if time.monotonic() >= self._next_relief:
            self.notices.append(Notice(f"the store is written again; {self._missing} messages are missing", False))
            self._missing, self._next_relief = None, time.monotonic() + _RELIEF_SECONDS

    def _prune(self) -> None:
        for table in self._pruner.prune():
            if time.monotonic() - self._told[table] >= _REMINDER_SECONDS:
                self._told[table] = time.monotonic()
                self.notices.append(Notice(f"the store is at its cap of {size_text(self._cap)}: {_PRUNED[table]}"))

    def _log_forecast(self) -> None:
        used, lasts = size_text(self._pruner.used()), forecast(self._database.connection, self._pruner.room)
        log.info("store: %s holds %s; its cap of %s %s", self._folder, used, size_text(self._cap), lasts)
