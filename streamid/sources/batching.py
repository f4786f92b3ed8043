"""Gathers numbered rows into messages, and counts what is missing between them."""

import uuid
from collections.abc import Callable

import numpy as np

from streamid import wire
from streamid.arrays import Array
from streamid.client.publisher import ROWS_PER_MESSAGE
from streamid.sources.numbering import Stretch
from streamid.sources.tally import Tally

_GATHER_SECONDS = 0.01  # between two messages: single rows would cost the service more than they gain in latency


class Batcher:
    """`message` makes a message of a table's rows; its `seq` and `run` are added here."""

    def __init__(
        self, message: Callable[[Array], wire.Samples], send: Callable[[wire.Samples], None], tally: Tally
    ) -> None:
        self._message, self._send, self._tally = message, send, tally
        self._run = _new_run()
        self._next: int | None = None
        self._gathered: list[Stretch] = []
        self._sent_at = 0.0

    def take(self, stretch: Stretch) -> None:
        tally = self._tally
        if stretch.restart or (self._gathered and stretch.seq != self._gathered[-1].end):
            self.flush()
        if stretch.restart:
            self._run, self._next = _new_run(), None
            tally.restarts += 1
            tally.tell("restart", "the sender has restarted")
        gap = 0 if self._next is None else stretch.seq - self._next
        if gap > 0:
            tally.tell("gap", f"{gap} sample(s) are missing before sample {stretch.seq}")
        tally.samples += len(stretch.table)
        tally.lost += gap if gap >= 0 else -len(stretch.table)
        self._next = max(self._next or 0, stretch.end)
        self._gathered.append(stretch)

    def tick(self, now: float) -> None:
        if self._gathered and now - self._sent_at >= _GATHER_SECONDS:
            self._sent_at = now
            self.flush()

    def flush(self) -> None:
        gathered, self._gathered = self._gathered, []
        if gathered:
            table = np.concatenate([stretch.table for stretch in gathered])
            for row in range(0, len(table), ROWS_PER_MESSAGE):
                message = self._message(table[row : row + ROWS_PER_MESSAGE])
                self._send(message._replace(seq=gathered[0].seq + row, run=self._run))


def _new_run() -> str:
    return uuid.uuid4().hex[:16]
