"""A truss with a valid gain, beside each kind of bad neighbour: its delay, its status and the service's memory (Linux).

Usage: neighbours.py [SECONDS [NEIGHBOUR ...]]. The neighbours have a connection of their own, and send as fast as it
takes their messages.
"""

import itertools
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing

import common  # noqa: F401
import msgpack
import numpy as np
import zmq
from served import SERVICE, peak_megabytes, served, truss_messages

BATCH, PERIOD, WARM_UP = 25, 0.1, 120  # rows and seconds of a message, and the messages before the neighbours come

Message = tuple[str, bytes]


def noise(rows: int, inputs: int, outputs: int, dt: float = 0.004) -> bytes:
    random = np.random.default_rng(0)
    u, y = (random.standard_normal((rows, width)).tolist() for width in (inputs, outputs))
    return msgpack.packb({"dt": dt, "u": u, "y": y})


def names(count: int, body: bytes) -> Iterator[Message]:
    return itertools.cycle([(f"other{k}", body) for k in range(count)])


def racing(dt: float) -> Iterator[Message]:
    bodies = [msgpack.unpackb(body) | {"dt": dt, "seq": None} for body in truss_messages(400, 20_000, seed=1)]
    return itertools.cycle([("other", msgpack.packb(body)) for body in bodies])


NEIGHBOURS = {
    "none": lambda: iter(()),
    "large_messages": lambda: names(1, noise(100_000, 2, 2)),
    "largest_messages": lambda: names(20, noise(100_000, 8, 9)),
    "small_messages": lambda: names(1, noise(1, 2, 2)),
    "thousand_names": lambda: names(1100, noise(25, 2, 2)),
    "racing_truss": lambda: racing(0.004),
    "milliseconds": lambda: racing(4.0),
    "widest_taken": lambda: names(4, noise(250, 16, 48)),
    "too_wide": lambda: names(60, noise(250, 256, 256)),
}


def pester(socket: zmq.Socket, messages: Iterator[Message], stop: threading.Event) -> None:
    for rig, body in messages:
        while not stop.is_set():
            try:
                socket.send_multipart([f"samples/{rig}/".encode(), body], copy=len(body) < 10_000)
                break
            except zmq.Again:
                continue
        else:
            return


def beside(neighbour: str, seconds: int) -> str:
    stream, messages = truss_messages(WARM_UP * PERIOD + seconds, BATCH), NEIGHBOURS[neighbour]()
    sent_at, delays, reasons, stop = {}, [], set(), threading.Event()
    with zmq.Context() as context, closing(context.socket(zmq.XPUB)) as other:
        other.sndhwm, other.sndtimeo, other.linger = 8, 100, 0
        other.setsockopt(zmq.XPUB_NODROP, 1)
        other.bind("tcp://127.0.0.1:*")
        pest = threading.Thread(target=pester, args=[other, messages, stop])
        with served(b"metrics/truss/", command=[*SERVICE, "--samples", other.last_endpoint.decode()]) as service:
            try:
                due = time.monotonic()
                for step, body in enumerate(stream):
                    if step == WARM_UP:
                        pest.start()
                    service.sender.send_multipart([b"samples/truss/", body])
                    sent_at[step], due = time.monotonic(), due + PERIOD
                    while service.listener.poll(max(0.0, due - time.monotonic()) * 1000):
                        metrics = msgpack.unpackb(service.listener.recv_multipart()[1])
                        if (answered := metrics["seq"] // BATCH) >= WARM_UP and answered in sent_at:
                            delays.append(time.monotonic() - sent_at.pop(answered))
                            reasons.add(metrics["reason"] or "valid")
                megabytes = peak_megabytes(service.pid)
            finally:
                stop.set()
                if pest.ident is not None:
                    pest.join()
    delays += [time.monotonic() - at for step, at in sent_at.items() if step >= WARM_UP]
    figures = f"delay median {np.median(delays):.3f} s, worst {max(delays):.2f} s; {megabytes:.0f} MB"
    return f"{figures}; {', '.join(sorted(reasons))}"


def main(seconds: str = "30", *neighbours: str) -> None:
    for neighbour in neighbours or NEIGHBOURS:
        print(f"{neighbour}: {beside(neighbour, int(seconds))}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
