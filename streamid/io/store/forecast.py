"""How long a store's cap will last, in words."""

import sqlite3

from streamid.text import size_text

_TYPICAL_RATE = 25e3  # bytes a second of samples and models, from one rig with four channels at 250 Hz
_RECENT_BLOCKS = 2000
_LEAST_SECONDS = 10.0


def forecast(database: sqlite3.Connection, room: int) -> str:
    """How much recording fits in `room` bytes, at the rate of the last that was recorded if there is enough of it."""
    first, last, size = database.execute(
        "SELECT min(wall), max(last_wall), total(size) FROM "
        "(SELECT wall, last_wall, length(messages) + length(header) AS size FROM samples ORDER BY id DESC LIMIT ?) "
        "WHERE wall >= (SELECT max(wall) FROM starts WHERE wall <= (SELECT wall FROM samples ORDER BY id DESC))",
        [_RECENT_BLOCKS],
    ).fetchone()
    if first is None or last - first < _LEAST_SECONDS:
        return f"will last about {_span_text(room / _TYPICAL_RATE)} for one rig with four channels at 250 Hz"
    size += database.execute("SELECT total(length(body)) FROM models WHERE wall >= ?", [first]).fetchone()[0]
    rate = size / (last - first)
    return f"will last about {_span_text(room / rate)} at the last recorded rate of {size_text(round(rate, -2))}/s"


def _span_text(seconds: float) -> str:
    for unit, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit:
            return f"{seconds / unit:.0f} {name}"
    return f"{seconds:.0f} seconds"
