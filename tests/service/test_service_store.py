"""A service with a store, through its sockets."""

import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import msgpack
import zmq

from streamid.io.store import Span, Store, StoreReader
from streamid.io.store.batch import Batch
from streamid.service.checkpoints import RigCheckpoints
from streamid.service.rig import HostedRig


def test_the_checkpoint_op_and_a_failing_disk(start, tmp_path):
    folder = tmp_path / "store"
    bench = start(f"[service]\nstore = '{folder}'\n[rigs.rig]")
    assert "no gain to save" in bench.ask(op="checkpoint", rig="rig")["error"]
    gain = bench.wait("gain/rig/", feeding=["rig"], status="valid")
    assert bench.ask(op="checkpoint", rig="rig")["ok"]
    with StoreReader(folder) as store:
        assert gain in [body for _, body in store.models("rig", Span())]

    with closing(sqlite3.connect(folder / "store.sqlite")) as other:
        tables, fail = ("samples", "models", "events", "checkpoints"), "SELECT RAISE(FAIL, 'bad disk')"
        for table in tables:
            other.execute(f"CREATE TRIGGER bad_{table} BEFORE INSERT ON {table} BEGIN {fail}; END")
        bench.send("rig", bench.batch("rig"))
        assert "bad disk" in bench.wait("event/rig/", kind="store", active=True)["message"]
        bench.wait("gain/rig/", feeding=["rig"], status="valid")
        other.executescript(f"BEGIN; {' '.join(f'DROP TRIGGER bad_{table};' for table in tables)} COMMIT")
    bench.wait("event/rig/", feeding=["rig"], kind="store", active=False)
    bench.send("rig", {"y": "wrong"})
    bench.wait("event/rig/", kind="rejected")
    ids = [event["id"] for event in bench.on("event/rig/")]
    assert ids == sorted(set(ids))
    assert set(ids) <= {event["id"] for event in bench.ask(op="snapshot", rig="rig")["events"]}


def test_samples_go_on_while_a_checkpoint_waits_for_the_disk(start, tmp_path, monkeypatch):
    bench = start(f"[service]\nstore = '{tmp_path / 'store'}'")
    bench.wait("gain/rig/", feeding=["rig"], status="valid")
    write, disk = Batch.write, threading.Event()
    monkeypatch.setattr(Batch, "write", lambda *both: disk.wait(60) and write(*both))
    try:
        monkeypatch.setattr("streamid.service.control.WRITE_SECONDS", 0.01)
        assert "took over" in bench.ask(op="checkpoint", rig="rig")["error"]
        monkeypatch.setattr("streamid.service.control.WRITE_SECONDS", 60)
        asker = bench.context.socket(zmq.REQ)
        asker.connect(bench.service.control)
        asker.send(msgpack.packb({"op": "checkpoint", "rig": "rig"}))
        bench.wait("metrics/rig/", feeding=["rig"], samples=bench.sent["rig"] + 500)
        assert not asker.poll(0)
    finally:
        disk.set()
    assert asker.poll(60_000)
    assert msgpack.unpackb(asker.recv())["ok"]


def test_retired_rigs_stay_retired_at_a_restart_and_the_latest_get_the_places(start, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1/store", tmp_path / "store")
    with closing(Store(folder, 10**9)) as store:
        saved = store.load("rig")
        for name in ("live", "gone"):  # in this order, and after the fixture's own
            store.save(name, saved, urgent=False)
            store.flush().result(60)
        gone = HostedRig("gone", {}, None, lambda *_: None)
        gone.restore(RigCheckpoints("gone", {}, store))
        gone.retire(3600)
    bench = start(f"service = {{max_rigs = 1, store = '{folder}'}}")
    assert bench.ask(op="rigs")["rigs"] == {"live": "held"}
    assert bench.ask(op="snapshot", rig="gone")["gain"]["status"] == "held"
