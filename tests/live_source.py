"""A source that is pumped to a socket of the test's, and a simulated rig to send through it."""

import os
import shutil
import socket
import threading
import time
from contextlib import closing, contextmanager
from functools import cache

import numpy as np
import pytest
import zmq

from streamid import Engine, Model, wire
from streamid.config.feed import FeedTable
from streamid.simulators import Rig, load_plant
from streamid.sources.devices import plan_source
from streamid.sources.outlet import Outlet
from streamid.sources.pump import Pump

PATIENCE = 60  # seconds; only a failing test waits this long
PLANT = load_plant("three-mass")


@cache
def rig_rows():
    """The inputs and outputs side by side."""
    return np.hstack(Rig(PLANT, seed=0).advance(1500))


def tool(name):
    if (path := shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")) is None:
        missing(f"{name} is missing; install Debian's package of that name")
    return path


def missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.005)


class Received:
    """What a source has sent and said."""

    def __init__(self, subscriber):
        self._subscriber, self._messages, self.notes = subscriber, {}, []

    def of(self, rig="rig"):
        while self._subscriber.poll(0):
            topic, body = self._subscriber.recv_multipart()
            self._messages.setdefault(wire.rig_of(topic), []).append(wire.decode_samples(body))
        return self._messages.get(rig, [])

    def rows(self, count, rig="rig"):
        """The messages, once they hold so many rows."""
        until(lambda: sum(message.rows for message in self.of(rig)) >= count)
        return self.of(rig)

    def note(self, words):
        until(lambda: any(words in note for note in self.notes))


@contextmanager
def pumping(source, rig="rig", **options):
    settings = FeedTable.checked({"source": source, **options})
    plan, stop = plan_source(settings, rig), threading.Event()
    with (
        Outlet("tcp://127.0.0.1:*", bind=True) as outlet,
        closing(plan.open()) as device,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.rcvhwm = 0
        subscriber.subscribe(b"")
        subscriber.connect(outlet.endpoint)
        received = Received(subscriber)
        received.pump = Pump(device, settings, plan.rig, outlet, received.notes.append)
        thread = threading.Thread(target=received.pump.run, args=[stop])
        thread.start()
        try:
            yield received
        finally:
            stop.set()
            thread.join()


def numbered(messages):
    """Each row's inputs and outputs, by its number."""
    tables = ((each.seq, np.hstack([side for side in each[:2] if side is not None])) for each in messages)
    return {seq + at: row for seq, table in tables for at, row in enumerate(table.tolist())}


def valid_frequencies(messages):
    """The modes in the gain with which an engine ends these messages, which must be valid."""
    engine = Engine(messages[0].dt)
    for each in messages:
        engine.push(each.u, each.y, seq=each.seq, run=each.run, dt=each.dt, inputs=each.inputs, outputs=each.outputs)
    assert engine.status == "valid"
    return [mode.frequency for mode in Model.from_dict(engine.snapshot()["gain"]).modes]


def assert_is_the_rig(messages):
    poles = np.linalg.eigvals(PLANT.A)
    truth = np.sort(abs(np.log(poles[poles.imag > 0]))) / (2 * np.pi * messages[0].dt)
    np.testing.assert_allclose(valid_frequencies(messages), truth, rtol=0.01)
