"""A store with a damaged page, and one that cannot be pruned."""

import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import msgpack
import pytest

from streamid.errors import StoreError
from streamid.io.store import Span, Store, StoreReader

CAP, PAGE, HEADER = 2 * 10**6, 4096, msgpack.packb({})


def record(store, numbers, together=5):
    for number in numbers:
        store.add_samples("rig", HEADER, b"<%d>" % number + bytes(30_000))
        store.add_event("rig", msgpack.packb(f"[{number}]".ljust(1000)))
        if number % together == together - 1:
            store.flush().result(20)


def size_of(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def spoil(folder, mark):
    """Overwrite each page that holds `mark`."""
    content = (folder / "store.sqlite").read_bytes()
    pages = [content[at : at + PAGE] for at in range(0, len(content), PAGE)]
    assert any(mark in page for page in pages)
    (folder / "store.sqlite").write_bytes(b"".join(b"\xa5" * PAGE if mark in page else page for page in pages))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    with closing(Store(folder, CAP)) as store:
        store.save("rig", {"gain": 1}, urgent=False)
        record(store, range(30), together=1)
    return folder


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "store")


@pytest.mark.parametrize("mark", [b"<0>", b"<29>", b"[29]"])
def test_the_cap_holds_past_a_damaged_page_and_the_other_rows_are_kept(folder, mark):
    spoil(folder, mark)
    with StoreReader(folder), closing(Store(folder, CAP)) as store:
        record(store, range(30, 100))
        assert size_of(folder) <= CAP
    assert sorted(notice.message[:20] for notice in store.notices) == ["the store is at its ", "the store was damage"]
    with closing(Store(folder, CAP)) as store, StoreReader(folder) as reader:
        assert (store.starts, store.load("rig")) == (3, {"gain": 1})
        events = {int(text.strip("[] ")) for text in reader.events("rig", Span())}
        assert set(range(100)) - events <= ({27, 28, 29} if mark == b"[29]" else set())
        assert [entry.message[:4] for entry in reader.entries("rig", Span())][-40:] == [
            b"<%d>" % number for number in range(60, 100)
        ]
    with closing(sqlite3.connect(folder / "store.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_mending_loses_only_the_rows_of_the_damaged_page(folder):
    spoil(folder, b"<12>")
    with closing(Store(folder, CAP)), StoreReader(folder) as reader:
        kept = [int(entry.message.partition(b">")[0][1:]) for entry in reader.entries("rig", Span())]
    lost = set(range(30)) - set(kept)
    assert 12 in lost
    assert lost <= set(range(9, 16))


def test_without_room_to_mend_the_store_is_left_alone(folder, monkeypatch):
    spoil(folder, b"<12>")
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(StoreError, match="free space"):
        Store(folder, CAP)
    assert b"<29>" in (folder / "store.sqlite").read_bytes()


def test_a_store_that_cannot_be_pruned_stops_growing_and_says_so_once(folder):
    with closing(sqlite3.connect(folder / "store.sqlite")) as database:
        database.execute("CREATE TRIGGER stuck BEFORE DELETE ON samples BEGIN SELECT RAISE(FAIL, 'stuck'); END")
    with closing(Store(folder, CAP)) as store:
        for number in range(30, 100, 5):
            try:
                record(store, range(number, number + 5))
            except StoreError:
                assert size_of(folder) <= CAP
    assert ["cannot be written (stuck)" in notice.message for notice in store.notices] == [True]


def test_a_disk_that_takes_every_other_batch_is_not_told_of_each_time(folder):
    with closing(sqlite3.connect(folder / "store.sqlite")) as database:
        database.execute("CREATE TRIGGER tight BEFORE INSERT ON samples BEGIN SELECT RAISE(FAIL, 'full'); END")
    with closing(Store(folder, CAP)) as store:
        for _ in range(5):
            with pytest.raises(StoreError):
                record(store, range(5))
            store.flush().result(20)
    assert [notice.active for notice in store.notices] == [True, False, True]
