"""From a sample sent to its metrics received, against a bare pyzmq relay, over loopback TCP.

Eight trusses send a block of 25 samples a message in real time, evenly staggered, so each message earns metrics. They
are young, so refreshes run throughout. The relay gets the same bytes in the gaps between, and meets the same noise.
Usage: latency.py [SECONDS].
"""

import sys
import time

import common  # noqa: F401
import msgpack
import numpy as np
from served import Served, served, truss_messages

RIGS, BATCH, PERIOD, LEAD_IN = 8, 25, 0.1, 12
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


def round_trip(server: Served, frames: list[bytes]) -> tuple[float, bytes]:
    while server.listener.poll(0):
        server.listener.recv_multipart()
    start = time.perf_counter()
    server.sender.send_multipart(frames)
    body = server.listener.recv_multipart()[1]
    return time.perf_counter() - start, body


def main(seconds: int = 30) -> None:
    records = [truss_messages(LEAD_IN + seconds, BATCH, seed) for seed in range(RIGS)]
    times, statuses = {"service": [], "relay": []}, {}
    with served(b"metrics/") as service, served(b"", command=[sys.executable, "-c", RELAY]) as relay:
        service.listener.rcvtimeo = relay.listener.rcvtimeo = 10_000
        time.sleep(0.5)  # for the listeners to connect
        due = time.monotonic()
        for step, bodies in enumerate(zip(*records, strict=True)):
            for rig, body in enumerate(bodies):
                for name, server in (("relay", relay), ("service", service)):
                    due = max(due + PERIOD / RIGS / 2, time.monotonic())
                    time.sleep(max(0.0, due - time.monotonic()))
                    taken, answer = round_trip(server, [f"samples/rig{rig}/".encode(), body])
                    if step * PERIOD >= LEAD_IN:
                        times[name].append(taken)
                statuses[rig] = msgpack.unpackb(answer)["status"]
    ours, bare = (np.percentile(times[name], [50, 90, 99]) * 1e3 for name in ("service", "relay"))
    print(f"{len(times['service'])} messages; {list(statuses.values()).count('valid')} of {RIGS} gains valid")
    for label, mine, theirs in zip(("median", "90th percentile", "99th percentile"), ours, bare, strict=True):
        print(f"  {label}: service {mine:.2f} ms, relay {theirs:.2f} ms, ratio {mine / theirs:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
