"""Processor time per rig of a fleet, with all of Ray's processes, against a single service's (Linux).

Usage: fleet_cost.py [RIGS [SECONDS]]. Trusses in real time; the figures are those of the second half.
It runs itself in a network namespace that has only loopback, since Ray probes other hosts.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common  # noqa: F401
import msgpack
import zmq
from served import PATIENCE_MS, children, cpu_seconds, own_megabytes, truss_messages

from streamid.addresses import DEFAULT_PUBLISH, DEFAULT_SAMPLES

BATCH, PERIOD, RECORDS = 10, 0.04, 10


def family(pid: int) -> list[int]:
    return [pid, *(each for child in children(pid) for each in family(child))]


def measure(command: str, config: Path, rigs: int, records: list[list[bytes]]) -> float:
    """Print what `command` takes, and return its cores per rig."""
    context = zmq.Context()
    sender, listener = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    sender.sndhwm = listener.rcvhwm = 0
    sender.bind(DEFAULT_SAMPLES)
    listener.connect(DEFAULT_PUBLISH)
    for topic in (b"metrics/", b"model/"):
        listener.subscribe(topic)
    process = subprocess.Popen([sys.executable, "-m", "streamid", command, config], stderr=subprocess.DEVNULL)
    try:
        if not sender.poll(PATIENCE_MS):
            raise SystemExit(f"streamid {command} never subscribed")
        time.sleep(1)  # for the other rigs' subscriptions
        steps, latest, versions, refreshes, start = len(records[0]), {}, {}, 0, time.monotonic()
        for step in range(steps):
            if step == steps // 2:
                before, began = {pid: cpu_seconds(pid) for pid in family(process.pid)}, time.monotonic()
            for k in range(rigs):
                sender.send_multipart([f"samples/rig{k}/".encode(), records[k % RECORDS][step]])
            while listener.poll(max(0.0, start + (step + 1) * PERIOD - time.monotonic()) * 1000):
                topic, body = listener.recv_multipart()
                if topic.startswith(b"metrics/"):
                    latest[topic] = body
                elif topic.endswith(b"/okid/"):  # a model is published again with each test of it
                    version = msgpack.unpackb(body)["version"]
                    refreshes += step >= steps // 2 and version != versions.get(topic)
                    versions[topic] = version
        elapsed = time.monotonic() - began
        cores = {pid: (cpu_seconds(pid) - before.get(pid, 0)) / elapsed for pid in family(process.pid)}
        megabytes = sum(map(own_megabytes, cores))
    finally:
        process.terminate()
        process.wait()
        context.destroy(linger=0)
    metrics, total = [msgpack.unpackb(body) for body in latest.values()], sum(cores.values())
    print(f"{command}: {1000 * total / rigs:.1f} millicores a rig, {megabytes:.0f} MB in {len(cores)} processes")
    print(f"  cores: {total:.3f} in all, {cores.pop(process.pid):.3f} in the first process")
    print(f"  in the busiest others: {', '.join(f'{each:.3f}' for each in sorted(cores.values(), reverse=True)[:5])}")
    taken, sent = sum(each["samples"] for each in metrics), rigs * steps * BATCH
    print(f"  samples taken: {taken} of {sent}")
    print(f"  new OKID models a rig a second, which fall when processors are short: {refreshes / rigs / elapsed:.2f}")
    print(f"  valid at the end: {sum(each['status'] == 'valid' for each in metrics)} of {rigs}")
    if taken < 0.98 * sent:
        raise SystemExit("it fell behind, so its cost says nothing; use fewer rigs, or an idle machine")
    return total / rigs


def main(rigs: int = 30, seconds: int = 80) -> None:
    records = [truss_messages(seconds, BATCH, seed) for seed in range(RECORDS)]
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "rigs.toml")
        config.write_text("".join(f"[rigs.rig{k}]\n" for k in range(rigs)))
        fleet, single = (measure(command, config, rigs, records) for command in ("fleet", "serve"))
    print(f"fleet / single service: {fleet / single:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] != ["--isolated"]:
        flags = "-n" if os.geteuid() == 0 else "-rn"
        inside = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable, "-u", __file__, "--isolated"]
        os.execvp("unshare", ["unshare", flags, *inside, *sys.argv[1:]])
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        raise SystemExit("Ray may start only where there is just loopback")
    main(*map(int, sys.argv[2:]))
