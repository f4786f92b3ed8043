"""The sockets of a fleet's member: sample sources that come and go, and one line to the front."""

from collections.abc import Iterable
from dataclasses import replace

import zmq

from streamid import wire
from streamid.config import Source
from streamid.io.link import Link
from streamid.io.security import Security, own_client
from streamid.io.service_sockets import ServiceSockets
from streamid.io.sockets import Socket, open_socket


class MemberSockets(ServiceSockets):
    """Updates and answers share the line, and so keep their order. The front knows the line by `token`."""

    def __init__(self, front: str, token: bytes, security: Security) -> None:
        self._token, self._client = token, own_client(security)
        super().__init__((), front, front, security)

    def follow(self, rig: str, endpoints: Iterable[str]) -> None:
        """Receive this rig's samples. Rigs on one endpoint share a socket."""
        for endpoint in endpoints:
            socket = next((each for each, source in self._sources.items() if source.endpoint == endpoint), None)
            if socket is None:
                socket = self._open(zmq.SUB, endpoint, bind=False)
                self._sources[socket], self._links[socket] = Source(endpoint, False, None), Link(socket, endpoint)
                self._poller.register(socket, zmq.POLLIN)
            source = self._sources[socket]
            self._sources[socket] = replace(source, rigs=(source.rigs or frozenset()) | {rig})
            socket.subscribe(wire.samples_topic(rig))

    def leave(self, rig: str) -> None:
        """Stop receiving this rig's samples, and close the sockets that only it needed."""
        for socket, source in list(self._sources.items()):
            if source.rigs == frozenset([rig]):
                self._poller.unregister(socket)
                self._links.pop(socket).close()
                del self._sources[socket]
                self._opened.remove(socket)
                socket.close()
            elif source.rigs and rig in source.rigs:
                socket.unsubscribe(wire.samples_topic(rig))
                self._sources[socket] = replace(source, rigs=source.rigs - {rig})

    def _bound(self, publish: str, control: str) -> tuple[str, ...]:
        return ()

    def _open_outlets(self, publish: str, control: str) -> tuple[Socket, Socket]:
        self._context.setsockopt(zmq.MAXMSGSIZE, -1)  # an order holds a checkpoint, of any size
        self._context.setsockopt(zmq.ROUTING_ID, self._token)
        line = open_socket(self._context, zmq.DEALER, control, bind=False, security=self._client)
        del self._context.sockopts[zmq.ROUTING_ID]  # rigs must not learn it
        self._opened.append(line)
        return line, line
