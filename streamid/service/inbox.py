"""Each rig's waiting messages, and whose turn it is."""

import heapq
import itertools
import time
from collections import deque
from typing import Protocol

_MESSAGE_OVERHEAD = 300  # bytes that Python adds to a waiting message
_KEPT_SHARE = 0.875  # dropping a stretch leaves unbroken samples to learn from; dropping one at a time would not
_FULL_QUEUES = 8  # that all rigs together may fill
LATE_SECONDS = 5.0  # after which a verdict on a message is too old to act on


class Taker(Protocol):
    """What the inbox needs of a rig."""

    @property
    def busy(self) -> bool:
        """Whether part of the last message is still to be learnt from."""

    def count_rows(self, body: bytes) -> tuple[int, int]: ...
    def take(self, frames: list[bytes]) -> None: ...
    def go_on(self) -> None: ...
    def fall_behind(self, u_rows: int = 0, y_rows: int = 0) -> None: ...


class _Queue:
    __slots__ = ("in_line", "messages", "rig", "size", "spent")

    def __init__(self, rig: Taker) -> None:
        self.rig = rig
        self.messages: deque[tuple[list[bytes], int, float]] = deque()  # frames, size, time of arrival
        self.size = 0
        self.spent = 0.0
        self.in_line = False


class Inbox:
    """Shares the sample path fairly: of the rigs with work waiting, the one that has had least time goes next.

    So a rig that needs less than an equal share never falls behind, whatever the others send. One that has more than
    `limit` bytes waiting loses its oldest messages.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._queues: dict[Taker, _Queue] = {}
        self._line: list[tuple[float, int, _Queue]] = []
        self._tickets = itertools.count()
        self._served = 0.0  # time spent by the rig last served; a rig saves up no credit while it is quiet
        self.size = 0

    @property
    def waiting(self) -> bool:
        return bool(self._line)

    def holds(self, rig: Taker) -> bool:
        """Whether `rig` has work waiting."""
        return rig in self._queues and self._queues[rig].in_line

    def lag(self, rig: Taker, now: float) -> float:
        """For how many seconds the oldest message of `rig` has waited."""
        messages = self._queues[rig].messages if rig in self._queues else None
        return now - messages[0][2] if messages else 0.0

    def put(self, rig: Taker, frames: list[bytes]) -> None:
        queue = self._queues.get(rig) or self._queues.setdefault(rig, _Queue(rig))
        size = sum(map(len, frames)) + _MESSAGE_OVERHEAD
        queue.messages.append((frames, size, time.monotonic()))
        queue.size += size
        self.size += size
        if not queue.in_line:
            queue.in_line, queue.spent = True, max(queue.spent, self._served)
            heapq.heappush(self._line, (queue.spent, next(self._tickets), queue))
        if queue.size > self._limit:
            self._shed(queue, spare=1)
        while self.size > max(_FULL_QUEUES * self._limit, size):
            self._shed(max(self._queues.values(), key=lambda each: each.size), spare=0)

    def work(self, seconds: float) -> None:
        """Give rigs their turns until nothing waits or `seconds` have passed."""
        now = time.monotonic()
        until = now + seconds
        while self._line and now < until:
            self._served, _, queue = heapq.heappop(self._line)
            rig = queue.rig
            if rig.busy:
                rig.go_on()
            elif queue.messages:
                frames, arrived = self._oldest(queue)
                if now - arrived > LATE_SECONDS:
                    rig.fall_behind()
                rig.take(frames)
            began, now = now, time.monotonic()
            queue.spent += now - began
            queue.in_line = bool(queue.messages) or rig.busy
            if queue.in_line:
                heapq.heappush(self._line, (queue.spent, next(self._tickets), queue))

    def forget(self, rig: Taker) -> None:
        """Let go of a rig, and of any work that it has waiting."""
        queue = self._queues.pop(rig, None)
        if queue is not None and queue.in_line:
            self.size -= queue.size
            self._line = [entry for entry in self._line if entry[2] is not queue]
            heapq.heapify(self._line)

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
