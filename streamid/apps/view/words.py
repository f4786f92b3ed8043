"""Figures and names from the wire as text that is safe to print."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from streamid.text import printable
from streamid.wire import number

UNKNOWN = "-"
BARS = "▁▂▃▄▅▆▇█"


def figure(value: object, spec: str, unit: str = "") -> str:
    known = number(value)
    return UNKNOWN if known is None else f"{known:{spec}}{unit}"


def plus_minus(value: float, std: float | None) -> str:
    """`value` rounded to the first digit of its standard deviation, or to five digits without one."""
    if not math.isfinite(value):
        return UNKNOWN
    if std is None or not 0 < std < math.inf:
        return f"{value:#.5g}"
    decimals = min(max(-math.floor(math.log10(float(f"{std:.0e}"))), 0), 6)
    return f"{value:.{decimals}f} ±{max(std, 10**-decimals):.{decimals}f}"


def status_line(status: str, reason: object, detail: object) -> str:
    return printable(status.replace("_", " ") + (f" ({reason})" if reason else "") + (f": {detail}" if detail else ""))


def event_line(event: Mapping[str, Any]) -> str:
    ended = "" if event.get("active", True) else " ended"
    return printable(f"{event.get('kind')}{ended}: {event.get('message')}")


def counts_line(metrics: Mapping[str, Any]) -> str:
    keys = ("samples", "lost", "dropped", "rejected") if metrics.get("dropped") else ("samples", "lost", "rejected")
    return ", ".join(f"{figure(metrics.get(key), ',.0f')} {key}" for key in keys)


def unused_line(names: Sequence[str]) -> str:
    return printable(f"{', '.join(names)}; the model goes on with the other outputs")


def log_sparkline(values: Sequence[float]) -> str:
    """Positive `values` as bars on a log scale of at least one decade, so that a steady figure looks steady."""
    logs = [math.log10(value) for value in values]
    low = min(logs, default=0.0)
    span = max(max(logs, default=0.0) - low, 1.0)
    return "".join(BARS[round((log - low) / span * (len(BARS) - 1))] for log in logs)
