"""The process in which a SourceKeeper runs a source."""

import os
import pickle
import signal
import sys
import threading
from contextlib import closing, suppress

from streamid.errors import StreamidError
from streamid.sources.address import GainsAt
from streamid.sources.devices import plan_source
from streamid.sources.keeper import Assignment
from streamid.sources.outlet import Outlet
from streamid.sources.pump import Pump
from streamid.text import printable

_BEAT_SECONDS = 1.0
_EXIT_SECONDS = 5.0


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is for the service, which then closes the pipe
    job: Assignment = pickle.load(sys.stdin.buffer)
    stop, beat_at = threading.Event(), 0.0
    threading.Thread(target=_stop_with_service, args=[stop], daemon=True).start()

    def beat(now: float) -> bool:
        nonlocal beat_at
        if now - beat_at >= _BEAT_SECONDS:
            beat_at = now
            _say("")
        return True

    try:
        plan = plan_source(job.settings, job.name, insecure=job.insecure, gains=GainsAt(job.publish, job.security))
        with Outlet(job.samples, bind=False, security=job.security) as outlet, closing(plan.open()) as source:
            _say(f"reading {job.settings.source} in process {os.getpid()}")
            Pump(source, job.settings, plan.rig, outlet, _say).run(stop, beat)
    except StreamidError as error:
        _say(f"error: {error}")
        raise SystemExit(1) from None


def _stop_with_service(stop: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    stop.set()
    threading.Event().wait(_EXIT_SECONDS)
    os._exit(1)  # a driver has hung, and with the service gone nothing else would free the device


def _say(text: str) -> None:
    with suppress(OSError):  # the service is gone
        os.write(sys.stdout.fileno(), f"{printable(text)}\n".encode())
