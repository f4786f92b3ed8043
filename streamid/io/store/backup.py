"""A copy of a store that may be in use."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from streamid.errors import StoreError
from streamid.io.store.database import FILE, located, read_only
from streamid.io.store.salvage import is_damage


def back_up(folder: Path, target: Path) -> int:
    """Make `target` a store with what `folder` holds at this moment, and return its size in bytes."""
    folder, target = located(folder), located(target)
    copy, unfinished = target / FILE, target / f"{FILE}.{os.getpid()}.part"
    with closing(read_only(folder)) as database:
        try:
            if any(target.glob(FILE)) or any(target.glob(f"{FILE}-*")):
                raise StoreError(f"{target} holds a store already; give a new folder")
            target.mkdir(parents=True, exist_ok=True)
            try:
                # One snapshot. SQLite's own backup, page by page, starts again whenever the service writes.
                database.execute("VACUUM INTO ?", [str(unfinished.absolute())])
                with unfinished.open("rb+") as file:
                    os.fsync(file.fileno())
                unfinished.replace(copy)
            finally:
                unfinished.unlink(missing_ok=True)
            return copy.stat().st_size
        except (OSError, sqlite3.Error) as error:
            remedy = (
                f"{folder} is damaged, so stop its service and copy the folder as it is"
                if is_damage(error)
                else "check that path, its permissions and the free space"
            )
            cause = getattr(error, "strerror", None) or error
            raise StoreError(f"cannot copy the store to {target} ({cause}); {remedy}") from None
