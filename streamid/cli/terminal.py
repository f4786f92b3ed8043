"""Text for a person, on the standard streams."""

import io
import sys

from streamid.text import printable


def escape_what_cannot_be_encoded() -> None:
    """Redirected output on Windows is in a code page, such as cp1252, that lacks most of what a name may hold."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # as standard error has it


def say(text: str) -> None:
    """Write one line to standard error, which leaves standard output to results."""
    print(printable(text), file=sys.stderr, flush=True)
