"""A stand-in service in plain pyzmq that says what a test tells it to, and models for it to publish."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import msgpack
import numpy as np
import zmq
from scipy.linalg import block_diag

from streamid import Model

FREE_PORT = "tcp://127.0.0.1:*"
MARKUP = '<img src="x" class="injected">'
OUTPUTS = [MARKUP, *(f"accel{number}" for number in range(2, 29))]
GOOD = {"status": "valid", "reason": None, "detail": None, "fit": 99.1, "trace_p": 0.01, "lost": 0, "lag": 0.5}


def known_model(inputs):
    random = np.random.default_rng(0)
    A = block_diag([[0.9, 0.3], [-0.3, 0.9]], 0.5, [[0.2, 0.95], [-0.95, 0.2]])
    outputs, root = len(OUTPUTS), random.normal(size=(len(OUTPUTS), len(OUTPUTS)))
    shapes = {"B": (5, len(inputs)), "C": (outputs, 5), "D": (outputs, len(inputs)), "K": (5, outputs)}
    mode = {"id": 1, "frequency": 5.19, "frequency_std": 0.02, "damping": 0.16, "damping_std": None}
    return {name: random.normal(size=shape).tolist() for name, shape in shapes.items()} | {
        "A": A.tolist(),
        "S": (root @ root.T).tolist(),
        "dt": 0.01,
        "delay": 2,
        "inputs": inputs,
        "outputs": OUTPUTS,
        "units": {MARKUP: MARKUP},
        "modes": [mode],
        "estimator": "okid",
        "status": "valid",
    }


def free_mass():
    """A gain with repeated poles, an unused output, and a bound that is unknown at its ends."""
    A = block_diag([[1, 0.01], [0, 1]], [[0.6, 0.75], [-0.75, 0.6]])
    B, C = [[5e-5], [0.01], [0], [1e-4]], [[1, 0, 1, 0], [0, 0, 0, 0]]
    model = Model(A, B, C, 0, 0.01, S=np.eye(2), outputs=["position", MARKUP], unused=[MARKUP], band=[1, 20])
    hertz = np.r_[0, np.geomspace(1, 20, 60), 50]
    radius = np.full((62, 2, 1), np.inf)
    radius[1:-1, 0] = 0.6 * abs(model.response(hertz[1:-1]))[:, 0]
    model = replace(model, bound={"hertz": hertz, "radius": radius, "coherence": np.full((62, 2), 0.8)})
    return model.to_dict() | {"estimator": "okid", "status": "held", "reason": "feedback"}


class ScriptedService:
    """Publishes the metrics in `rigs` and the `extra` messages while `talking` is set.

    It starts with 100 rigs, of which rig7 and rig9 are held, and rig8 has no inputs. It refuses each request while it
    has a `refusal`, and keeps the operations that it was asked for in `ops`.
    """

    def __init__(self, publish=FREE_PORT):
        self.rigs = {f"rig{number}": GOOD for number in range(100)} | {
            "rig7": GOOD | {"status": "held", "reason": "sensor", "detail": MARKUP, "failed": {MARKUP: "is stuck"}},
            "rig9": GOOD | {"status": "held", "reason": "feedback"},
        }
        self.extra = {
            "model/rig7/okid/": known_model(["shaker"]),
            "model/rig8/okid/": known_model([]),
            "gain/rig9/": free_mass(),
            "event/rig7/": {"id": 1, "kind": "sensor", "active": True, "message": MARKUP, "channel": MARKUP},
        }
        self.ops, self.refusal = [], None
        self.talking, self._done = threading.Event(), threading.Event()
        self.talking.set()
        self._context = zmq.Context()
        self._publisher, self._answerer = self._context.socket(zmq.PUB), self._context.socket(zmq.REP)
        self._publisher.bind(publish)
        self._answerer.bind(FREE_PORT)
        self.publish, self.control = (each.last_endpoint.decode() for each in (self._publisher, self._answerer))
        self._thread = ThreadPoolExecutor(1)
        self._running = self._thread.submit(self._run)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.die()

    def die(self):
        """Close the sockets with no last word, as the system does for a process that is killed."""
        self._done.set()
        self._thread.shutdown()
        self._context.destroy(linger=0)
        self._running.result()

    def _run(self):
        start = due = time.monotonic()
        while not self._done.is_set():
            if self._answerer.poll(20):
                self._answer(msgpack.unpackb(self._answerer.recv()))
            if self.talking.is_set() and (now := time.monotonic()) >= due:
                due = now + 0.2
                self._talk(now - start)

    def _answer(self, request):
        refusal = "there are no snapshots" if request["op"] == "snapshot" else self.refusal
        if refusal is None:
            self.ops.append(request["op"])
        self._answerer.send(msgpack.packb({"ok": refusal is None, "error": refusal}))

    def _talk(self, t):
        rigs = dict(self.rigs)
        messages = {"heartbeat/": {"rigs": {name: metrics["status"] for name, metrics in rigs.items()}, "rejected": 0}}
        messages |= self.extra | {f"metrics/{name}/": metrics for name, metrics in rigs.items()}
        for topic, body in messages.items():
            stamp = {"v": 1, "service": "scripted", "wall": time.time(), "rig": topic.split("/")[1], "t": t}
            self._publisher.send_multipart([topic.encode(), msgpack.packb(stamp | body)])
