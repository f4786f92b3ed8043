"""The stream, its bounds and the downloads, over real sockets."""

import socket
from contextlib import ExitStack
from urllib.parse import quote

import numpy as np
import pytest
from dashboard_peer import dashboard_and_peer, until

from streamid import Model
from streamid.dashboard import history, hub, routes


@pytest.fixture
def peer():
    with dashboard_and_peer() as peer:
        yield peer


def test_a_late_page_gets_bounded_history_with_the_latest_whole(peer, monkeypatch):
    monkeypatch.setattr(history, "POINTS", 20)
    monkeypatch.setattr(history, "EVENTS", 5)
    for step in range(300):
        peer.publish("metrics/a/", t=step / 10, status="valid")
        peer.publish("model/a/gif/", t=step / 10, estimator="gif", A=[[step]], modes=[{"id": 1, "shape": [[1, 0]]}])
        peer.publish("event/a/", id=step // 2, kind="gap")
    peer.publish("metrics/b/", t=1.0)
    peer.settle(rigs={"a": "valid", "b": "warming_up", "idle": "warming_up"})
    hello = peer.hello("?rig=a")
    metrics, models, events = (
        [body for topic, body in hello["history"] if topic == wanted]
        for wanted in ("metrics/a/", "model/a/gif/", "event/a/")
    )
    assert (hello["connected"], set(hello["rigs"])) == (True, {"a", "b", "idle"})
    assert len(metrics) == len(models) == 21
    assert np.diff([body["t"] for body in metrics[:-1]]) == pytest.approx(0.5)
    assert [body.get("A") for body in models] == [None] * 20 + [[[299]]]
    assert [body["id"] for body in events] == [145, 146, 147, 148, 149]
    walls = [body["wall"] for _, body in hello["history"]]
    assert walls == sorted(walls)
    assert len(walls) == 47


def test_a_page_hears_its_rig_and_only_the_metrics_of_others_until_the_service_restarts(peer):
    peer.settle()
    with peer.stream("?rig=a") as events:
        next(events)
        peer.publish("event/a/", id=9, binary=b"\xff")  # passed over
        for rig in "ba":
            peer.publish(f"metrics/{rig}/", t=0.0)
            peer.publish(f"event/{rig}/", id=1, message="two\n\ndata: lines")
        heard = {}
        while not {"event/a/", "metrics/b/", "dashboard/"} <= heard.keys():
            heard |= dict(next(events))
        assert heard["event/a/"]["message"] == "two\n\ndata: lines"
        assert "event/b/" not in heard
        peer.publish("heartbeat/", service="second")
        assert all(body.get("service") != "second" for batch in events for _, body in batch)
    assert peer.hello()["rigs"] == {}
    until(lambda: "streamid_dashboard_pages 0.0" in peer.metrics())


def test_browsers_that_never_read_hold_up_neither_others_nor_the_shutdown(monkeypatch, caplog):
    monkeypatch.setattr(routes, "MOST_BROWSERS", 2)
    with ExitStack() as browsers, dashboard_and_peer() as peer:
        stuck = browsers.enter_context(socket.socket())
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        peer.publish("residuals/a/", padding="x" * 12_000_000)  # more than the system's buffers hold
        peer.settle()
        stuck.connect(("127.0.0.1", peer.port))
        stuck.sendall(b"GET /api/stream?rig=a HTTP/1.1\r\nHost: localhost\r\n\r\n")
        events = browsers.enter_context(peer.stream("?rig=b"))
        next(events)
        peer.publish("event/b/", id=1)
        assert any(topic == "event/b/" for batch in events for topic, _ in batch)
        assert peer.request("/api/stream").status == 503
    assert not caplog.records


def test_a_mailbox_that_overflows_is_emptied_and_closed():
    mailbox = hub.Mailbox("a")
    for _ in range(5):
        mailbox.put("x" * (hub.BACKLOG // 4))
    assert (mailbox.closed, mailbox.drain()) == (True, [])


def test_downloads_hold_the_gain_and_are_named_safely(peer):
    model = Model(A=[[0.9, 0.2], [-0.2, 0.9]], B=[[1.0], [0.0]], C=[[1.0, 0.5]], D=[[0.0]], dt=0.01)
    peer.publish("gain/梁/", **model.to_dict() | {"status": "held", "version": 7})
    peer.publish("metrics/new/")
    peer.settle()
    path = f"/api/model?rig={quote('梁')}&format="
    for form in ("json", "mat"):
        np.testing.assert_array_equal(Model.load(peer.request(path + form).body).A, model.A)
    assert peer.request(path + "csv").headers["Content-Disposition"] == (
        "attachment; filename=\"_-v7-held.csv\"; filename*=UTF-8''%E6%A2%81-v7-held.csv"
    )
    for query, status, cause in [
        ("rig=new", 404, b"no model yet"),
        ("rig=other", 404, b"no rig"),
        ("rig=a%0D%0Ab", 400, b"cannot name a rig"),
        ("rig=new&format=xls", 400, b"json, mat, csv"),
    ]:
        response = peer.request(f"/api/model?{query}")
        assert (response.status, cause in response.body) == (status, True)
