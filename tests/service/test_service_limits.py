"""Floods, huge messages, lost connections, and rigs that come and go."""

import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import msgpack
import pytest
import zmq
from line import Line, body

from streamid.config import service_config
from streamid.service import Service

ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE_MS = 60_000


@pytest.mark.parametrize("numbered", [True, False])
def test_a_flood_is_bounded_and_counted_and_spares_the_other_rig(numbered):
    line = Line(limit=20_000)
    line.put("flood", body(5))
    line.inbox.work(60)
    for k in range(1, 1000):
        line.put("flood", body(5, seq=5 * k if numbered else None))
        if k % 100 == 0:
            line.put("calm", body(25))
        assert line.inbox.size < 30_000
    line.settle()
    flood, calm = line.on("flood", "metrics")[-1], line.on("calm", "metrics")[-1]
    assert (flood["samples"] + flood["dropped"], flood["lost"], flood["seq"]) == (5000, flood["dropped"], 4999)
    assert flood["dropped"] > 4000
    assert (calm["samples"], calm["dropped"], calm["lost"]) == (225, 0, 0)
    assert [event["active"] for event in line.on("flood", "event") if event["kind"] == "overload"] == [True, False]
    ids = [event["id"] for event in line.on("flood", "event")]
    assert ids == sorted(set(ids))


def test_many_floods_share_one_bound():
    line = Line(limit=10_000)
    for k in range(2000):
        line.put(f"rig{k % 40}", body(5))
        assert line.inbox.size <= 80_000
    line.settle()
    last = [line.on(name, "metrics")[-1] for name in line.feeders]
    assert sum(each["samples"] + each["dropped"] for each in last) == 10_000


@pytest.mark.parametrize(
    "hog", [[body(20_000, t=7.0)], [body(1, seq=10**9 * k) for k in range(20)]], ids=["batch", "gaps"]
)
def test_a_costly_rig_waits_for_the_others(hog):
    line = Line(limit=10**7)
    for packed in hog:
        line.put("hog", packed)
    line.put("calm", body(25))
    line.settle()
    order = [rig for rig, update in line.heard if update.kind == "metrics"]
    assert order.index("calm") < len(order) / 10
    last = line.on("hog", "metrics")[-1]
    assert (last["samples"], last["rejected"], last["dropped"]) == (20_000 if len(hog) == 1 else 20, 0, 0)
    assert len(hog) > 1 or last["t"] == pytest.approx(7 + 19_999 * 0.004)


def test_a_long_batch_that_does_not_fit_is_refused_once():
    line = Line(limit=10**7)
    line.put("rig", body(5))
    line.put("rig", body(5000, dt=1.0))
    line.settle()
    assert {"samples": 5, "rejected": 1}.items() <= line.on("rig", "metrics")[-1].items()


def test_a_late_rig_has_no_valid_gain_until_it_has_caught_up(start, monkeypatch):
    monkeypatch.setattr("streamid.service.feeder.CALM_SECONDS", 0.2)
    bench = start()
    bench.wait("gain/rig/", feeding=["rig"], status="valid")
    with monkeypatch.context() as patch:
        patch.setattr("streamid.service.inbox.LATE_SECONDS", -1)
        bench.wait("event/rig/", feeding=["rig"], kind="overload", active=True)
        assert bench.ask(op="rigs")["rigs"] == {"rig": "held"}
        assert bench.ask(op="snapshot", rig="rig")["gain"]["status"] == "held"
        assert bench.wait("gain/rig/", feeding=["rig"])["status"] == "held"
    bench.wait("gain/rig/", feeding=["rig"], status="valid")


def test_a_retired_rig_makes_room_and_returns_with_its_basis_and_numbering(start, monkeypatch):
    monkeypatch.setattr("streamid.service.service.HEARTBEAT_SECONDS", 0.05)
    bench = start("service = {max_rigs = 1, retire_after = 0.5}")
    bench.wait("gain/a/", feeding=["a"], status="valid")
    bench.send("b", bench.batch("b"))
    assert "max_rigs" in bench.wait("heartbeat/", feeding=["a"], rejected=1)["detail"]
    bench.wait("event/a/", kind="retired")
    bench.wait("heartbeat/", rigs={})
    kept = bench.ask(op="snapshot", rig="a")["gain"]
    assert kept["status"] == "held"
    assert bench.wait("gain/a/", feeding=["a"], status="valid")["basis"] == kept["basis"]
    bench.wait("event/a/", kind="retired")
    bench.send("b", bench.batch("b"))
    bench.wait("event/b/", kind="retired")
    assert not bench.ask(op="snapshot", rig="a")["ok"]  # only max_rigs are remembered
    bench.wait("gain/a/", feeding=["a"], status="valid")
    versions = [gain["version"] for gain in bench.on("gain/a/")]
    assert versions == sorted(versions)


def test_a_subscriber_that_never_reads_holds_nobody_up(start, monkeypatch):
    monkeypatch.setattr("streamid.io.sockets.QUEUE_LIMIT", 200)
    bench = start()
    stalled = bench.context.socket(zmq.SUB)
    stalled.rcvhwm, stalled.rcvbuf = 1, 1024
    stalled.subscribe(b"")
    stalled.connect(bench.service.publish)
    bench.wait("gain/rig/", feeding=["rig"], status="valid")
    bench.wait("metrics/rig/", samples=bench.sent["rig"], lost=0, dropped=0)
    stalled.close(linger=0)


@pytest.fixture
def connected():
    """A rig that binds, a service that has connected to it, and a listener."""
    with ExitStack() as stack:
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        rig, listener = context.socket(zmq.XPUB), context.socket(zmq.SUB)
        rig.xpub_verbose = 1
        rig.bind(ANY_PORT)
        config = service_config(None, samples=rig.last_endpoint.decode(), publish=ANY_PORT, control=ANY_PORT)
        service = stack.enter_context(Service(config))
        listener.subscribe(b"")
        listener.connect(service.publish)
        rig.rcvtimeo = listener.rcvtimeo = PATIENCE_MS
        stop = threading.Event()
        thread = threading.Thread(target=service.run, args=[stop])
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)

        def subscribed():
            while not rig.recv().startswith(b"\x01"):
                pass

        def hear(**fields):
            deadline = time.monotonic() + PATIENCE_MS / 1000
            while not fields.items() <= (said := msgpack.unpackb(listener.recv_multipart()[1])).items():
                assert time.monotonic() < deadline
            return said

        subscribed()
        send = lambda packed: rig.send_multipart([b"samples/rig/", packed])  # noqa: E731
        yield SimpleNamespace(send=send, subscribed=subscribed, hear=hear)


def test_a_frame_that_cuts_the_connection_is_reported_and_the_stream_comes_back(connected):
    connected.send(bytes(2**25 + 1))
    connected.subscribed()
    connected.send(body(25))
    assert "frame of over" in connected.hear(rejected=1)["detail"]
    connected.send(body(25))
    connected.hear(samples=50)


def test_a_silent_stream_is_connected_afresh(connected, monkeypatch, caplog):
    monkeypatch.setattr("streamid.io.link.SILENCE_SECONDS", 0.5)
    connected.send(body(25))
    connected.subscribed()
    connected.send(body(25))
    connected.hear(samples=50)
    assert "connecting again" in caplog.text
