"""Where refreshes run: on one thread while that is enough, and in worker processes when it is not."""

import gc
import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from streamid.engine import warm_up
from streamid.service.waiting import Job, JobLine
from streamid.service.worker import Call, Worker, WorkerLostError

BACKLOG_SECONDS = 1.0  # for which jobs have been waiting without a break, before another process starts
RIGS_PER_PROCESS = 35  # that make a process's memory a small share of each rig's
LASTING_SECONDS = 10.0  # the backlog for a process that fewer rigs must pay for: longer than their first fits take
BUSY_SHARE = 0.5  # of its time, from which the sample path needs a core to itself
IDLE_SECONDS = 60.0  # without a job, after which a process ends
RETRY_SECONDS = 10.0  # after a process is lost, before another starts
STUCK_SECONDS = 600.0  # in one call, after which a process is ended; its first may have to compile the kernels
# Each socket call gives up the GIL. At Python's default, the refresh thread could keep it for 5 ms every time.
_SWITCH_SECONDS = 1e-4
_YOUNG_OBJECTS = 10_000  # before a collection; at Python's 700, the lists of any one model's message would start one

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

log = logging.getLogger(__name__)


class RefreshPool(Executor):
    """Runs calls on a thread, or, once `tend` has seen them pile up, in at most `most` processes.

    Half of a refresh is Python, so more threads would only take the GIL from the sample path. But a process costs
    about 100 MB, which a few rigs should not pay. A job cannot be interrupted, so while heavy ones take all of those,
    a second thread runs the light ones. One whose process dies is cancelled, and its engine then sends a newer one.
    """

    def __init__(self, most: int, prepare: Callable[[], object]) -> None:
        self._most, self._prepare = most, prepare
        self._line = JobLine()
        self._changed = threading.Condition()
        self._workers: list[Worker] = []
        self._ready = self._heavy = 0  # processes that take jobs, and heavy jobs under way
        self._starting = self._closed = False
        self._backlog_since = math.inf
        self._retry_at = -math.inf
        self._threads: list[threading.Thread] = []
        self._start_thread(self._work_here)
        self._start_thread(self._work_on_light)

    @property
    def processes(self) -> int:
        """How many are taking jobs."""
        return self._ready

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        future: Future[Result] = Future()
        now = time.monotonic()
        with self._changed:
            if self._closed:
                future.cancel()
                return future
            self._line.add(Call(fn, args, kwargs), future, now)
            self._backlog_since = min(self._backlog_since, now)
            self._changed.notify_all()
        return future

    def tend(self, now: float, rigs: int, busy: float = 0.0) -> None:
        """End a process that is stuck, and start another if the load calls for one.

        The sample path is `busy` for that share of its time. Even at low priority, a process on its core takes a
        quarter of that core. Refreshes that wait only come less often, while samples that wait pile up.
        """
        for worker in list(self._workers):
            if now - worker.busy_since > STUCK_SECONDS:
                worker.kill()
        patience = BACKLOG_SECONDS if rigs >= RIGS_PER_PROCESS * (self._ready + 1) else LASTING_SECONDS
        if now - self._backlog_since < patience or now < self._retry_at:
            return
        most = min(self._most, max(_usable_cores() - 1, 1)) if busy > BUSY_SHARE else self._most
        with self._changed:
            if not self._starting and not self._closed and self._ready < most:
                self._starting = True
                self._start_thread(self._work_in_process)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Cancel what has not started, whatever `cancel_futures` says, and end the processes."""
        with self._changed:
            self._closed = True
            while self._line.jobs:
                self._line.jobs.pop().future.cancel()
            for worker in self._workers:
                worker.kill()
            self._changed.notify_all()
        for thread in self._threads if wait else ():
            thread.join()

    def _start_thread(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, name="streamid-refresh", daemon=True)
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
        thread.start()

    def _next(self, my_turn: Callable[[], bool], patience: float | None, *, light: bool) -> Job | None:
        with self._changed:
            due = self._changed.wait_for(
                lambda: self._closed or (my_turn() and self._line.holds(light=light)), patience
            )
            if not due or self._closed:
                return None
            job = self._line.take(time.monotonic(), light=light)
            if not self._line.jobs:
                self._backlog_since = math.inf
            if job.heavy:
                self._heavy += 1
                self._changed.notify_all()
            return job

    def _work(
        self,
        run: Callable[[Call], Any],
        my_turn: Callable[[], bool],
        patience: float | None = None,
        *,
        light: bool = False,
    ) -> None:
        while (job := self._next(my_turn, patience, light=light)) is not None:
            began = time.monotonic()
            try:
                _settle(job, run)
            finally:
                with self._changed:
                    self._heavy -= job.heavy
                    self._line.charge(job, time.monotonic() - began)
            del job  # a window's copy

    def _work_here(self) -> None:
        self._work(Call.run, lambda: not self._ready)

    def _work_on_light(self) -> None:
        self._work(Call.run, lambda: self._heavy >= max(self._ready, 1), light=True)

    def _work_in_process(self) -> None:
        try:
            with self._worker() as worker:
                self._work(worker.run, lambda: True, IDLE_SECONDS)
        except Exception as error:  # the thread or the other processes go on
            if not self._closed:
                log.warning("a worker process failed (%s); refreshes go on without it", error)

    @contextmanager
    def _worker(self) -> Iterator[Worker]:
        """A prepared process, counted as ready for as long as the block runs."""
        worker, ready = None, False
        try:
            worker = Worker()
            with self._changed:
                self._workers.append(worker)
                if self._closed:
                    worker.kill()
            worker.run(Call(self._prepare, (), {}))
            with self._changed:
                ready, self._starting, self._ready = True, False, self._ready + 1
                self._backlog_since = time.monotonic() if self._line.jobs else math.inf  # first see what it can do
            log.info("refreshes are piling up, so worker process %d of at most %d has started", self._ready, self._most)
            yield worker
        except Exception:
            self._retry_at = time.monotonic() + RETRY_SECONDS
            raise
        finally:
            with self._changed:
                self._ready -= ready
                self._starting &= ready
                if worker is not None:
                    self._workers.remove(worker)
                self._changed.notify_all()
            if worker is not None:
                worker.close()


@contextmanager
def refresh_pool(workers: int | None) -> Iterator[RefreshPool]:
    """A pool of at most `workers` processes, by default one for each core.

    While it is open, every BLAS that is already loaded runs on one thread: its own threads make small solves far
    slower. Leaving drops the refreshes that have not started.
    """
    earlier, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()  # a full collection would walk all of numba and scipy, and stall the sample path meanwhile
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        with threadpool_limits(limits=1, user_api="blas"), RefreshPool(workers or _usable_cores(), warm_up) as pool:
            yield pool
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()
        sys.setswitchinterval(earlier)


def _settle(job: Job, run: Callable[[Call], Any]) -> None:
    try:
        job.future.set_result(run(job.call))
    except WorkerLostError:
        job.future.cancel()
        raise
    except Exception as error:
        job.future.set_exception(error)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
