"""A fleet's status as text."""

from collections import Counter
from typing import Any

from streamid.text import printable

_NODE_DIGITS = 12  # enough to tell Ray's node ids apart


def status_text(status: dict[str, Any]) -> str:
    """Two tables, of actors and of rigs, from the answer to the op `fleet`."""
    counts = Counter(rig["actor"] for rig in status["owners"])
    actors = [
        [each["actor"], each["state"], each["node"] and each["node"][:_NODE_DIGITS], each["pid"], counts[each["actor"]]]
        for each in status["actors"]
    ]
    rigs = [
        [each["rig"], each["actor"], each["status"], f"{each['cost']:.2f}", " ".join(each["samples"])]
        for each in status["owners"]
    ]
    return _table("actor state node pid rigs", actors) + "\n\n" + _table("rig actor status cost samples", rigs)


def _table(headings: str, rows: list[list[object]]) -> str:
    lines = [headings.split(), *(["-" if cell is None else printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
