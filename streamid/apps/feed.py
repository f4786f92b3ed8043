"""Sends stored or piped rows to a service, as a rig would."""

import queue
import threading
import time
from collections.abc import Iterable, Iterator

import numpy as np

from streamid.client import Publisher
from streamid.formats import Record
from streamid.simulators.pacing import batch_rows, stopped_before
from streamid.sources.pipe import pipe_chunks

_LOOK_EVERY = 0.1  # seconds between looks at the stop event


def send_records(records: Iterable[Record], publisher: Publisher, speed: float, stop: threading.Event) -> int:
    """Send `records` at `speed` times real time, and return how many rows went. No time is spent on a gap."""
    start, sent = time.monotonic(), 0
    for record in records:
        for rows in _batches(record, batch_rows(record.dt, speed)):
            due = start + (sent + len(rows)) * record.dt / speed
            if stopped_before(due, stop):
                return sent
            u, dither = (None if table is None else table[rows] for table in (record.u, record.dither))
            publisher.send(u, record.y[rows], seq=int(record.seq[rows[0]]), dither=dither)
            sent += len(rows)
    return sent


def _batches(record: Record, size: int) -> Iterator[list[int]]:
    """Runs of consecutive rows. Rows with no reading are left out, so that the service counts them as lost."""
    table = record.y if record.u is None else np.hstack([record.u, record.y])
    read = np.flatnonzero(np.isfinite(table).any(axis=1))
    for run in np.split(read, np.flatnonzero(np.diff(record.seq[read]) != 1) + 1):
        for first in range(0, len(run), size):
            yield run[first : first + size].tolist()


def wait_for_service(publisher: Publisher, stop: threading.Event) -> None:
    """Return once something subscribes, or on `stop`."""
    while not stop.is_set() and not publisher.wait(_LOOK_EVERY):
        pass


def chunks_from(descriptor: int, stop: threading.Event) -> Iterator[bytes]:
    """Bytes as they arrive on a pipe, until it ends or `stop` is set."""
    arrived = pipe_chunks(descriptor)
    while not stop.is_set():
        try:
            chunk = arrived.get(timeout=_LOOK_EVERY)
        except queue.Empty:
            continue
        if not chunk:
            return
        yield chunk
