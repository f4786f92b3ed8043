"""Lines for a person, on standard error."""

import logging
import sys

from streamid.text import printable


def say(text: str) -> None:
    """Write one line to standard error, which leaves standard output to results."""
    print(printable(text), file=sys.stderr, flush=True)


class _PrintableFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def show_log() -> None:
    """Send streamid's log to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logger = logging.getLogger("streamid")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
