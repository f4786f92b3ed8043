"""A log that nobody need read."""

import logging
import select
import threading
from collections import deque
from contextlib import suppress
from io import RawIOBase

BACKLOG_BYTES = 2**20
_FLUSH_SECONDS = 1.0


class BackgroundHandler(logging.Handler):
    """Writes on a thread of its own, so that a full pipe or a paused terminal holds up nothing else.

    `stream` has no buffer, whose lock would keep the interpreter from ending while a write is stuck.
    """

    def __init__(self, stream: RawIOBase, encoding: str) -> None:
        super().__init__()
        self._stream, self._encoding = stream, encoding
        self._lines: deque[bytes] = deque()
        self._size = self._dropped = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._write_lines, name="streamid-log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            with self._changed:
                if self._dropped or self._size >= BACKLOG_BYTES:  # one gap, until the reader has caught up
                    self._dropped += 1
                else:
                    self._put(record)
        except Exception:
            self.handleError(record)

    def flush(self) -> None:
        """Wait for the lines to be written, but not for long."""
        with self._changed:
            self._changed.wait_for(lambda: not self._lines, _FLUSH_SECONDS)

    def _put(self, record: logging.LogRecord) -> None:
        self._lines.append(line := f"{self.format(record)}\n".encode(self._encoding, "backslashreplace"))
        self._size += len(line)
        self._changed.notify_all()

    def _write_lines(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                rest = self._lines[0]
            with suppress(OSError):  # the reader has gone
                while rest:
                    if (written := self._stream.write(rest)) is None:  # another program made it non-blocking
                        select.select([], [self._stream], [])
                    rest = rest[written:]
            with self._changed:
                self._size -= len(self._lines.popleft())
                if self._dropped and not self._lines:
                    words, self._dropped = f"{self._dropped} lines of this log were dropped, since it was not read", 0
                    self._put(logging.LogRecord("streamid.cli", logging.WARNING, "", 0, words, None, None))
                self._changed.notify_all()
