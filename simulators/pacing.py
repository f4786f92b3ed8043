"""Hands out a rig's samples at the pace of the clock."""

import inspect
import math
import threading
import time
from collections.abc import Callable

from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.simulators.rig import Rig

BATCH_SECONDS = 0.02  # of wall time per batch, as from a typical acquisition card
LARGEST_BATCH = 1000  # rows: keeps messages small, and a stop prompt, at any speed


def sample_count(seconds: float, dt: float) -> int:
    """Samples in `seconds` of stream, at least one."""
    if not 0 < seconds / dt < math.inf:
        raise ConfigError(f"seconds is {seconds}; give a length of time above 0")
    return max(1, round(seconds / dt))


def check_speed(speed: float) -> None:
    """Refuse a speed at which no stream can run."""
    if not speed > 0:
        raise ConfigError(f"speed is {speed}; give a factor above 0, where 1 is real time")


def batch_rows(dt: float, speed: float) -> int:
    """Rows in each batch of a stream at this `speed`."""
    return max(1, round(min(BATCH_SECONDS * speed / dt, LARGEST_BATCH)))


def stopped_before(due: float, stop: threading.Event) -> bool:
    """Wait until `due` on the monotonic clock, and say whether `stop` cut that short."""
    return stop.wait(min(max(0.0, due - time.monotonic()), threading.TIMEOUT_MAX))


def with_dither(send: Callable[..., object]) -> Callable[[Array, Array, Array | None], object]:
    """`send` as a function of u, y and dither. One with no parameter of that name is given only u and y."""
    try:
        wanted = "dither" in inspect.signature(send).parameters
    except ValueError:  # some built-in functions do not say
        wanted = False
    return lambda u, y, dither: send(u, y, dither=dither) if wanted else send(u, y)


def stream(
    rig: Rig,
    send: Callable[[Array, Array], object],
    *,
    seconds: float | None = None,
    speed: float = 1.0,
    stop: threading.Event | None = None,
) -> None:
    """Call ``send(u, y)`` with each batch of samples when its time has come.

    Every deadline counts from the start, so a slow `send` or a late wake-up is made good and never adds up.

    Parameters
    ----------
    rig : Rig
    send : callable
        Takes inputs and outputs, each samples x channels. If it has a parameter `dither`, that gets the rig's.
    seconds : float, optional
        Length of the run in stream time. Without it, the run lasts until `stop` is set.
    speed : float
        Stream seconds per wall-clock second; ``math.inf`` never waits.
    stop : threading.Event, optional
        Ends the run early.
    """
    check_speed(speed)
    dt = rig.plant.dt
    total = math.inf if seconds is None else sample_count(seconds, dt)
    batch = batch_rows(dt, speed)
    stop = stop or threading.Event()
    start, sent, deliver = time.monotonic(), 0, with_dither(send)
    while sent < total:
        rows = int(min(batch, total - sent))
        u, y = rig.advance(rows)
        sent += rows
        if stopped_before(start + sent * dt / speed, stop):
            return
        deliver(u, y, rig.dither)
