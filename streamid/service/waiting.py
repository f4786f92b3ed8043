"""The refreshes that wait, and which goes next."""

import itertools
from concurrent.futures import Future
from typing import Any, NamedTuple

from streamid.service.worker import Call

HEAD_START_SECONDS = 5.0  # of urgent jobs; a finite one, so that rigs that never pass cannot shut out the rest


class Job(NamedTuple):
    """A call is `urgent` or `heavy` if its first argument says so."""

    due: float
    ticket: int
    urgent: bool
    heavy: bool
    call: Call
    future: Future[Any]


class JobLine:
    """Urgent jobs have a head start. Once others have waited that long, they get as much time as the urgent ones."""

    def __init__(self) -> None:
        self.jobs: list[Job] = []
        self._tickets = itertools.count()
        self._owed = 0.0  # seconds, to the jobs that are not urgent

    def add(self, call: Call, future: Future[Any], now: float) -> None:
        urgent, heavy = (bool(call.args and getattr(call.args[0], mark, False)) for mark in ("urgent", "heavy"))
        self.jobs.append(Job(now - HEAD_START_SECONDS * urgent, next(self._tickets), urgent, heavy, call, future))

    def holds(self, *, light: bool) -> bool:
        """Whether a job waits; with `light`, one that is not heavy."""
        return any(not (light and job.heavy) for job in self.jobs)

    def take(self, now: float, *, light: bool) -> Job:
        jobs = [job for job in self.jobs if not (light and job.heavy)]
        overdue = [job for job in jobs if not job.urgent and now - job.due >= HEAD_START_SECONDS]
        chosen = min(overdue if overdue and self._owed > 0 else jobs)
        self.jobs = [job for job in self.jobs if job is not chosen]
        return chosen

    def charge(self, job: Job, seconds: float) -> None:
        self._owed = max(self._owed, seconds) if job.urgent else max(self._owed - seconds, 0.0)
