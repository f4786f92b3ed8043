"""Ownership, the format version, the cap and a full disk."""

import itertools
import os
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import msgpack
import pytest

from streamid.errors import StoreError
from streamid.io.store import Span, Store, StoreReader

HEADER = msgpack.packb({})


def test_one_service_at_a_time(tmp_path):
    with closing(Store(tmp_path, 10**7)), pytest.raises(StoreError, match="another service"):
        Store(tmp_path, 10**7)
    with closing(Store(tmp_path, 10**7)) as store:
        assert store.starts == 2


@pytest.mark.parametrize("opener", [StoreReader, lambda folder: Store(folder, 10**7)])
def test_a_newer_or_damaged_store_is_refused_and_left_alone(old_store, opener):
    path = old_store / "store.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 9")
    for content, cause in ((path.read_bytes(), "format version 9"), (b"no database" * 99, "damaged")):
        path.write_bytes(content)
        with pytest.raises(StoreError, match=cause):
            opener(old_store)
        assert path.read_bytes() == content


def test_the_cap_holds_and_spares_events_and_a_model_a_minute(tmp_path, monkeypatch):
    clock = SimpleNamespace(time=lambda: 6000.0 + second, monotonic=lambda: 0.0)
    monkeypatch.setattr("streamid.io.store.store.time", clock)
    second, cap = 0, 2 * 10**6
    with closing(Store(tmp_path, cap)) as store:
        for second in range(0, 1200, 5):
            store.add_samples("rig", HEADER, bytes(30_000))
            store.add_model("rig", "gain", "valid" if second % 60 == 20 else "held", msgpack.packb(second))
            store.add_event("rig", msgpack.packb(second))
            store.flush().result(20)
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= cap
    assert ["oldest samples" in notice.message for notice in store.notices] == [True]
    with StoreReader(tmp_path) as reader:
        first, last = (wall - 6000 for wall in reader.extent("rig"))
        assert 900 < first < 1050 < last == 1195
        assert list(reader.events("rig", Span())) == list(range(0, 1200, 5))
        kept = [body for _, body in reader.models("rig", Span())]
    assert list(itertools.takewhile(lambda each: each < 900, kept)) == list(range(20, 900, 60))
    assert set(range(int(first), 1200, 5)) <= set(kept)


def test_pruning_months_of_models_needs_no_temporary_folder(tmp_path):
    folder, temporary, minutes = tmp_path / "store", tmp_path / "temporary", 70_000
    Store(folder, 10**8).close()
    with closing(sqlite3.connect(folder / "store.sqlite")) as database:
        with database:
            walls = [[60.0 * minute] for minute in (*range(minutes), *range(0, minutes, 100))]
            database.executemany(
                "INSERT INTO models VALUES (NULL, 'a rig of some length', ?, 'gain', 'valid', '')", walls
            )
            database.execute("INSERT INTO samples VALUES (NULL, 'rig', 1e9, 1e9, '', zeroblob(4000000))")
        temporary.mkdir()
        os.utime(temporary, (0, 0))  # making a file in it would change this
        database.execute(f"PRAGMA temp_store_directory = '{temporary}'")  # for the whole process
        try:
            Store(folder, 10**7).close()
        finally:
            database.execute("PRAGMA temp_store_directory = ''")
        assert database.execute("SELECT count(*) FROM models").fetchone() == (minutes,)
    assert temporary.stat().st_mtime == 0


def test_a_full_disk_is_told_once_and_events_wait_for_room(tmp_path, monkeypatch):
    connect, opened = sqlite3.connect, {}
    monkeypatch.setattr(sqlite3, "connect", lambda path, **options: opened.setdefault(path, connect(path, **options)))
    with closing(Store(tmp_path, 10**8)) as store:
        monkeypatch.undo()
        database = opened[tmp_path / "store.sqlite"]
        database.execute("PRAGMA max_page_count = 30")  # SQLite then fails as it does on a full disk
        for _ in range(3):
            store.add_event("rig", msgpack.packb("kept"))
            store.add_samples("rig", HEADER, bytes(500_000))
            with pytest.raises(StoreError, match="full"):
                store.flush().result(20)
        database.execute("PRAGMA max_page_count = 100000")
        store.add_samples("rig", HEADER, b"after")
        store.flush().result(20)
    assert [notice.active for notice in store.notices] == [True, False]
    assert "3 messages are missing" in store.notices[1].message
    with StoreReader(tmp_path) as reader:
        assert list(reader.events("rig", Span())) == ["kept"] * 3
        assert [entry.message for entry in reader.entries("rig", Span())] == [b"after"]
