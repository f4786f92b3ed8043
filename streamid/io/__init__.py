"""Sockets."""

from streamid.io.control import ask
from streamid.io.sockets import Context, Socket, last_endpoint, open_socket

__all__ = ["Context", "Socket", "ask", "last_endpoint", "open_socket"]
