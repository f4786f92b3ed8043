"""The threads on which refreshes run."""

import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

# Each socket call gives up the GIL. At Python's default, a worker could keep it for 5 ms every time.
_SWITCH_SECONDS = 2e-4


@contextmanager
def refresh_pool(workers: int | None) -> Iterator[Executor]:
    """A pool of `workers` threads, by default one for each core that the sample path does not need.

    While it is open, every BLAS that is already loaded runs on one thread: its own threads make small solves far
    slower. Leaving drops the refreshes that have not started.
    """
    pool = ThreadPoolExecutor(workers or max(1, _usable_cores() - 1), thread_name_prefix="streamid-refresh")
    earlier = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    with threadpool_limits(limits=1, user_api="blas"):
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
            sys.setswitchinterval(earlier)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
