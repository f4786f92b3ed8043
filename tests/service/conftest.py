"""A real service on loopback, driven with nothing but pyzmq and msgpack."""

import math
import threading
import time
from contextlib import ExitStack

import msgpack
import pytest
import zmq

from streamid.config import service_config
from streamid.service import Service
from streamid.simulators import Rig, load_plant

ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE = 60  # seconds; only a failing test waits this long


class Bench:
    """A service on its own thread, with a sender in front of it and a listener behind."""

    def __init__(self, stack, path):
        self.plant = load_plant("three-mass")
        self.heard, self.sent, self._rigs, self._taken = [], {}, {}, {}
        self.context = zmq.Context()
        stack.callback(self.context.destroy, linger=0)
        config = service_config(path, samples=ANY_PORT, bind_samples=True, publish=ANY_PORT, control=ANY_PORT)
        self.service = stack.enter_context(Service(config))
        self.service.prepare()
        self.listener = self.context.socket(zmq.SUB)
        self.listener.subscribe(b"")
        self.listener.connect(self.service.publish)
        self.listener.poll(50)  # lets the subscription in before the first heartbeat, which saves waiting a second
        stop = threading.Event()
        thread = threading.Thread(target=self.service.run, args=[stop])
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        self.sender = self.connect(self.service.samples[0])[0]
        self.wait("heartbeat/")

    def connect(self, endpoint):
        """A sender to which the service has subscribed, and the subscription."""
        sender = self.context.socket(zmq.XPUB)
        sender.connect(endpoint)
        assert sender.poll(PATIENCE * 1000), "the service never subscribed"
        return sender, sender.recv()[1:]

    def batch(self, rig, rows=50):
        """The next message of a healthy rig."""
        if rig not in self._rigs:
            self._rigs[rig] = Rig(self.plant, seed=len(self._rigs))
        u, y = self._rigs[rig].advance(rows)
        seq = self.sent.get(rig, 0)
        self.sent[rig] = seq + rows
        return {"v": 1, "dt": self.plant.dt, "seq": seq, "u": u.tolist(), "y": y.tolist()}

    def send(self, rig, body):
        self.sender.send_multipart([f"samples/{rig}/".encode(), msgpack.packb(body)])

    def on(self, prefix):
        return [body for topic, body in self.heard if topic.startswith(prefix)]

    def wait(self, prefix, *, feeding=(), **fields):
        """The next message under `prefix` with these `fields`, while the rigs in `feeding` stream."""
        deadline, fed_at = time.monotonic() + PATIENCE, -math.inf
        while time.monotonic() < deadline:
            if not self.listener.poll(5):
                # A service that is behind its samples marks no gain valid. But a rig may also not answer at all.
                taken = all(self._taken.get(rig, 0) >= self.sent.get(rig, 0) for rig in feeding)
                if taken or time.monotonic() - fed_at > 0.25:
                    fed_at = time.monotonic()
                    for rig in feeding:
                        self.send(rig, self.batch(rig))
                continue
            topic, packed = self.listener.recv_multipart()
            body = msgpack.unpackb(packed)
            self.heard.append((topic.decode(), body))
            if topic.startswith(b"metrics/") and body["seq"] is not None:
                self._taken[body["rig"]] = body["seq"] + 1
            if topic.decode().startswith(prefix) and fields.items() <= body.items():
                return body
        pytest.fail(f"nothing on {prefix} with {fields}; the last metrics were {self.on('metrics/')[-1:]}")

    def ask_frames(self, *frames):
        with self.context.socket(zmq.REQ) as asker:
            asker.connect(self.service.control)
            asker.send_multipart(frames)
            assert asker.poll(PATIENCE * 1000), "no answer"
            return msgpack.unpackb(asker.recv())

    def ask(self, **request):
        return self.ask_frames(msgpack.packb(request))


@pytest.fixture
def start(tmp_path):
    """Starts a service with the given TOML, and stops it after the test."""
    with ExitStack() as stack:

        def start(toml=""):
            (tmp_path / "lab.toml").write_text(toml)
            return Bench(stack, tmp_path / "lab.toml")

        yield start
