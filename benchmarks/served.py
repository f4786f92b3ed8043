"""What the service's benchmarks share: a server in a process of its own, on loopback, and what it costs (Linux)."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import msgpack
import zmq

from streamid.simulators import Rig, load_plant

SERVICE = [sys.executable, "-m", "streamid", "serve"]
PATIENCE_MS = 90_000  # a first start compiles


class Served(NamedTuple):
    pid: int
    sender: zmq.Socket
    listener: zmq.Socket


@contextmanager
def served(*topics: bytes, command: list[str] = SERVICE) -> Iterator[Served]:
    """Start `command`, and wait until it has subscribed to the sender. The listener hears `topics`."""
    with ExitStack() as probes:
        ports = [probes.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)]
    samples, publish, control = (f"tcp://127.0.0.1:{port}" for port in ports)
    context = zmq.Context()
    sender, listener = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    sender.sndhwm = listener.rcvhwm = 0
    listener.reconnect_ivl = 10
    sender.bind(samples)
    listener.connect(publish)
    for topic in topics:
        listener.subscribe(topic)
    options = ["--samples", samples, "--publish", publish, "--control", control]
    process = subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL)
    try:
        if not sender.poll(PATIENCE_MS):
            raise SystemExit("the server never subscribed")
        yield Served(process.pid, sender, listener)
    finally:
        process.terminate()
        process.wait()
        context.destroy(linger=0)


def truss_messages(seconds: float, batch: int, seed: int = 0) -> list[bytes]:
    """The bodies that a truss sends in this time."""
    truss = load_plant("truss")
    u, y = Rig(truss, seed=seed).advance(round(seconds / truss.dt))
    head = {"v": 1, "dt": truss.dt}
    return [
        msgpack.packb(head | {"seq": k, "u": u[k : k + batch].tolist(), "y": y[k : k + batch].tolist()})
        for k in range(0, len(u), batch)
    ]


def children(pid: int) -> list[int]:
    stats = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            stats.append((int(path.parent.name), int(path.read_text().rpartition(")")[2].split()[1])))
        except OSError:  # it has just ended
            continue
    return [child for child, parent in stats if parent == pid]


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def own_megabytes(pid: int) -> float:
    """Without the libraries' pages, which a worker shares with its service."""
    return int(Path(f"/proc/{pid}/status").read_text().split("RssAnon:")[1].split()[0]) * 1024 / 1e6
