"""What the benchmarks share. Import this first: it limits BLAS to one thread, for the peers too."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future

os.environ["OPENBLAS_NUM_THREADS"] = "1"


def best_times(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least processor seconds that each piece of work took. They take turns, so a busy moment hits them alike."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            best[index] = min(best[index], timed(work)[0])
    return best


def timed(work: Callable[[], object]) -> tuple:
    """The processor seconds that the work took, and its result."""
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


class Keeper(Executor):
    """Runs an engine's refreshes at once; keeps the latest job, and the processor seconds of them all."""

    job, seconds = None, 0.0

    def submit(self, work, job) -> Future:
        seconds, result = timed(lambda: work(job))
        self.job, self.seconds, future = job, self.seconds + seconds, Future()
        future.set_result(result)
        return future
