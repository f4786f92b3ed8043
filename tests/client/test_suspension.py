"""A client that was away must not take what queued up meanwhile for news."""

import ctypes
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import msgpack
import pytest
import zmq
from command_line import running

from streamid import GainClient

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's signals and clocks")

MODEL = {"A": [[0.5]], "B": [[1.0]], "C": [[1.0]], "D": [[0.0]], "K": [[0.25]], "dt": 0.01}
GAIN = MODEL | {"estimator": "okid", "version": 1, "basis": 7, "status": "valid", "t": 1.0}
CONTROLLER = """
import sys, time, streamid
with streamid.GainClient("beam", publish=sys.argv[1], timeout=0.6) as client:
    client.wait(60)
    last, end = None, time.monotonic() + 120
    while time.monotonic() < end:
        gain = client.latest()
        if last != (last := (gain.version, gain.status)):
            print(*last, flush=True)
        time.sleep(0.001)
"""


class Service:
    """A publishing socket that tells of every subscription."""

    def __init__(self, new_socket):
        self.socket = new_socket(zmq.XPUB)
        self.socket.xpub_verbose = True
        self.socket.bind("tcp://127.0.0.1:*")
        self.endpoint = self.socket.last_endpoint.decode()

    def await_subscriber(self, topic=b"heartbeat/"):
        while self.socket.recv() != b"\x01" + topic:
            pass

    def publish(self, topic, body):
        self.socket.send_multipart([topic.encode(), msgpack.packb({"v": 1, "service": "first"} | body)])

    def gain(self, **changes):
        self.publish("gain/beam/", GAIN | changes)
        self.publish("heartbeat/", {"rigs": {"beam": "valid"}})


@pytest.fixture
def service(new_socket):
    return Service(new_socket)


def lines_from(process):
    """A list that grows as the process prints."""

    def read():
        with suppress(ValueError):  # the pipe is closed when the test ends
            lines.extend(process.stdout)

    lines = []
    threading.Thread(target=read, daemon=True).start()
    return lines


def suspend(process, until):
    process.send_signal(signal.SIGSTOP)
    until(lambda: Path(f"/proc/{process.pid}/stat").read_text().split()[2] == "T")


def test_a_suspended_controller_never_sees_the_gains_that_queued_up(service, until):
    command = [sys.executable, "-c", CONTROLLER, service.endpoint]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as controller:
        try:
            lines = lines_from(controller)
            until(lambda: service.gain() or "1 valid\n" in lines)
            suspend(controller, until)
            for _ in range(50):
                service.gain(version=2)
            time.sleep(0.7)  # the length of the suspension
            controller.send_signal(signal.SIGCONT)
            until(lambda: lines[-1] == "1 held\n")
            until(lambda: service.gain(version=3) or "3 valid\n" in lines)
        finally:
            controller.kill()
    assert not any(line.startswith("2") for line in lines)


def test_a_starved_thread_drops_its_queue_and_no_heartbeat_revives_the_old_gain(service, until):
    with GainClient("beam", publish=service.endpoint, timeout=60) as client:
        service.await_subscriber()
        service.gain()
        model = client.wait(20).model
        ctypes.PyDLL(None).usleep(1_200_000)  # it keeps the interpreter's lock, as a long call into C may
        service.await_subscriber()
        until(lambda: client.latest().reason == "stale")
        service.publish("heartbeat/", {"rigs": {"beam": "valid"}})
        age = client.latest().age
        until(lambda: client.latest().age > age + 0.1)
        assert client.latest().status == "held"
        until(lambda: service.gain() or client.latest().status == "valid")
        assert client.latest().model is model


def test_a_gain_is_stale_as_soon_as_the_machine_wakes(service, monkeypatch):
    with GainClient("beam", publish=service.endpoint, timeout=60) as client:
        service.await_subscriber()
        service.gain()
        kept, read = client.wait(20), time.clock_gettime
        assert kept.status == "valid"
        monkeypatch.setattr(time, "clock_gettime", lambda clock: read(clock) + 3600 * (clock == time.CLOCK_BOOTTIME))
        assert (kept.status, kept.reason, client.latest().stale) == ("held", "stale", True)
        assert kept.age >= 3600
        service.await_subscriber()


def test_a_silent_connection_is_made_afresh(service, monkeypatch):
    monkeypatch.setattr("streamid.wire.SILENCE", 0.1)
    with GainClient("beam", publish=service.endpoint, timeout=0.1) as client:
        service.await_subscriber()
        service.gain()
        client.wait(20)
        service.await_subscriber()
        assert client.latest().stale


def test_a_connection_that_dies_before_its_first_word_is_made_afresh(service, monkeypatch, until):
    monkeypatch.setattr("streamid.client.listener.FIRST_WORD_SECONDS", 0.1)
    with GainClient("beam", publish=service.endpoint, timeout=60) as client:
        for _ in range(3):
            service.await_subscriber()
        assert until(lambda: service.gain() or client.latest()).status == "valid"


def test_a_suspended_watch_shows_no_queued_status(service, until):
    with running("watch", "--plain", "--publish", service.endpoint, stdout=subprocess.PIPE, text=True) as watch:
        lines = lines_from(watch)
        service.await_subscriber(b"")
        until(lambda: service.gain() or any("valid" in line for line in lines))
        suspend(watch, until)
        service.gain(t=99.0)
        time.sleep(1.1)  # the length of the suspension
        watch.send_signal(signal.SIGCONT)
        until(lambda: any("unknown" in line for line in lines))
        until(lambda: service.gain(t=50.0) or any("50.0 s valid" in line for line in lines))
    assert not any("99.0" in line for line in lines)
