"""Sends one rig's gains to a real-time target over UDP."""

import socket
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Self
from urllib.parse import urlsplit

from streamid import clock, wire
from streamid.apps.relay_law import LawKeeper
from streamid.client import Gain, GainClient
from streamid.client.listener import Listener
from streamid.errors import ConfigError, EndpointError
from streamid.io import Security
from streamid.wire.packet import MAX_PACKET, PacketWriter, RelayedLaw, RelayedModel, packet_size

_LOOK = 0.005  # seconds between looks at the gain
_PACKETS_A_LEASE = 4  # so that two in a row may be lost

Say = Callable[[str], None]


class Destination:
    """A UDP address. Nothing comes back from it, so the target may start later, or restart."""

    def __init__(self, url: str, say: Say) -> None:
        host, port = _host_and_port(url)
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
            # A name such as localhost has both kinds of address, and a small target listens on IPv4.
            family, *_, address = sorted(found, key=lambda each: each[0] != socket.AF_INET)[0]
            self._socket, self._address = socket.socket(family, socket.SOCK_DGRAM), address
        except (OSError, UnicodeError) as error:
            raise EndpointError(f"cannot send to {url} ({error}); check the host's name") from None
        self._socket.setblocking(False)
        with suppress(OSError):  # macOS sends no datagram that is larger than this buffer
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * MAX_PACKET)
        self._url, self._say, self._failing = url, say, False

    def send(self, packet: bytes) -> None:
        """A failure is told once. The target sees silence, which is safe, and the network may come back."""
        try:
            self._socket.sendto(packet, self._address)
        except OSError as error:
            if not self._failing:
                self._say(f"Cannot send to {self._url} ({error.strerror}); trying on")
            self._failing = True
        else:
            if self._failing:
                self._say(f"Sending to {self._url} again")
            self._failing = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._socket.close()


def only_rig(publish: str, security: Security, stop: threading.Event) -> str | None:
    """The name of the service's one rig, once it has any. None if `stop` comes first."""
    with closing(Listener(publish, None, [wire.HEARTBEAT_TOPIC], security=security)) as listener:
        while not stop.is_set():
            for message in listener.receive(0.1):
                if isinstance(rigs := message.body.get("rigs"), dict) and rigs:
                    if len(rigs) > 1:
                        raise ConfigError(f"the service has several rigs; give --rig one of {', '.join(rigs):.200}")
                    return str(*rigs)
    return None


def relay(
    gains: GainClient,
    writer: PacketWriter,
    destination: Destination,
    keeper: LawKeeper | None,
    stop: threading.Event,
    say: Say,
) -> None:
    """Send the newest gain at once when it changes, and repeat it, until `stop` is set."""
    sent: object = None
    told, due = "", 0.0
    try:
        while not stop.wait(_LOOK):
            # The clock comes first: if this process stalls below, the packet is seen to be late.
            now, gain = clock.now(), gains.latest()
            status = _status(gain)
            relayed = RelayedModel(gain.model, gain.basis, gain.version) if gain else None
            law = keeper.law_for(gain) if keeper and gain else None
            if (status, relayed, law) != sent or now >= due:
                destination.send(writer.write(now, status, relayed, law))
                sent, due = (status, relayed, law), now + writer.lease / _PACKETS_A_LEASE
            if told != (told := _standing(status, relayed, law, keeper)):
                say(told)
    finally:  # the target need not wait for the lease to end
        destination.send(writer.write(clock.now(), "change" if _status(gains.latest()) == "change" else "stale", None))


def _status(gain: Gain | None) -> str:
    if gain is None:
        return "waiting"
    if gain.status == "valid":
        return "valid"
    return "held" if gain.reason in (None, "valid") else str(gain.reason)


def _standing(status: str, relayed: RelayedModel | None, law: RelayedLaw | None, keeper: LawKeeper | None) -> str:
    """What the target is being told, in words that change only when that does."""
    if relayed is None:
        return "Waiting for a gain; `streamid watch` shows what the rig lacks"
    if (size := packet_size(relayed.model)) > MAX_PACKET:
        return (
            f"The model's {len(relayed.model.A)} states take {size} bytes, and a datagram holds {MAX_PACKET}; the"
            " target's gain is held as too large. Lower the rig's order, or narrow its band"
        )
    words = "The gain is valid" if status == "valid" else f"The gain is held ({status})"
    if law and packet_size(relayed.model, law) > MAX_PACKET:
        return f"{words}; its law does not fit in the datagram and is left out. Lower the rig's order"
    return words if keeper is None else f"{words}; {'with a certified law' if law else f'no law: {keeper.trouble}'}"


def _host_and_port(url: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(url)
        if url == f"udp://{parts.netloc}" and "@" not in url and parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise ConfigError(f"the target is {url!r:.80}; give udp://HOST:PORT with a port from 1 to 65535")
