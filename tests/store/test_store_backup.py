"""Copying a store."""

import threading
from contextlib import closing

import msgpack
import pytest

from streamid.cli.backup import backup
from streamid.errors import StoreError
from streamid.io.store import Span, Store, StoreReader


def test_a_store_that_is_being_written_is_copied_whole(tmp_path):
    folder, copy, done = tmp_path / "store", tmp_path / "copies" / "it's new?", threading.Event()

    def write(numbers):
        for number in numbers:
            store.add_samples("rig", msgpack.packb({}), bytes(50_000))
            store.add_event("rig", msgpack.packb(number))
            if done.is_set():
                return
            if number >= 99:
                store.flush().result(20)

    with closing(Store(folder, 10**9)) as store:
        store.save("rig", {"gain": 1}, urgent=False)
        write(range(100))
        writer = threading.Thread(target=write, args=[range(100, 2000)])
        writer.start()
        try:
            backup(folder, copy)
        finally:
            done.set()
            writer.join()
    assert [path.name for path in copy.iterdir()] == ["store.sqlite"]
    with StoreReader(copy) as reader:
        events = list(reader.events("rig", Span()))
        assert events == list(range(max(len(events), 100)))
    with closing(Store(copy, 10**9)) as store:
        assert (store.starts, store.load("rig")) == (2, {"gain": 1})


def test_a_backup_replaces_nothing(old_store, tmp_path):
    before = (old_store / "store.sqlite").read_bytes()
    with pytest.raises(StoreError, match="holds a store already"):
        backup(old_store, old_store)
    with pytest.raises(StoreError, match="cannot copy"):
        backup(old_store, old_store / "store.sqlite")
    with pytest.raises(StoreError, match="no store"):
        backup(tmp_path / "nothing", tmp_path / "copy")
    assert (old_store / "store.sqlite").read_bytes() == before
    assert not (tmp_path / "copy").exists()
