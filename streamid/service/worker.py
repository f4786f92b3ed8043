"""One worker process, as the service sees it."""

import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple, cast

from streamid.service import worker_main

NICENESS = 5  # a third of the sample path's claim on a core; much less starves refreshes on a shared machine
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Call(NamedTuple):
    """A function and its arguments."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def run(self) -> Any:
        return self.function(*self.args, **self.kwargs)


class WorkerLostError(Exception):
    """The process ended before it answered."""


class Worker:
    """A process at low priority that runs one call at a time, and cannot outlive this one.

    It is a fresh interpreter on two pipes. A fork would copy the service's sockets and locks, and `multiprocessing`
    would import the user's main script again.
    """

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", worker_main.__file__, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
        )
        self._calls, self._answers = cast(IO[bytes], self._process.stdin), cast(IO[bytes], self._process.stdout)
        self.busy_since = math.inf  # by the monotonic clock
        if sys.platform != "win32":
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, os.getpriority(os.PRIO_PROCESS, 0) + NICENESS)

    def run(self, call: Call) -> Any:
        """Return or raise what the call does, or raise WorkerLostError."""
        frame = pickle.dumps(tuple(call), pickle.HIGHEST_PROTOCOL)
        self.busy_since = time.monotonic()
        try:
            worker_main.write_frame(self._calls, frame)
            frame = worker_main.read_frame(self._answers)
        except (OSError, EOFError):
            self.kill()
            raise WorkerLostError(f"process {self._process.pid} ended with status {self._process.wait()}") from None
        finally:
            self.busy_since = math.inf
        result, error = pickle.loads(frame)
        if error is not None:
            raise error
        return result

    def kill(self) -> None:
        """End the process, from any thread."""
        self._process.kill()

    def close(self) -> None:
        """End the process and free its pipes, from the thread that calls `run`."""
        self.kill()
        self._process.wait()
        self._answers.close()
        with suppress(OSError):  # what a dead process never read cannot be flushed
            self._calls.close()
