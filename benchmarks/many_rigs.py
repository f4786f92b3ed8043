"""Many trusses in real time, at 10 samples a message: processor, delay, memory and gains (Linux).

Usage: many_rigs.py [RIGS [SECONDS]]. All start together. The steady figures are those of the last quarter, and
every process of the service is counted.
"""

import sys
import time

import common  # noqa: F401
import msgpack
import numpy as np
from served import children, cpu_seconds, own_megabytes, peak_megabytes, served, truss_messages

BATCH, PERIOD, RECORDS = 10, 0.04, 10
MINUTE = round(60 / PERIOD)


def main(rigs: int = 20, seconds: int = 160) -> None:
    records = [truss_messages(seconds, BATCH, seed) for seed in range(RECORDS)]
    topics = [f"samples/rig{k}/".encode() for k in range(rigs)]
    steps, steady = len(records[0]), len(records[0]) * 3 // 4
    latest, valid_at, delays = {}, {}, []
    with served(b"metrics/") as (pid, sender, listener):

        def listen(until: float) -> None:
            while listener.poll(max(0.0, until - time.monotonic()) * 1000):
                body = msgpack.unpackb(listener.recv_multipart()[1])
                latest[body["rig"]], now = body, time.monotonic() - start
                delays.append((body["seq"] // BATCH, now - body["seq"] // BATCH * PERIOD))
                if body["status"] == "valid":
                    valid_at.setdefault(body["rig"], now)

        def spent() -> np.ndarray:
            return np.array([cpu_seconds(pid), sum(map(cpu_seconds, children(pid)))])

        first, start = spent(), time.monotonic()
        for step in range(steps):
            if step == steady:
                before = spent()
            if step == min(MINUTE, steps - 1):
                young = (spent() - first) / (step * PERIOD)
            for k, topic in enumerate(topics):
                sender.send_multipart([topic, records[k % RECORDS][step]])
            listen(start + (step + 1) * PERIOD)
        last, workers = spent(), children(pid)
        listen(time.monotonic() + 1)
        megabytes = peak_megabytes(pid), sum(map(own_megabytes, workers))

    late = [delay for step, delay in delays if step >= steady] or [np.inf]
    valid = [body for body in latest.values() if body["status"] == "valid"]
    print(f"{rigs} trusses for {seconds} s, {len(workers)} worker processes")
    for when, (own, others) in (("first minute", young), ("steady", (last - before) / ((steps - steady) * PERIOD))):
        print(f"  {when}: service {own:.2f} + workers {others:.2f} cores, {rigs / (own + others):.0f} per core")
    print(f"  delay: steady median {np.median(late):.3f} s, worst of the run {max(d for _, d in delays):.2f} s")
    print(f"  samples taken: {sum(body['samples'] for body in latest.values())} of {rigs * steps * BATCH}")
    print(f"  valid at the end: {len(valid)}; the last to be valid took {max(valid_at.values(), default=np.nan):.0f} s")
    print(f"  memory: service {megabytes[0]:.0f} + workers {megabytes[1]:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
