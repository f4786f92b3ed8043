"""A publishing socket that keeps messages until someone has subscribed to them."""

import os
import threading
import time
from collections import deque

from streamid.errors import EndpointError
from streamid.io import Security
from streamid.io.sender import Sender

# What was kept leaves a little at a time, so that no send is slow and ZeroMQ's queue does not overflow.
LOOK_EVERY = 0.005
BATCHES_AT_ONCE = 32

Part = tuple[bytes, int]  # one message of a batch, and its rows


class Outbox:
    """Sends on one topic, in order.

    With a subscriber, a batch leaves on the caller's thread: another would starve behind a busy acquisition loop.
    A helper thread sends what had to be kept, so that it leaves with no further call. ZeroMQ lets a socket pass
    between threads across a memory barrier, which the lock is.
    """

    def __init__(
        self, topic: bytes, endpoint: str, *, bind: bool, backlog: int, linger: float, security: Security | None
    ) -> None:
        self._topic, self._backlog, self._linger = topic, backlog, linger
        self._sender = Sender(endpoint, bind=bind, linger=linger, security=security)
        self.endpoint = self._sender.endpoint
        self._process = os.getpid()
        self.closed = False
        self.dropped = 0
        self._kept: deque[deque[Part]] = deque()
        self._kept_rows = 0
        self._lock = threading.Condition()
        self._helper = threading.Thread(target=self._send_kept, name="streamid-publisher", daemon=True)
        self._helper.start()

    def put(self, batch: list[Part]) -> None:
        """Send or keep the messages of one batch. Past the backlog, older batches make way for it."""
        self._check_process()
        with self._lock:
            idle = not self._kept
            self._kept.append(deque(batch))
            self._kept_rows += sum(rows for _, rows in batch)
            self._flush()
            while self._kept_rows > self._backlog and len(self._kept) > 1:
                lost = sum(rows for _, rows in self._kept.popleft())
                self.dropped, self._kept_rows = self.dropped + lost, self._kept_rows - lost
            if idle and self._kept:
                self._lock.notify()

    def wait(self, timeout: float) -> bool:
        """Whether something subscribes within `timeout` seconds."""
        self._check_process()
        deadline = time.monotonic() + timeout
        while True:
            with self._lock:
                subscribed = not self.closed and self._has_subscriber()
            if subscribed or self.closed or time.monotonic() >= deadline:
                return subscribed
            time.sleep(LOOK_EVERY)

    def close(self) -> None:
        if os.getpid() != self._process:  # the socket, and what is kept, are the parent's
            return
        try:
            left, moved_at = self._kept_rows, time.monotonic()
            while self._kept:
                with self._lock:
                    self._flush()
                if self._kept_rows < left:
                    left, moved_at = self._kept_rows, time.monotonic()
                elif time.monotonic() - moved_at >= self._linger:
                    break
                time.sleep(LOOK_EVERY)
        finally:
            with self._lock:
                self.closed = True
                self.dropped += self._kept_rows
                self._kept, self._kept_rows = deque(), 0
                self._lock.notify()
            self._helper.join()
            self._sender.close()

    def _check_process(self) -> None:
        """After a fork, each call on the parent's socket is interrupted and tried again, for ever."""
        if os.getpid() != self._process:
            raise EndpointError("this Publisher was made before a fork; make it in the process that sends")

    def _send_kept(self) -> None:
        with self._lock:
            while not self.closed:
                self._flush()
                self._lock.wait(LOOK_EVERY if self._kept else None)

    def _flush(self) -> None:
        if not self._has_subscriber():
            return
        for _ in range(min(len(self._kept), BATCHES_AT_ONCE)):
            batch = self._kept[0]
            while batch:
                if not self._sender.send(self._topic, batch[0][0]):
                    return
                self._kept_rows -= batch.popleft()[1]
            self._kept.popleft()

    def _has_subscriber(self) -> bool:
        self._sender.listen()
        return self._sender.is_heard(self._topic)
