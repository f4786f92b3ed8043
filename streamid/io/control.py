"""The asking side of the control socket."""

from collections.abc import Mapping
from typing import Any

import zmq

from streamid import wire
from streamid.errors import EndpointError
from streamid.io.security import Security, silence_hint
from streamid.io.sockets import Context, open_socket


def ask(
    endpoint: str, request: Mapping[str, Any], timeout: float = 5.0, security: Security | None = None
) -> dict[str, Any]:
    """A service's answer to one request, or an EndpointError after `timeout` seconds."""
    with Context() as context, open_socket(context, zmq.REQ, endpoint, bind=False, security=security) as socket:
        socket.sndtimeo = socket.rcvtimeo = round(timeout * 1000)
        try:
            socket.send(wire.encode(request))
            return wire.decode(socket.recv())
        except zmq.Again:
            raise EndpointError(
                f"no answer from {endpoint} within {timeout:g} s; start `streamid serve`, or give its control endpoint"
                + silence_hint(security)
            ) from None
