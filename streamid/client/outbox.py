"""A publishing socket that keeps messages until someone has subscribed to them."""

import os
import threading
import time
from collections import deque
from contextlib import suppress

import zmq

from streamid.errors import EndpointError
from streamid.io import Context, Security, last_endpoint, open_socket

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
        self._context = Context()
        if not bind:
            # Or ZeroMQ keeps the subscription of a service that has gone, and drops what it cannot queue for it.
            self._context.setsockopt(zmq.IMMEDIATE, 1)
        try:
            # XPUB is a PUB that reports subscriptions.
            self._socket = open_socket(
                self._context, zmq.XPUB, endpoint, bind=bind, linger_ms=round(1000 * linger), security=security
            )
        except BaseException:
            self._context.term()
            raise
        # Not where it binds: there, one stalled subscriber would hold up the others.
        self._socket.setsockopt(zmq.XPUB_NODROP, not bind)
        self.endpoint = last_endpoint(self._socket) if bind else endpoint
        self._process = os.getpid()
        self.closed = False
        self.dropped = 0
        self._prefixes: set[bytes] = set()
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
                self._socket.close()
                self._lock.notify()
            self._helper.join()
            self._context.term()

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
        with suppress(zmq.Again):  # the queue to the service is full
            for _ in range(min(len(self._kept), BATCHES_AT_ONCE)):
                batch = self._kept[0]
                while batch:
                    self._socket.send_multipart([self._topic, batch[0][0]], zmq.NOBLOCK)
                    self._kept_rows -= batch.popleft()[1]
                self._kept.popleft()

    def _has_subscriber(self) -> bool:
        # XPUB reports a prefix when its first subscriber comes (1) and when its last one goes (0).
        while self._socket.poll(0):
            notice = self._socket.recv()
            if notice[:1] == b"\x01" and self._topic.startswith(notice[1:]):
                self._prefixes.add(notice[1:])
            elif notice[:1] == b"\x00":
                self._prefixes.discard(notice[1:])
        return bool(self._prefixes)
