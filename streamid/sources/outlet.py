"""One socket on which a source's rigs send."""

import time
from collections import Counter, defaultdict, deque
from typing import Self

import zmq

from streamid import wire
from streamid.io import Context, Security, last_endpoint, open_socket

_BACKLOG = 50_000  # rows of each rig that are kept while nothing is subscribed, as by a Publisher
_MESSAGES_AT_ONCE = 32  # of those that were kept, so that ZeroMQ's queue does not overflow
_LINGER_SECONDS = 1.0


class Outlet:
    """A Publisher has one rig, one run and its own socket; a source may have many of the first two.

    Attributes
    ----------
    unsent : Counter
        For each rig, the rows given up because nothing subscribed in time.
    """

    def __init__(self, endpoint: str, *, bind: bool, security: Security | None = None) -> None:
        self._context = Context()
        try:
            linger = round(1000 * _LINGER_SECONDS)
            self._socket = open_socket(
                self._context, zmq.XPUB, endpoint, bind=bind, linger_ms=linger, security=security
            )
        except BaseException:
            self._context.term()
            raise
        self.endpoint = last_endpoint(self._socket) if bind else endpoint
        self.unsent: Counter[str] = Counter()
        self._prefixes: set[bytes] = set()
        self._kept: defaultdict[str, deque[tuple[bytes, int]]] = defaultdict(deque)
        self._kept_rows: Counter[str] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + _LINGER_SECONDS
        while self._kept and time.monotonic() < deadline:
            self._socket.poll(5)
            self.flush()
        self.unsent += self._kept_rows
        self._socket.close()
        self._context.term()

    def is_heard(self, rig: str) -> bool:
        """Whether, at the last `flush`, something was subscribed to `rig`."""
        return wire.samples_topic(rig).startswith(tuple(self._prefixes))

    def put(self, rig: str, samples: wire.Samples) -> None:
        """Keep a message for the next `flush`. Past the backlog, older ones make way for it."""
        self._kept[rig].append((wire.encode_samples(samples), samples.rows))
        self._kept_rows[rig] += samples.rows
        if self._kept_rows[rig] > _BACKLOG:
            self.flush()
        while self._kept_rows[rig] > _BACKLOG:
            self.unsent[rig] += self._oldest(rig)[1]

    def flush(self) -> None:
        """Send what has a subscriber."""
        # XPUB reports a prefix when its first subscriber comes (1) and when its last one goes (0).
        while self._socket.poll(0):
            notice = self._socket.recv()
            (self._prefixes.add if notice[:1] == b"\x01" else self._prefixes.discard)(notice[1:])
        for rig in [rig for rig in self._kept if self.is_heard(rig)]:
            for _ in range(min(len(self._kept[rig]), _MESSAGES_AT_ONCE)):
                self._socket.send_multipart([wire.samples_topic(rig), self._oldest(rig)[0]])
            if not self._kept[rig]:
                del self._kept[rig]

    def _oldest(self, rig: str) -> tuple[bytes, int]:
        body, rows = self._kept[rig].popleft()
        self._kept_rows[rig] -= rows
        return body, rows
