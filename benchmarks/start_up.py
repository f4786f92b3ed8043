"""Seconds from start to the first heartbeat with the kernels cached, and for `streamid --help` (Linux)."""

import subprocess
import sys
import time
from statistics import median

from served import PATIENCE_MS, peak_megabytes, served

REPEATS = 5


def first_heartbeat() -> tuple[float, float]:
    start = time.perf_counter()
    with served(b"heartbeat/") as service:
        if not service.listener.poll(PATIENCE_MS):
            raise SystemExit("no heartbeat came")
        return time.perf_counter() - start, peak_megabytes(service.pid)


def run_time(*words: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *words], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def main() -> None:
    first_heartbeat()  # fills the cache
    beats, megabytes = zip(*(first_heartbeat() for _ in range(REPEATS)), strict=True)
    floor = median(run_time("-c", "import numba, scipy.linalg, zmq") for _ in range(REPEATS))
    print(f"first heartbeat: {median(beats):.2f} s, at {median(megabytes):.0f} MB")
    print(f"  importing numba, scipy.linalg and zmq alone: {floor:.2f} s")
    print(f"--help: {median(run_time('-m', 'streamid', '--help') for _ in range(REPEATS)):.2f} s")


if __name__ == "__main__":
    main()
