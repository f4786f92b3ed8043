"""Each rig's waiting work, and whose turn it is."""

import time
from collections import deque
from typing import Protocol

from streamid.service.turns import Turns

_MESSAGE_OVERHEAD = 300  # bytes that Python adds to a waiting message
_KEPT_SHARE = 0.875  # dropping a stretch leaves unbroken samples to learn from; dropping one at a time would not
_FULL_QUEUES = 8  # that all rigs together may fill
_SECONDS_PER_BYTE = 4e-8  # to unpack a message, roughly; it cannot be interrupted
UNPACKED_BYTES = 256 * 10**6  # of all the long messages that are being taken in slices
LATE_SECONDS = 5.0  # after which a verdict on a message is too old to act on


class Taker(Protocol):
    """What the inbox needs of a rig. No call may take long."""

    @property
    def busy(self) -> bool:
        """Whether part of the last message is still to be learnt from."""

    @property
    def unpacked(self) -> int:
        """The bytes that the last message takes, until its last slice has been begun."""

    @property
    def has_gain(self) -> bool: ...

    def count_rows(self, body: bytes) -> tuple[int, int]: ...
    def take(self, frames: list[bytes]) -> None: ...
    def go_on(self) -> None: ...
    def tick(self, now: float, lag: float) -> None: ...
    def fall_behind(self, u_rows: int = 0, y_rows: int = 0) -> None: ...
    def drop_unpacked(self) -> None: ...


class _Queue:
    __slots__ = ("begun_arrived", "in_line", "messages", "rig", "size", "spent", "tick_due")

    def __init__(self, rig: Taker) -> None:
        self.rig = rig
        self.messages: deque[tuple[list[bytes], int, float]] = deque()  # frames, size, time of arrival
        self.size = 0
        self.spent = self.begun_arrived = 0.0
        self.in_line = self.tick_due = False


class Inbox:
    """Shares the sample path fairly, so that a rig that needs less than an equal share never falls behind.

    The rigs that have no gain count as one: any number of new names then take one share from those that controllers
    depend on. A rig that has more than `limit` bytes waiting loses its oldest messages.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._queues: dict[Taker, _Queue] = {}
        self._turns = Turns[_Queue]()
        self._unpacked: dict[Taker, int] = {}
        self.size = 0

    @property
    def waiting(self) -> bool:
        return bool(self._turns)

    def holds(self, rig: Taker) -> bool:
        """Whether `rig` has samples waiting."""
        return rig.busy or (rig in self._queues and bool(self._queues[rig].messages))

    def put(self, rig: Taker, frames: list[bytes]) -> None:
        queue = self._queue_of(rig)
        size = sum(map(len, frames)) + _MESSAGE_OVERHEAD
        queue.messages.append((frames, size, time.monotonic()))
        queue.size += size
        self.size += size
        self._line_up(queue)
        if queue.size > self._limit:
            self._shed(queue, spare=1)
        while self.size > max(_FULL_QUEUES * self._limit, size):
            self._shed(max(self._queues.values(), key=lambda each: each.size), spare=0)

    def remind(self, rig: Taker) -> None:
        """Let `rig` tick in its next turn. A tick may take up a refresh, and so counts as the rig's own time."""
        queue = self._queue_of(rig)
        queue.tick_due = True
        self._line_up(queue)

    def work(self, seconds: float) -> None:
        """Give rigs their turns until nothing waits or `seconds` have passed."""
        now = time.monotonic()
        until = now + seconds
        while self._turns and now < until:
            queue = self._turns.next()
            self._serve(queue, now)
            began, now = now, time.monotonic()
            self._turns.charge(queue, now - began)
            queue.in_line = False
            if queue.messages or queue.rig.busy:
                self._line_up(queue)

    def forget(self, rig: Taker) -> None:
        """Let go of a rig, and of any work that it has waiting."""
        self._unpacked.pop(rig, None)
        queue = self._queues.pop(rig, None)
        if queue is not None and queue.in_line:
            self.size -= queue.size
            self._turns.leave(queue)

    def _queue_of(self, rig: Taker) -> _Queue:
        return self._queues.get(rig) or self._queues.setdefault(rig, _Queue(rig))

    def _line_up(self, queue: _Queue) -> None:
        if not queue.in_line:
            queue.in_line = True
            to_unpack = queue.messages[0][1] if queue.messages and not queue.rig.busy else 0
            self._turns.join(queue, to_unpack * _SECONDS_PER_BYTE, pooled=not queue.rig.has_gain)

    def _serve(self, queue: _Queue, now: float) -> None:
        rig, frames = queue.rig, None
        if not rig.busy:
            frames, queue.begun_arrived = self._oldest(queue) if queue.messages else (None, now)
        lag = now - queue.begun_arrived
        if lag > LATE_SECONDS:
            rig.fall_behind()
        if frames is None:
            rig.go_on()
        else:
            rig.take(frames)
        self._count_unpacked(rig)
        if queue.tick_due:
            queue.tick_due = False
            rig.tick(time.monotonic(), lag)

    def _count_unpacked(self, rig: Taker) -> None:
        if not rig.unpacked:
            self._unpacked.pop(rig, None)
        elif self._unpacked.get(rig) != rig.unpacked:
            self._unpacked[rig] = rig.unpacked
            while sum(self._unpacked.values()) > UNPACKED_BYTES:
                del self._unpacked[largest := max(self._unpacked, key=self._unpacked.__getitem__)]
                largest.drop_unpacked()

    def _oldest(self, queue: _Queue) -> tuple[list[bytes], float]:
        frames, size, arrived = queue.messages.popleft()
        queue.size -= size
        self.size -= size
        return frames, arrived

    def _shed(self, queue: _Queue, spare: int) -> None:
        if len(queue.messages) <= spare:
            return
        kept, u_rows, y_rows = _KEPT_SHARE * queue.size, 0, 0
        while queue.size > kept and len(queue.messages) > spare:
            u, y = queue.rig.count_rows(self._oldest(queue)[0][-1])
            u_rows, y_rows = u_rows + (0 if y else u), y_rows + y
        queue.rig.fall_behind(u_rows, y_rows)
