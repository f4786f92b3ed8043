"""Keeps a connecting socket connected where ZeroMQ would not."""

import logging
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamid.io.sockets import Socket

SILENCE_SECONDS = 10.0  # a peer that lost power or its cable never closes the connection
_LONGEST_SILENCE = 60.0
_RETRY_SECONDS = 0.2  # by when ZeroMQ has announced its next attempt, if it is going to make one

log = logging.getLogger(__name__)


class Link:
    """Connects `socket` afresh when its stream falls silent, or when ZeroMQ gives the connection up.

    ZeroMQ gives up for good after a frame over the size limit or a failed handshake. The only sign is a
    disconnection with no retry after it.
    """

    def __init__(self, socket: Socket, endpoint: str) -> None:
        self.endpoint = endpoint
        self._socket = socket
        self._monitor = socket.get_monitor_socket(
            zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        )
        self._cut_at: float | None = None
        self._heard_at: float | None = None
        self._tried_at = 0.0
        self._patience = SILENCE_SECONDS
        self._reported = False

    def tend(self, now: float, *, heard: bool) -> bool:
        """Reconnect if that is due, and say whether the cause is a newly broken connection."""
        while self._monitor.poll(0):
            self._cut_at = now if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED else None
        if heard:
            # Reconnecting can lose a message, so a sender that is slow by nature is given three of its pauses.
            pause = 0.0 if self._heard_at is None else now - self._heard_at
            self._patience = max(SILENCE_SECONDS, min(3 * pause, _LONGEST_SILENCE))
            self._heard_at, self._tried_at, self._reported = now, now, False
            return False
        broken = self._cut_at is not None and now - self._cut_at >= _RETRY_SECONDS
        silent = self._heard_at is not None and now - self._tried_at >= self._patience
        if not (broken or silent) or self._socket.poll(0):  # disconnecting discards what is waiting
            return False
        news, self._reported = not self._reported, True
        if not broken:
            if news:
                log.warning("no samples from %s for %.0f s; connecting again", self.endpoint, self._patience)
            self._patience = min(2 * self._patience, _LONGEST_SILENCE)
        self._cut_at, self._tried_at = None, now
        with suppress(zmq.ZMQError):  # ZeroMQ may have forgotten the endpoint already
            self._socket.disconnect(self.endpoint)
        self._socket.connect(self.endpoint)
        return broken and news

    def close(self) -> None:
        """Call this before closing the socket."""
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
