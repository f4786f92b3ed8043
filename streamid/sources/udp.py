"""Datagrams, as real-time targets send them."""

import select
import socket
from contextlib import suppress

from streamid import clock
from streamid.addresses import is_loopback
from streamid.config.feed import FeedTable
from streamid.errors import ConfigError, EndpointError
from streamid.sources.address import host_and_port
from streamid.sources.arrivals import POLL_SECONDS, Addressed, Arrival, Unreadable, unaddressed
from streamid.sources.packets import Packets

_LARGEST_DATAGRAM = 65_536
_BUFFER_BYTES = 4 * 2**20  # rides out a pause of this process; the system may grant less
_MOST_AT_ONCE = 200  # datagrams in one read, so that a flood cannot keep the rest of the loop waiting
_HANDOVER_SECONDS = 2.0  # of silence, after which another machine may be the sender


def local_address(rest: str, *, insecure: bool) -> tuple[str, int]:
    """Where ``udp://`` + `rest` listens."""
    host, port = host_and_port(rest.rstrip("/"), "udp://HOST:PORT, with an address of this machine")
    if not is_loopback(host) and not insecure:
        raise ConfigError(
            f"listening on {host} would let anyone on the network send samples, and UDP has no keys; "
            "listen on 127.0.0.1, or accept that with --insecure"
        )
    return {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), port


class UdpSource:
    """Takes one machine's datagrams at a time, since two senders' rows would interleave."""

    def __init__(self, address: tuple[str, int], settings: FeedTable) -> None:
        self._packets = Packets(settings)
        self._sender, self._heard = "", -_HANDOVER_SECONDS
        self._socket = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET, socket.SOCK_DGRAM)
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        try:
            self._socket.bind(address)
        except OSError as error:
            self._socket.close()
            raise EndpointError(
                f"cannot listen on port {address[1]} of {address[0]} ({error.strerror}); "
                "give a free port, and an address of this machine rather than the sender's"
            ) from None
        self._socket.setblocking(False)

    def read(self) -> list[Addressed]:
        select.select([self._socket], [], [], POLL_SECONDS)
        arrivals: list[Arrival] = []
        for _ in range(_MOST_AT_ONCE):
            try:
                data, (sender, *_port) = self._socket.recvfrom(_LARGEST_DATAGRAM)
            except BlockingIOError:
                break
            now = clock.now()
            if sender == self._sender or now - self._heard >= _HANDOVER_SECONDS:
                self._sender, self._heard = sender, now
                arrivals += self._packets.take(data, now)
            else:
                cause = f"a datagram came from {sender} while {self._sender} is sending; give each sender its own port"
                arrivals.append(Unreadable(cause, 0))
        return unaddressed(arrivals)

    def finish(self) -> list[Addressed]:
        return unaddressed(self._packets.finish())

    def close(self) -> None:
        self._socket.close()
