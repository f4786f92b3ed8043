"""The three kinds of socket that a service owns."""

import time
from collections.abc import Callable, Sequence

import zmq

from streamid import wire
from streamid.config import Source
from streamid.io.link import Link
from streamid.io.security import Security, check_bind
from streamid.io.sockets import Context, Socket, last_endpoint, open_socket

LINGER_MS = 500  # lets the last messages out at exit, without waiting on a stalled subscriber
# Reading comes before learning: what is left in ZeroMQ's queue is shared by all rigs, and is dropped blindly.
_READ_SECONDS = 0.02
READ_AHEAD = 16  # messages of one connection. ZeroMQ counts no bytes, so the long queues are the service's own
_REFILL_MS = 1  # for ZeroMQ's thread to bring more, once a full queue has been emptied
REQUEST_BYTES = 2**20
_FRAME_BYTES = 2 * wire.MAX_BYTES  # up to here a refusal can name the rig; beyond, ZeroMQ cuts the connection
_MOST_FRAMES = 16  # that are kept of one message, which is enough to refuse it

# pyzmq's enums cost more than the calls that take them.
_NOBLOCK, _SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)

Answer = Callable[[], bytes | None]  # asked at each poll, until it is ready


class ServiceSockets:
    """Sample sources, the publisher and the control socket. All belong to one thread at a time.

    Attributes
    ----------
    samples : tuple of str
    publish, control : str
        The endpoints in use, with real ports in place of ``*``.
    """

    def __init__(self, sources: Sequence[Source], publish: str, control: str, security: Security | None = None) -> None:
        for endpoint in (*self._bound(publish, control), *(source.endpoint for source in sources if source.bind)):
            check_bind(endpoint, security)  # all of them before the first is opened
        self._security = security
        self._context = Context()
        self._sources: dict[Socket, Source] = {}
        self._opened: list[Socket] = []
        self._links: dict[Socket, Link] = {}
        self._heard: set[Socket] = set()
        self._owed: Answer | None = None  # until it has gone, REP shows no other request
        # On the context, since a socket's options must be in place before it binds or connects.
        self._context.setsockopt(zmq.MAXMSGSIZE, REQUEST_BYTES)
        try:
            self._publisher, self._control = self._open_outlets(publish, control)
            self._context.setsockopt(zmq.MAXMSGSIZE, _FRAME_BYTES)
            for source in sources:
                self._sources[self._open(zmq.SUB, source.endpoint, bind=source.bind)] = source
            for socket, source in self._sources.items():
                if not source.bind:
                    self._links[socket] = Link(socket, source.endpoint)
        except BaseException:
            self.close()
            raise
        self.publish, self.control = last_endpoint(self._publisher), last_endpoint(self._control)
        self.samples = tuple(
            last_endpoint(socket) if source.bind else source.endpoint for socket, source in self._sources.items()
        )
        self._poller = zmq.Poller()
        for socket in (*self._sources, self._control):
            self._poller.register(socket, zmq.POLLIN)

    def subscribe(self) -> None:
        """Ask for samples. A sender may wait for this, so do it only when ready to keep up."""
        for socket, source in self._sources.items():
            for topic in [wire.SAMPLES_PREFIX] if source.rigs is None else map(wire.samples_topic, source.rigs):
                socket.subscribe(topic)

    def poll(
        self, seconds: float, take: Callable[[list[bytes]], None], answer: Callable[[list[bytes]], Answer]
    ) -> float:
        """Wait up to `seconds`, then hand the frames of each sample message to `take` and of a request to `answer`.

        Returns the seconds that this took after the wait.
        """
        self._answer_if_ready()
        ready = self._poller.poll(max(0, round(seconds * 1000)))
        began = time.monotonic()
        for socket, _ in ready:
            if socket.closed:  # by a request of this same turn
                continue
            if socket is self._control:
                # Poll also reports a request with a broken envelope, which REP then drops.
                if (request := receive(socket)) is not None:
                    self._owed = answer(request)
                    self._answer_if_ready()
                continue
            self._read(socket, take, until=time.monotonic() + _READ_SECONDS / len(ready))
        return time.monotonic() - began

    def tend(self, now: float) -> list[str]:
        """Reconnect the sources that need it, and describe each connection that was newly cut."""
        cut = [link for socket, link in self._links.items() if link.tend(now, heard=socket in self._heard)]
        self._heard.clear()
        return [
            f"{link.endpoint} sent a frame of over {_FRAME_BYTES} bytes, or failed the handshake, and is being "
            f"reconnected; send at most {wire.MAX_BYTES} bytes in one message, and check the keys"
            for link in cut
        ]

    def send(self, topic: str, body: bytes) -> None:
        """Publish. This never waits: a subscriber whose queue is full misses the message."""
        self._publisher.send(topic.encode(), _SNDMORE)
        self._publisher.send(body)

    def close(self) -> None:
        while self._links:
            self._links.popitem()[1].close()
        for socket in self._opened:
            socket.close()
        self._context.term()

    def _read(self, socket: Socket, take: Callable[[list[bytes]], None], until: float) -> None:
        count = 0
        while not count or time.monotonic() < until:
            if (frames := receive(socket)) is not None:
                count += 1
                self._heard.add(socket)
                take(frames)
            elif count < READ_AHEAD // 2 or not socket.poll(_REFILL_MS):
                break

    def _answer_if_ready(self) -> None:
        if self._owed is not None and (body := self._owed()) is not None:
            self._owed = None
            self._control.send(body)

    def _bound(self, publish: str, control: str) -> tuple[str, ...]:
        return publish, control

    def _open_outlets(self, publish: str, control: str) -> tuple[Socket, Socket]:
        return self._open(zmq.PUB, publish, bind=True, linger_ms=LINGER_MS), self._open(zmq.REP, control, bind=True)

    def _open(self, kind: int, endpoint: str, *, bind: bool, linger_ms: int = 0) -> Socket:
        self._opened.append(
            open_socket(
                self._context,
                kind,
                endpoint,
                bind=bind,
                security=self._security,
                linger_ms=linger_ms,
                read_ahead=READ_AHEAD if kind == zmq.SUB else None,
            )
        )
        return self._opened[-1]


def receive(socket: Socket) -> list[bytes] | None:
    """The frames of a message, if one is waiting."""
    try:
        frame = socket.recv(_NOBLOCK, copy=False)
    except zmq.Again:
        return None
    frames = [frame.bytes]
    while frame.more:
        frame = socket.recv(copy=False)
        if len(frames) < _MOST_FRAMES:
            frames.append(frame.bytes)
    return frames
