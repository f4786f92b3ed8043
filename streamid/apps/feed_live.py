"""Sends a live source to a service, or only shows what it sends."""

import math
import threading
from collections.abc import Callable
from contextlib import closing

from rich.console import Console
from rich.text import Text

from streamid import clock
from streamid.apps.feed_view import columns_table, feed_view, standing
from streamid.config.feed import FeedTable
from streamid.errors import DataError, EndpointError
from streamid.sources.address import STANDARD_INPUT
from streamid.sources.devices import SourcePlan
from streamid.sources.outlet import Outlet
from streamid.sources.pump import Pump

_CHECK_SECONDS = 4.0  # from the first rows: enough to measure their rate
_CHECK_PATIENCE = 15.0

Say = Callable[[str], None]


def send_source(
    plan: SourcePlan, settings: FeedTable, outlet: Outlet, seconds: float | None, stop: threading.Event, say: Say
) -> None:
    """Send until `stop` is set, the source ends or `seconds` have passed; then close `outlet` and give the counts."""
    with outlet, closing(plan.open()) as source, feed_view(Console(stderr=True), outlet) as show:
        say(f"Reading {_shown(settings)} and sending on {outlet.endpoint}; Ctrl-C stops it")
        pump = Pump(source, settings, plan.rig, outlet, lambda text: say(f"note: {text}"), paced=plan.paced)
        end = clock.now() + (seconds or math.inf)

        def watch(now: float) -> bool:
            show(pump.streams, now)
            return now < end

        pump.run(stop, watch)
    for stream in pump.streams:
        say(standing(stream))
    if unsent := outlet.unsent.total():
        say(f"Nothing took {unsent} of the samples; keep `streamid serve` running on the same endpoint")


def check_source(plan: SourcePlan, settings: FeedTable, seconds: float | None, stop: threading.Event, say: Say) -> None:
    """Listen for a few seconds and print what came. Raises if nothing did, or the settings do not fit it."""
    with closing(plan.open()) as source:
        say(f"Reading {_shown(settings)}; nothing is sent")
        pump = Pump(source, settings, plan.rig, None, lambda text: say(f"note: {text}"), paced=plan.paced)
        end = clock.now() + (seconds or _CHECK_PATIENCE)

        def watch(now: float) -> bool:
            nonlocal end
            if seconds is None and any(stream.choice or stream.problem for stream in pump.streams):
                end = min(end, now + _CHECK_SECONDS)
            return now < end

        pump.run(stop, watch)
    console = Console(highlight=False)
    for stream in pump.streams:
        console.print(Text(standing(stream)), soft_wrap=True)
        if stream.choice is not None:
            console.print(columns_table(stream))
    if problem := next((stream.problem for stream in pump.streams if stream.problem), None):
        if any(stream.choice for stream in pump.streams) and settings.inputs is settings.outputs is None:
            say(f"note: {problem}")  # no mistake: the columns are what the user came to see
        else:
            raise DataError(problem)
    if not any(stream.choice for stream in pump.streams):
        raise EndpointError(f"no rows came from {_shown(settings)}; start the sender, and check its address and format")


def _shown(settings: FeedTable) -> str:
    return "standard input" if settings.source == STANDARD_INPUT else settings.source
