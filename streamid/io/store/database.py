"""The store's files: their layout, their format version, and who may write to them."""

import errno
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePath

from streamid.errors import StoreError
from streamid.io.store.salvage import is_damage, salvage

FORMAT_VERSION = 1  # rises only when an older release would misread or damage a store
FILE = "store.sqlite"
_MENDED = "mended.sqlite"
_SIDE_FILES = ("-wal", "-shm", "-journal")
_APPLICATION = int.from_bytes(b"stid")
_BUSY_SECONDS = 2.0

_SCHEMA = f"""
BEGIN;
CREATE TABLE starts (number INTEGER PRIMARY KEY, wall REAL NOT NULL);
CREATE TABLE samples (
    id INTEGER PRIMARY KEY AUTOINCREMENT, rig TEXT NOT NULL, wall REAL NOT NULL, last_wall REAL NOT NULL,
    header BLOB NOT NULL, messages BLOB NOT NULL
);
CREATE INDEX samples_by_rig ON samples (rig, id, wall, last_wall);
CREATE TABLE models (
    id INTEGER PRIMARY KEY AUTOINCREMENT, rig TEXT NOT NULL, wall REAL NOT NULL, kind TEXT NOT NULL,
    status TEXT NOT NULL, body BLOB NOT NULL
);
CREATE INDEX models_by_wall ON models (wall);
CREATE TABLE events (id INTEGER PRIMARY KEY AUTOINCREMENT, rig TEXT NOT NULL, wall REAL NOT NULL, body BLOB NOT NULL);
CREATE TABLE checkpoints (rig TEXT PRIMARY KEY, wall REAL NOT NULL, crc INTEGER NOT NULL, state BLOB NOT NULL);
CREATE TABLE set_aside (rig TEXT, wall REAL, crc INTEGER, state BLOB, cause TEXT NOT NULL);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


def located(folder: Path) -> Path:
    """`folder` with a home directory in place of a leading ``~``."""
    try:
        return folder.expanduser()
    except RuntimeError:
        raise StoreError(f"{folder} begins with a home directory that does not exist; give the full path") from None


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn a failure of the disk or of SQLite into a StoreError with a remedy."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        damaged = is_damage(error)
        remedy = "it is damaged, so move it away" if damaged else "check its path, its permissions and the free space"
        raise StoreError(
            f"cannot use the store {folder} ({getattr(error, 'strerror', None) or error}); {remedy}"
        ) from None


class OwnedDatabase:
    """The only writing `connection` to the store in `folder`, which is made if need be."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with explained(folder), ExitStack() as unless_usable:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = unless_usable.enter_context(closing(_lock(folder)))
            _remove(folder / _MENDED)  # of a service that was killed while it mended
            self.connection = _writable(folder / FILE)
            unless_usable.pop_all()

    def close(self) -> None:
        self.connection.close()
        self._lock.close()

    def mend(self, interrupted: Callable[[], bool]) -> None:
        """Replace the file, and so `connection`, by a copy of all that can be read. SQLite repairs nothing in place."""
        path, mended = self._folder / FILE, self._folder / _MENDED
        if shutil.disk_usage(self._folder).free < path.stat().st_size:
            raise OSError(errno.ENOSPC, "mending it takes as much free space as it fills")
        try:
            with closing(_writable(mended, journal="DELETE")) as fresh:  # a log would hold all of it a second time
                salvage(self.connection, fresh, interrupted)
            if self.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                raise OSError(errno.EBUSY, "it cannot be mended while another program reads it")
            self.connection.close()
            try:
                _remove(path, _SIDE_FILES)  # a reader keeps them from going by themselves
                mended.replace(path)
            finally:
                self.connection = _writable(path)
        finally:
            _remove(mended)


def read_only(folder: Path) -> sqlite3.Connection:
    """A connection that changes nothing, and that a running service does not notice."""
    path = folder / FILE
    with explained(folder), ExitStack() as unless_usable:
        if not path.is_file():
            raise StoreError(f"there is no store in {folder}; give the folder that streamid serve had as --store")
        # SQLite must otherwise create its side files even to read, which an archive does not allow.
        archived = not os.access(folder, os.W_OK) and not Path(f"{path}-wal").exists()
        address = f"{file_uri(path.resolve())}?mode=ro&immutable={archived:d}"
        database = sqlite3.connect(address, uri=True, timeout=_BUSY_SECONDS)
        unless_usable.callback(database.close)
        if not _has_tables(database, folder):
            raise StoreError(f"the store {folder} is empty; record into it with streamid serve --store")
        unless_usable.pop_all()
    return database


def file_uri(path: PurePath) -> str:
    """SQLite refuses a URI that names a host, so the server of a UNC path goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def pragma(database: sqlite3.Connection, name: str) -> int:
    """The value of one of SQLite's whole-number settings."""
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])


def _writable(path: Path, journal: str = "WAL") -> sqlite3.Connection:
    with ExitStack() as unless_usable:
        database = sqlite3.connect(path, timeout=_BUSY_SECONDS, check_same_thread=False)
        unless_usable.callback(database.close)
        is_new = not _has_tables(database, path.parent)  # first, so that a newer store is left as it is
        if is_new:
            database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        database.execute(f"PRAGMA journal_mode = {journal}")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA temp_store = MEMORY")  # a service may be able to write nowhere but in its store
        if is_new:
            database.executescript(_SCHEMA)
        unless_usable.pop_all()
    return database


def _remove(path: Path, endings: tuple[str, ...] = ("", *_SIDE_FILES)) -> None:
    for ending in endings:
        Path(f"{path}{ending}").unlink(missing_ok=True)


def _lock(folder: Path) -> sqlite3.Connection:
    """SQLite's own file lock works on every platform, and ends with its process however that ends."""
    lock = sqlite3.connect(folder / "lock", timeout=0.2, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise StoreError(f"another service is using the store {folder}; stop it, or give each its own") from None
    return lock


def _has_tables(database: sqlite3.Connection, folder: Path) -> bool:
    if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return False
    if pragma(database, "application_id") != _APPLICATION:
        raise StoreError(f"{folder / FILE} is another program's database; choose another folder")
    if (version := pragma(database, "user_version")) > FORMAT_VERSION:
        raise StoreError(
            f"{folder} has store format version {version}, and this streamid reads up to {FORMAT_VERSION}; "
            "upgrade streamid"
        )
    return True
