"""Simulated rigs that stream in real time, and a listener that keeps every update, all with CURVE keys."""

import shutil
import threading
import time
from collections import Counter
from contextlib import ExitStack
from itertools import pairwise

import msgpack
import zmq

from streamid import Publisher, Security
from streamid.io import ask, open_socket
from streamid.io.keys import key_files, write_pair
from streamid.simulators import Rig, load_plant

ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE = 90  # seconds; only a failing test waits this long
ROWS = 20


class Hall(ExitStack):
    """`config` is a fleet's file, with the `listed` rigs. The `others` stream too."""

    def __init__(self, folder, listed, others=(), speed=1):
        super().__init__()
        for name in ("service", "friend", "stranger"):
            write_pair(*key_files(folder, name))
        (folder / "allowed").mkdir()
        shutil.copy(folder / "friend.key", folder / "allowed")
        self.security = Security(folder / "friend.key_secret", service_key=folder / "service.key")
        plant = load_plant("truss")
        senders = {
            name: self.enter_context(Publisher(name, plant.dt, endpoint=ANY_PORT, linger=0.01, security=self.security))
            for name in (*listed, *others)
        }
        self.endpoints = {name: sender.endpoint for name, sender in senders.items()}
        self.config = folder / "fleet.toml"
        self.config.write_text(
            f"[service]\nkey = '{folder}/service.key_secret'\nallowed_keys = '{folder}/allowed'\n"
            + "".join(f"[rigs.{name}]\nsamples = '{self.endpoints[name]}'\n" for name in listed)
        )
        self.heard = []
        self._in_background(self._stream, plant, list(senders.values()), ROWS * plant.dt / speed)

    def listen(self, publish, control):
        self.control = control
        self._in_background(self._listen, publish)

    def ask(self, **request):
        return ask(self.control, request, PATIENCE, self.security)

    def owners(self):
        """Each rig's actor, or None."""
        status = self.ask(op="fleet")
        actors = {each["actor"]: each for each in status["actors"]}
        return {each["rig"]: actors.get(each["actor"]) for each in status["owners"]}

    def on(self, prefix, start=0):
        return [body for topic, body in self.heard[start:] if topic.startswith(prefix)]

    def gains(self, rig, start=0, **fields):
        return [gain for gain in self.on(f"gain/{rig}/", start) if fields.items() <= gain.items()]

    def wait_valid(self, rigs, start=0):
        try:
            until(lambda: all(self.gains(rig, start, status="valid") for rig in rigs), f"valid gains of {rigs}")
        except AssertionError as error:
            error.add_note(f"the reasons given: {Counter(each['detail'] for each in self.on('metrics/', start))}")
            raise

    def wait_resumed(self, rigs, start):
        """Until each has come back from its checkpoint, and its new owner has samples. Returns the seconds taken."""
        began = time.monotonic()

        def resumed(rig):
            restored = self.gains(rig, start, reason="restored")
            metrics = self.on(f"metrics/{rig}/", start)
            return restored and any(each["wall"] > restored[0]["wall"] and each["samples"] for each in metrics)

        until(lambda: all(map(resumed, rigs)), f"{rigs} to resume")
        return time.monotonic() - began

    def check_one_voice(self):
        """A former owner numbers lower than its successor, so a word from it would show as a step back."""
        for rig in self.endpoints:
            versions = [gain["version"] for gain in self.gains(rig)]
            assert versions == sorted(versions), f"the versions of {rig} fell: {versions}"
            assert all(a["id"] < b["id"] for a, b in pairwise(self.on(f"event/{rig}/")))

    def _in_background(self, work, *arguments):
        stop = threading.Event()
        thread = threading.Thread(target=work, args=[stop, *arguments])
        thread.start()
        self.callback(thread.join)
        self.callback(stop.set)

    def _stream(self, stop, plant, senders, period):
        rigs, due = [Rig(plant, seed=seed) for seed in range(len(senders))], time.monotonic()
        while not stop.wait((due := due + period) - time.monotonic()):
            for rig, sender in zip(rigs, senders, strict=True):
                sender.send(*rig.advance(ROWS))

    def _listen(self, stop, publish):
        with (
            zmq.Context() as context,
            open_socket(context, zmq.SUB, publish, bind=False, security=self.security) as sub,
        ):
            sub.subscribe(b"")
            while not stop.is_set():
                if sub.poll(50):
                    topic, body = sub.recv_multipart()
                    self.heard.append((topic.decode(), msgpack.unpackb(body)))


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)
