"""A service with a store, through its sockets."""

import sqlite3
import threading
from contextlib import closing

import msgpack
import zmq

from streamid.io.store import Span, StoreReader
from streamid.io.store.batch import Batch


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
