"""From a sample sent to its metrics received, against a bare pyzmq relay, over loopback TCP.

Eight trusses stream in real time, evenly staggered. They are young, so refreshes run throughout. The clock runs from
the message that ends a block of 25 samples to the metrics of its last row. The relay gets the same bytes in the gaps
between, and meets the same noise.
Usage: latency.py [SECONDS [SAMPLES_A_MESSAGE...]], each a divisor or a multiple of 25.
"""

import sys
import time

import common  # noqa: F401
import msgpack
import numpy as np
from served import Served, served, truss_messages

RIGS, BLOCK, DT, LEAD_IN = 8, 25, 0.004, 12
RELAY = """
import sys, zmq
context = zmq.Context()
source, sink = context.socket(zmq.SUB), context.socket(zmq.PUB)
sink.bind(sys.argv[4])
source.connect(sys.argv[2])
source.subscribe(b"")
while True:
    sink.send_multipart(source.recv_multipart())
"""


def round_trip(server: Served, frames: list[bytes], answers: int) -> tuple[float, bytes]:
    while server.listener.poll(0):
        server.listener.recv_multipart()
    start = time.perf_counter()
    server.sender.send_multipart(frames)
    bodies = [server.listener.recv_multipart()[1] for _ in range(answers)]
    return time.perf_counter() - start, bodies[-1]


def contest(seconds: int, batch: int) -> None:
    records = [truss_messages(LEAD_IN + seconds, batch, seed) for seed in range(RIGS)]
    times, statuses, rows = {"service": [], "relay": []}, {}, max(batch, BLOCK)
    with served(b"metrics/") as service, served(b"", command=[sys.executable, "-c", RELAY]) as relay:
        service.listener.rcvtimeo = relay.listener.rcvtimeo = 10_000
        time.sleep(0.5)  # for the listeners to connect
        due = time.monotonic()

        def wait_for_turn() -> None:
            nonlocal due
            due = max(due + rows * DT / RIGS / 3, time.monotonic())
            time.sleep(max(0.0, due - time.monotonic()))

        for first in range(0, len(records[0]), rows // batch):
            for rig, record in enumerate(records):
                *earlier, last = ([f"samples/rig{rig}/".encode(), body] for body in record[first:][: rows // batch])
                wait_for_turn()
                for frames in earlier:
                    service.sender.send_multipart(frames)
                for name, server, answers in (("relay", relay, 1), ("service", service, rows // BLOCK)):
                    wait_for_turn()
                    taken, answer = round_trip(server, last, answers)
                    if first * batch * DT >= LEAD_IN:
                        times[name].append(taken)
                statuses[rig] = msgpack.unpackb(answer)["status"]
    ours, bare = (np.percentile(times[name], [50, 90, 99]) * 1e3 for name in ("service", "relay"))
    valid = list(statuses.values()).count("valid")
    print(f"{batch} a message: {len(times['service'])} timed; {valid} of {RIGS} gains valid")
    for label, mine, theirs in zip(("median", "90th percentile", "99th percentile"), ours, bare, strict=True):
        print(f"  {label}: service {mine:.2f} ms, relay {theirs:.2f} ms, ratio {mine / theirs:.1f}")


def main(seconds: int = 30, *batches: int) -> None:
    for batch in batches or (1, 25, 50):
        contest(seconds, batch)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
