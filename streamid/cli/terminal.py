"""Lines for a person, on standard error."""

import sys

from streamid.text import printable


def say(text: str) -> None:
    """Write one line to standard error, which leaves standard output to results."""
    print(printable(text), file=sys.stderr, flush=True)
