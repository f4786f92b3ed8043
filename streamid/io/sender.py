"""The socket on which rigs send."""

import zmq

from streamid.io.security import Security
from streamid.io.sockets import Context, last_endpoint, open_socket


class Sender:
    """A publishing socket that knows what has a subscriber. One that connects never drops a message unseen."""

    def __init__(self, endpoint: str, *, bind: bool, linger: float, security: Security | None) -> None:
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
        self._prefixes: set[bytes] = set()

    def listen(self) -> None:
        """Take the news of subscribers: a prefix's first has come (1), or its last has gone (0)."""
        while self._socket.poll(0):
            notice = self._socket.recv()
            if notice[:1] == b"\x01":
                self._prefixes.add(notice[1:])
            elif notice[:1] == b"\x00":
                self._prefixes.discard(notice[1:])

    def is_heard(self, topic: bytes) -> bool:
        """Whether, at the last `listen`, something was subscribed to it."""
        return topic.startswith(tuple(self._prefixes))

    def send(self, topic: bytes, body: bytes) -> bool:
        """False if the queue to the service is full."""
        try:
            self._socket.send_multipart([topic, body], zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def close(self) -> None:
        """Wait up to `linger` for what is queued to leave."""
        self._socket.close()
        self._context.term()
