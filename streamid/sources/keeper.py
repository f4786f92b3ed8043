"""Runs the sources in a service's config, each in a process of its own, and starts again those that fail."""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, NamedTuple, Self, cast

from streamid.config.feed import FeedTable
from streamid.errors import ConfigError
from streamid.io import Security
from streamid.sources.address import is_address
from streamid.sources.devices import plan_source

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0  # seconds before a restart; it doubles while a source keeps failing
_HUNG_SECONDS = 60.0  # without a sign of life, as when a driver never returns
_EXIT_SECONDS = 5.0
_LOOK_SECONDS = 0.1
_START = "import sys; sys.path[:] = sys.argv[1:]; from streamid.sources.kept import main; main()"

log = logging.getLogger(__name__)


class Assignment(NamedTuple):
    """All that a source's process is told. It goes through a pipe, so that no key shows in a list of processes."""

    name: str
    settings: FeedTable
    samples: str
    publish: str
    security: Security
    insecure: bool


def check_sources(feeds: Mapping[str, FeedTable], *, insecure: bool) -> None:
    """Raise a ConfigError for what no restart could mend."""
    for name, settings in feeds.items():
        try:
            if not is_address(settings.source):
                raise ConfigError(f"source accepts {FeedTable.model_fields['source'].description}")
            plan_source(settings, name, insecure=insecure)
        except ConfigError as error:
            raise ConfigError(f"sources.{name}: {error}") from None


class SourceKeeper:
    """Keeps one source running within its ``with`` block, until `stop` is set. Leaving the block sets it.

    A process, since a driver can crash or hang, and a sound card's callback cannot wait for the service's threads.
    It ends when its standard input closes, so it cannot outlive the service.
    """

    def __init__(self, assignment: Assignment, stop: threading.Event) -> None:
        self._assignment, self._name, self._stop = assignment, assignment.name, stop
        self._heard, self._facts = 0.0, {"rig": self._name}
        self._thread = threading.Thread(target=self._keep, name=f"streamid-source-{self._name}")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _keep(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stop.is_set():
            began = time.monotonic()
            try:
                ending = f"ended with status {self._run_once()}"
            except OSError as error:
                ending = f"cannot be started ({error.strerror})"
            if self._stop.is_set():
                return
            pause = _FIRST_PAUSE if time.monotonic() - began > _LONGEST_PAUSE else pause
            log.warning("%s: the source %s; it starts again in %g s", self._name, ending, pause, extra=self._facts)
            self._stop.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _run_once(self) -> int:
        words = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        pipe, self._heard = subprocess.PIPE, time.monotonic()
        with subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, env=environment) as process:
            orders = cast(IO[bytes], process.stdin)
            relay = threading.Thread(target=self._relay, args=[process.stdout])
            relay.start()
            with suppress(OSError):  # it has died already
                pickle.dump(self._assignment, orders)
                orders.flush()
            while process.poll() is None and not self._stop.wait(_LOOK_SECONDS):
                if time.monotonic() - self._heard > _HUNG_SECONDS:
                    process.kill()
            with suppress(OSError):
                orders.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_SECONDS)
            process.kill()
            relay.join()
        return process.returncode

    def _relay(self, lines: IO[bytes]) -> None:
        """Log what the process and its libraries write. An empty line only shows that it lives."""
        for line in lines:
            self._heard = time.monotonic()
            if text := line.decode(errors="replace").rstrip():
                level = logging.ERROR if text.startswith("error: ") else logging.INFO
                log.log(level, "%s: %s", self._name, text, extra=self._facts)
