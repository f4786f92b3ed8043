"""The sockets of a fleet's front: the two that clients know, and the one to which members connect."""

import time
from collections.abc import Callable
from contextlib import ExitStack

import zmq

from streamid.io.security import Security, check_bind
from streamid.io.service_sockets import LINGER_MS, REQUEST_BYTES, receive
from streamid.io.sockets import Context, last_endpoint, open_socket

_READ_SECONDS = 0.02  # on one socket, before the other has its turn
_SNDMORE = int(zmq.SNDMORE)

Handler = Callable[[list[bytes]], None]


class FrontSockets:
    """No send waits. `publish`, `control` and `members` are the endpoints, with real ports in place of ``*``."""

    def __init__(self, publish: str, control: str, members: str, security: Security) -> None:
        for endpoint in (publish, control, members):
            check_bind(endpoint, security)
        with ExitStack() as stack:
            context = stack.enter_context(Context())
            context.setsockopt(zmq.ROUTER_HANDOVER, 1)  # a member may connect again before its old line is seen dead
            self._members = stack.enter_context(open_socket(context, zmq.ROUTER, members, bind=True, security=security))
            del context.sockopts[zmq.ROUTER_HANDOVER]
            context.setsockopt(zmq.MAXMSGSIZE, REQUEST_BYTES)
            self._control = stack.enter_context(open_socket(context, zmq.ROUTER, control, bind=True, security=security))
            self._publisher = stack.enter_context(
                open_socket(context, zmq.PUB, publish, bind=True, security=security, linger_ms=LINGER_MS)
            )
            self._stack = stack.pop_all()
        self.publish, self.control, self.members = map(last_endpoint, (self._publisher, self._control, self._members))
        self._poller = zmq.Poller()
        for socket in (self._members, self._control):
            self._poller.register(socket, zmq.POLLIN)

    def poll(self, seconds: float, from_member: Handler, from_client: Handler) -> None:
        """Wait up to `seconds`, then hand over each message. Its first frame names the sender."""
        for socket, _ in self._poller.poll(max(0, round(seconds * 1000))):
            handle = from_member if socket is self._members else from_client
            until = time.monotonic() + _READ_SECONDS
            while time.monotonic() < until and (frames := receive(socket)) is not None:
                handle(frames)

    def send(self, topic: bytes, body: bytes) -> None:
        """Publish."""
        self._publisher.send(topic, _SNDMORE)
        self._publisher.send(body)

    def order(self, token: bytes, body: bytes) -> None:
        """Send to a member."""
        self._members.send_multipart([token, body])

    def answer(self, envelope: list[bytes], body: bytes) -> None:
        """Send to a client."""
        self._control.send_multipart([*envelope, body])

    def close(self) -> None:
        self._stack.close()
