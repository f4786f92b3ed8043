"""The three kinds of socket that a service owns."""

from collections.abc import Callable, Iterable

import zmq

from streamid import wire
from streamid.config import Source
from streamid.io.sockets import Context, Socket, last_endpoint, open_socket

_LINGER_MS = 500  # lets the last messages out at exit, without waiting on a stalled subscriber
_BURST = 64  # messages from one source before the others, and the clock, get their turn
_REQUEST_BYTES = 2**20

# pyzmq's enums cost more than the calls that take them.
_NOBLOCK, _SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)


class ServiceSockets:
    """Sample sources, the publisher and the control socket. All belong to one thread at a time.

    Attributes
    ----------
    samples : tuple of str
    publish, control : str
        The endpoints in use, with real ports in place of ``*``.
    """

    def __init__(self, sources: Iterable[Source], publish: str, control: str) -> None:
        self._context = Context()
        self._sources: dict[Socket, Source] = {}
        self._opened: list[Socket] = []
        try:
            self._publisher = self._open(zmq.PUB, publish, bind=True, linger_ms=_LINGER_MS)
            self._control = self._open(zmq.REP, control, bind=True)
            self._control.maxmsgsize = _REQUEST_BYTES
            for source in sources:
                self._sources[self._open(zmq.SUB, source.endpoint, bind=source.bind)] = source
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

    def poll(self, seconds: float, take: Callable[[list[bytes]], None], answer: Callable[[list[bytes]], bytes]) -> None:
        """Wait up to `seconds`, then hand the frames of each sample message to `take` and of a request to `answer`."""
        for socket, _ in self._poller.poll(max(0, round(seconds * 1000))):
            if socket is self._control:
                # Poll also reports a request with a broken envelope, which REP then drops.
                if (request := _receive(socket)) is not None:
                    socket.send(answer(request))
                continue
            for _ in range(_BURST):
                if (frames := _receive(socket)) is None:
                    break
                take(frames)

    def send(self, topic: str, body: bytes) -> None:
        """Publish. This never waits: a subscriber whose queue is full misses the message."""
        self._publisher.send(topic.encode(), _SNDMORE)
        self._publisher.send(body)

    def close(self) -> None:
        for socket in self._opened:
            socket.close()
        self._context.term()

    def _open(self, kind: int, endpoint: str, *, bind: bool, linger_ms: int = 0) -> Socket:
        self._opened.append(open_socket(self._context, kind, endpoint, bind=bind, linger_ms=linger_ms))
        return self._opened[-1]


def _receive(socket: Socket) -> list[bytes] | None:
    try:
        frame = socket.recv(_NOBLOCK, copy=False)
    except zmq.Again:
        return None
    frames = [frame.bytes]
    while frame.more:
        frame = socket.recv(copy=False)
        frames.append(frame.bytes)
    return frames
