"""Word to systemd, as in sd_notify(3), that the loop is still turning."""

import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def watchdog() -> Iterator[Callable[[], None]]:
    """A function to call with each heartbeat. It never waits, and does nothing unless systemd has asked for word."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")) or not hasattr(socket, "AF_UNIX"):
        yield lambda: None
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        line.setblocking(False)

        def tell(words: bytes) -> None:
            with suppress(OSError):  # the next heartbeat says it again
                line.sendto(words, "\0" + address[1:] if address.startswith("@") else address)

        yield lambda: tell(b"READY=1\nWATCHDOG=1")
