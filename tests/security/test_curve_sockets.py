"""A service with keys, on loopback. A stranger's silence counts only once a friend who came later is served."""

import json
import shutil
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import ExitStack

import pytest
import zmq
import zmq.auth

from streamid import GainClient, Publisher, Security, wire
from streamid.config import service_config
from streamid.dashboard import Dashboard
from streamid.errors import EndpointError
from streamid.io import Context, ask, last_endpoint, open_socket
from streamid.io.security import own_client
from streamid.service import Service
from streamid.simulators import Rig, load_plant

ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE = 60  # seconds; only a failing test waits this long
QUIET = 0.2


@pytest.fixture
def stack(keys):
    with ExitStack() as stack:
        yield stack


def client(name, service="service"):
    return Security(f"{name}.key_secret", service_key=f"{service}.key")


def outsiders():
    """No key, a key that is not allowed, and an allowed key that expects another service."""
    return [None, client("stranger"), client("friend", service="stranger")]


def serve(stack, **options):
    sockets = {"samples": ANY_PORT, "bind_samples": True, "publish": ANY_PORT, "control": ANY_PORT}
    config = service_config(key="service.key_secret", allowed_keys="allowed", **sockets | options)
    service = stack.enter_context(Service(config))
    service.prepare()
    stop = threading.Event()
    thread = threading.Thread(target=service.run, args=[stop])
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.set)
    return service


def rigs(service, name="friend"):
    return ask(service.control, {"op": "rigs"}, PATIENCE, client(name))["rigs"]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def streamid(*words):
    keys = ["--key", "friend.key_secret", "--service-key", "service.key"]
    done = subprocess.run([sys.executable, "-m", "streamid", *words, *keys], capture_output=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("rig_binds", [False, True])
def test_only_an_allowed_rig_is_heard_whichever_side_binds(stack, rig_binds):
    service = None if rig_binds else serve(stack)
    where = {"endpoint": ANY_PORT} if rig_binds else {"endpoint": service.samples[0], "bind": False}
    *others, friend = senders = [
        stack.enter_context(Publisher(f"rig{index}", 0.01, linger=0, security=security, **where))
        for index, security in enumerate([*outsiders(), client("friend")])
    ]
    service = service or serve(stack, samples=[sender.endpoint for sender in senders], bind_samples=False)
    for sender in senders:
        sender.send([[0.0]], [[1.0]])
    assert friend.wait(PATIENCE)
    until(lambda: rigs(service))
    assert not any(other.wait(QUIET) for other in others)
    assert list(rigs(service)) == ["rig3"]


def test_a_rig_that_binds_sends_to_its_service_alone(stack):
    rig = stack.enter_context(Publisher("beam", 0.01, endpoint=ANY_PORT, linger=0, security=client("friend")))
    takers = []
    for security in [None, client("friend"), Security("stranger.key_secret", allowed_keys="allowed")]:
        context = stack.enter_context(Context())
        takers.append(stack.enter_context(open_socket(context, zmq.SUB, rig.endpoint, bind=False, security=security)))
        takers[-1].subscribe(b"")
    rig.send([[0.0]], [[1.0]])
    service = serve(stack, samples=rig.endpoint, bind_samples=False)
    until(lambda: rigs(service))
    assert not any(taker.poll(QUIET * 1000) for taker in takers)


def test_a_wrong_key_gets_nothing_and_changes_nothing(stack, caplog):
    service = serve(stack)
    ends = {"publish": service.publish, "control": service.control}
    context = stack.enter_context(Context())
    listeners = [
        stack.enter_context(open_socket(context, zmq.SUB, service.publish, bind=False, security=each))
        for each in outsiders()
    ]
    for listener in listeners:
        listener.subscribe(b"")
    *others, friend = [
        stack.enter_context(GainClient("beam", security=each, **ends)) for each in [*outsiders(), client("friend")]
    ]
    plant = load_plant("three-mass")
    rig = Rig(plant, seed=0)
    sender = stack.enter_context(
        Publisher("beam", plant.dt, endpoint=service.samples[0], bind=False, security=client("friend"))
    )
    until(lambda: sender.send(*rig.advance(50)) or friend.latest())
    frozen = ask(service.control, {"op": "freeze", "rig": "beam"}, PATIENCE, client("friend"))
    assert frozen["ok"]
    until(lambda: friend.latest().reason == "frozen")
    for security in outsiders():
        with pytest.raises(EndpointError, match=r"no answer.*key"):
            ask(service.control, {"op": "reset", "rig": "beam"}, QUIET, security)
    snapshot = ask(service.control, {"op": "snapshot", "rig": "beam"}, PATIENCE, client("friend"))
    assert snapshot["gain"]["reason"] == "frozen"
    assert "reset" not in [event["kind"] for event in snapshot["events"]]
    assert [other.latest() for other in others] == [None] * 3
    assert not any(listener.poll(0) for listener in listeners)
    assert caplog.text.count(f"refused the key {zmq.auth.load_certificate('stranger.key')[0].decode()}") == 1


def test_the_directory_is_read_at_each_connection_and_fails_closed(stack, keys):
    service = serve(stack)
    (keys / "allowed/a.key").write_text("damaged")
    shutil.copy("stranger.key", "allowed")
    assert not rigs(service, "stranger")
    for remove in ((keys / "allowed/stranger.key").unlink, lambda: shutil.rmtree("allowed")):
        remove()
        with pytest.raises(EndpointError):
            ask(service.control, {"op": "rigs"}, QUIET, client("stranger"))


def test_without_an_authenticator_nobody_gets_in(stack, monkeypatch):
    bind = zmq.Socket.bind  # the authenticator is to listen where ZeroMQ does not ask
    monkeypatch.setattr(zmq.Socket, "bind", lambda self, at: bind(self, at.replace("zeromq.zap.01", "elsewhere")))
    context, security = stack.enter_context(Context()), Security("service.key_secret", allowed_keys="allowed")
    server = stack.enter_context(open_socket(context, zmq.REP, ANY_PORT, bind=True, security=security))
    with pytest.raises(EndpointError):
        ask(last_endpoint(server), {"op": "rigs"}, QUIET, client("friend"))
    assert not server.poll(0)


def test_plain_pyzmq_the_commands_and_the_dashboard_connect(stack, keys):
    service = serve(stack)
    peer = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
    peer.curve_publickey, peer.curve_secretkey = zmq.auth.load_certificate("friend.key_secret")
    peer.curve_serverkey = zmq.auth.load_certificate("service.key")[0]
    peer.subscribe(wire.HEARTBEAT_TOPIC)
    peer.connect(service.publish)
    page = Dashboard("127.0.0.1:0", service.publish, service.control, security=own_client(service.security))
    stack.enter_context(page)
    (keys / "fed.csv").write_text("u,y\n" + "".join(f"{k % 3},{k % 5}\n" for k in range(20)))
    sending = ["--connect", "--samples", service.samples[0], "--speed", "100"]
    streamid("simulate", "three-mass", "--seconds", "1", *sending)
    streamid("feed", "fed.csv", "--inputs", "u", "--outputs", "y", "--rate", "100", *sending)
    assert set(json.loads(streamid("ctl", "rigs", "--control", service.control))["rigs"]) == {"three-mass", "fed"}
    assert peer.poll(PATIENCE * 1000)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def metrics():
        with opener.open(page.url + "metrics", timeout=PATIENCE) as answer:
            return answer.read()

    until(lambda: b"three-mass" in metrics())
