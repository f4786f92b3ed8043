"""One socket on which a source's rigs send."""

import time
from collections import Counter, defaultdict, deque
from typing import Self

from streamid import wire
from streamid.io import Security
from streamid.io.sender import Sender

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
        self._sender = Sender(endpoint, bind=bind, linger=_LINGER_SECONDS, security=security)
        self.endpoint = self._sender.endpoint
        self.unsent: Counter[str] = Counter()
        self._kept: defaultdict[str, deque[tuple[bytes, int]]] = defaultdict(deque)
        self._kept_rows: Counter[str] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + _LINGER_SECONDS
        while self._kept and time.monotonic() < deadline:
            time.sleep(0.005)
            self.flush()
        self.unsent += self._kept_rows
        self._sender.close()

    def is_heard(self, rig: str) -> bool:
        """Whether, at the last `flush`, something was subscribed to `rig`."""
        return self._sender.is_heard(wire.samples_topic(rig))

    def put(self, rig: str, samples: wire.Samples) -> None:
        """Keep a message for the next `flush`. Past the backlog, older ones make way for it."""
        self._kept[rig].append((wire.encode_samples(samples), samples.rows))
        self._kept_rows[rig] += samples.rows
        if self._kept_rows[rig] > _BACKLOG:
            self.flush()
        while self._kept_rows[rig] > _BACKLOG:
            self.unsent[rig] += self._drop_oldest(rig)

    def flush(self) -> None:
        """Send what has a subscriber."""
        self._sender.listen()
        for rig in [rig for rig in self._kept if self.is_heard(rig)]:
            for _ in range(min(len(self._kept[rig]), _MESSAGES_AT_ONCE)):
                if not self._sender.send(wire.samples_topic(rig), self._kept[rig][0][0]):
                    return
                self._drop_oldest(rig)
            if not self._kept[rig]:
                del self._kept[rig]

    def _drop_oldest(self, rig: str) -> int:
        rows = self._kept[rig].popleft()[1]
        self._kept_rows[rig] -= rows
        return rows
