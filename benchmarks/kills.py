"""Kills a recording service at random moments, and checks its store and its gain after each kill.

Usage: python benchmarks/kills.py [--kills 50] [--seed 0]
"""

import argparse
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import common  # noqa: F401
import msgpack
import numpy as np
import zmq

from streamid.io.store import Span, StoreReader
from streamid.simulators import Rig, load_plant

BATCH, SPEED = 25, 10
CAP = "4MB"  # small, so that kills also fall in pruning
PATIENCE = 120  # seconds; a first start compiles


class Trial:
    """A rig, a listener and one store, for one service after another."""

    def __init__(self, folder: Path, context: zmq.Context, seed: int) -> None:
        self.folder, self.store = folder, folder / "store"
        self.rig = Rig(load_plant("truss"), seed=seed)
        self.sender, self.listener = context.socket(zmq.PUB), context.socket(zmq.SUB)
        self.sender.bind(f"ipc://{folder}/samples")
        self.listener.reconnect_ivl = 10
        self.listener.subscribe(b"")
        self.listener.connect(f"ipc://{folder}/publish")
        self.sent: dict[int, bytes] = {}
        self.gains: list[dict] = []
        self.first_taken: float | None = None  # when this service first reported samples
        self.killed = 0.0

    def run_and_kill(self, seconds: float, *, from_launch: bool) -> float:
        """Kill `seconds` after the first heartbeat or the launch. Returns the wait for a first gain, or NaN."""
        ends = [f"--{name}=ipc://{self.folder}/{name}" for name in ("samples", "publish", "control")]
        command = [sys.executable, "-m", "streamid", "serve", *ends, f"--store={self.store}", f"--store-cap={CAP}"]
        launched, waited, known = time.monotonic(), np.nan, len(self.gains)
        ready, self.first_taken = launched if from_launch else None, None
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as service:
            try:
                while ready is None or time.monotonic() < ready + seconds:
                    check(service.poll() is None and time.monotonic() < launched + PATIENCE, "the service is down")
                    if self.listen(BATCH * self.rig.plant.dt / SPEED) and ready is None:
                        ready = time.monotonic()
                    if np.isnan(waited) and len(self.gains) > known:
                        waited = time.monotonic() - launched
                    if ready is not None:
                        self.send()
            finally:
                service.kill()
                self.killed = time.time()
        self.listen(0.1)
        if known and len(self.gains) > known:
            before, first = self.gains[known - 1 : known + 1]
            check(first["status"] == "held", "a restored gain was valid")
            check(first["version"] > before["version"], "the version fell")
            check(first["basis"] == before["basis"], "the basis was lost")
        return waited if known else np.nan

    def send(self) -> None:
        u, y = self.rig.advance(BATCH)
        seq = len(self.sent) * BATCH
        body = msgpack.packb({"dt": self.rig.plant.dt, "seq": seq, "u": u.tolist(), "y": y.tolist()})
        self.sent[seq] = body
        self.sender.send_multipart([b"samples/rig/", body])

    def listen(self, seconds: float) -> bool:
        """Whether a heartbeat came."""
        until, beat = time.monotonic() + seconds, False
        while self.listener.poll(max(0.0, until - time.monotonic()) * 1000):
            topic, packed = self.listener.recv_multipart()
            beat |= topic == b"heartbeat/"
            if topic == b"gain/rig/":
                self.gains.append(msgpack.unpackb(packed))
            elif topic == b"metrics/rig/" and self.first_taken is None:
                self.first_taken = msgpack.unpackb(packed)["wall"]
        return beat

    def inspect(self) -> float:
        """Check the store, and return how many seconds its last sample is older than the kill."""
        with StoreReader(self.store) as store:
            bodies = [entry.message for entry in store.entries("rig", Span())]
            written = store.extent("rig").stop
            check(all("A" in body for _, body in store.models("rig", Span())), "a model is not whole")
        with closing(sqlite3.connect(f"file:{self.store}/store.sqlite?mode=ro", uri=True)) as database:
            check(database.execute("PRAGMA integrity_check").fetchall() == [("ok",)], "the database is damaged")
            check(not database.execute("SELECT * FROM set_aside").fetchall(), "a checkpoint was damaged")
        numbers = [msgpack.unpackb(body)["seq"] for body in bodies]
        check(bodies == [self.sent[seq] for seq in sorted(set(numbers))], "the samples are not those sent")
        return 0.0 if self.first_taken is None else self.killed - max(written, self.first_taken)


def check(holds: object, failure: str) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {failure}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, waits, lags = np.random.default_rng(options.seed), [], []
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context:
        trial = Trial(Path(folder), context, options.seed)
        try:
            for kill in range(options.kills):
                seconds = rng.uniform(0, 3) if kill else 5.0  # the first run is to reach a gain
                waits.append(trial.run_and_kill(seconds, from_launch=kill % 5 == 4))
                lags.append(trial.inspect())
                print(f"kill {kill + 1}: whole, {lags[-1]:.2f} s behind", flush=True)
        finally:
            context.destroy(linger=0)
    check(trial.gains, "no gain was ever published")
    print(f"{options.kills} kills: the store was whole every time, and at most {max(lags):.2f} s behind")
    if np.isfinite(waits).any():
        print(f"the held gain was back {np.nanmedian(waits):.1f} s after the launch (median)")


if __name__ == "__main__":
    main()
