"""Sockets."""

from streamid.io.control import ask
from streamid.io.security import Security
from streamid.io.sockets import Context, Socket, last_endpoint, open_socket

__all__ = ["Context", "Security", "Socket", "ask", "last_endpoint", "open_socket"]
