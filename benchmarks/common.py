"""What the benchmarks share. Import this first: it limits BLAS to one thread, for the peers too."""

import os
import time
from collections.abc import Callable

os.environ["OPENBLAS_NUM_THREADS"] = "1"


def best_times(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least seconds that each piece of work took. They take turns, so that a busy moment hits them alike."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best
