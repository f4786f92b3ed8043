"""Opening ZeroMQ sockets, with errors that a user can act on."""

import zmq

from streamid.addresses import check_endpoint
from streamid.errors import EndpointError, StreamidError
from streamid.io.security import Security, check_bind, secure

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

QUEUE_LIMIT = 10_000  # messages per peer: four seconds of 100 rigs, where ZeroMQ's default would hold 0.4
# A peer that loses power closes nothing, and a socket that only listens would wait for it for ever.
_KEEPALIVE = {zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: 10, zmq.TCP_KEEPALIVE_INTVL: 5, zmq.TCP_KEEPALIVE_CNT: 4}


def open_socket(
    context: Context,
    kind: int,
    endpoint: str,
    *,
    bind: bool,
    linger_ms: int = 0,
    security: Security | None = None,
    read_ahead: int | None = None,
) -> Socket:
    """A socket of this `kind`, bound or connected to `endpoint`. Closing it waits at most `linger_ms`.

    ZeroMQ holds up to `read_ahead` unread messages of each peer, and then leaves the rest to the network.
    """
    check_endpoint(endpoint)
    socket = context.socket(kind)
    socket.linger = linger_ms
    socket.sndhwm, socket.rcvhwm = QUEUE_LIMIT, read_ahead or QUEUE_LIMIT
    socket.ipv6 = endpoint.startswith("tcp://[")
    for option, value in _KEEPALIVE.items():
        socket.setsockopt(option, value)
    try:
        secure(socket, security)
        if bind:
            check_bind(endpoint, security)
            socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))  # bind resolves no host names
        else:
            socket.connect(endpoint)
    except StreamidError:
        socket.close(linger=0)
        raise
    except zmq.ZMQError as error:
        socket.close(linger=0)
        verb = "bind" if bind else "connect to"
        raise EndpointError(
            f"cannot {verb} {endpoint} ({zmq.strerror(error.errno or 0)}); {_remedy(error, bind)}"
        ) from None
    return socket


def last_endpoint(socket: Socket) -> str:
    """The endpoint that `socket` is on, with the real port in place of ``*``."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _remedy(error: zmq.ZMQError, bind: bool) -> str:
    if error.errno == zmq.EADDRINUSE:
        return "stop the program that holds it, or choose another port"
    if bind:
        return "give an IP address of this machine and a free port, or a path in a directory that you can write"
    return "give the peer's host and port; * works only on the side that binds"
