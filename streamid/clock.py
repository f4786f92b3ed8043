"""The clock by which news is aged."""

import sys
import time


def now() -> float:
    """Seconds that never go back and, unlike `time.monotonic` on Linux and macOS, go on while the machine sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()
