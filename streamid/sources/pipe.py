"""Another program's output."""

import os
import queue
import threading

from streamid import clock
from streamid.sources.arrivals import POLL_SECONDS, Addressed, StreamDecoder, unaddressed


def pipe_chunks(descriptor: int) -> queue.Queue[bytes]:
    """A queue that gets the bytes as they arrive, and no bytes at their end."""
    arrived: queue.Queue[bytes] = queue.Queue(maxsize=64)

    # On a thread of its own, since a read cannot be interrupted, and Windows cannot poll a pipe.
    def read() -> None:
        try:
            while chunk := os.read(descriptor, 1 << 16):
                arrived.put(chunk)
        finally:
            arrived.put(b"")

    threading.Thread(target=read, name="streamid-feed", daemon=True).start()
    return arrived


class PipeSource:
    def __init__(self, descriptor: int, decoder: StreamDecoder) -> None:
        self._chunks, self._decoder = pipe_chunks(descriptor), decoder

    def read(self) -> list[Addressed]:
        try:
            data = self._chunks.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return []
        if not data:
            raise EOFError
        return unaddressed(self._decoder.take(data, clock.now()))

    def finish(self) -> list[Addressed]:
        return unaddressed(self._decoder.finish())

    def close(self) -> None:
        """The descriptor is the caller's."""
