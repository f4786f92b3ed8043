"""What a source is sending: rates, levels and losses."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamid.sources.outlet import Outlet
from streamid.sources.stream import RigStream
from streamid.text import printable

_REDRAW_SECONDS, _LINE_SECONDS = 0.5, 10.0
_MOST_IN_FULL = 3  # rigs; of more, each has one line

ShowStreams = Callable[[list[RigStream], float], None]


def standing(stream: RigStream) -> str:
    """One line on a rig: its rate and what has become of its rows."""
    tally, dt, measured = stream.tally, stream.timing.dt, stream.timing.measured()
    rate = "rate not known" if dt is None else f"{1 / dt:.6g} Hz"
    if dt is not None and measured is not None and abs(measured.dt - dt) > measured.error:
        rate += f" (coming at {1 / measured.dt:.4g} Hz)"
    counts = {"repeated": tally.repeats, "unreadable": tally.unreadable, "restart(s)": tally.restarts}
    counts["waiting for the rate"] = stream.timing.waiting
    rest = "".join(f", {count} {word}" for word, count in counts.items() if count)
    return printable(f"{stream.rig}: {rate}, {tally.samples} samples, {tally.lost} lost{rest}")


def columns_table(stream: RigStream) -> Table:
    """Each column, what it is used as, and its level since the last look."""
    table = Table("", "column", "used as", box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for heading in ("least", "most", "mean", "rms"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("unit")
    if (choice := stream.choice) is not None:
        sides = zip(("input", "output", "dither"), stream.sides if stream.problem is None else (), strict=False)
        uses = {at: use for use, side in reversed(list(sides)) for at in side}
        uses |= {at: use for use, at in (("counter", choice.counter), ("time", choice.time)) if at is not None}
        for at, (each, level) in enumerate(zip(choice.headings, stream.levels.read(), strict=True)):
            if not (each.role == "dither" and math.isnan(level.mean)):
                figures = ("-" if math.isnan(figure) else f"{figure:.4g}" for figure in level)
                cells = (str(at + 1), each.name, uses.get(at, ""), *figures, each.unit)
                table.add_row(*(Text(printable(cell)) for cell in cells))
    return table


@contextmanager
def feed_view(console: Console, outlet: Outlet) -> Iterator[ShowStreams]:
    """A function to call with the time after each read. A terminal is redrawn in place; anything else gets lines."""
    drawn = console.is_terminal and not console.is_dumb_terminal
    due = math.nan

    def line(stream: RigStream) -> Text:
        return Text(standing(stream) + ("" if outlet.is_heard(stream.rig) else "; no service is listening"))

    def show(streams: list[RigStream], now: float) -> None:
        nonlocal due
        if now < due:
            return
        first, due = math.isnan(due), now + (_REDRAW_SECONDS if drawn else _LINE_SECONDS)
        if drawn:
            full, shown = len(streams) <= _MOST_IN_FULL, streams[: console.height]
            parts = [Group(line(each), columns_table(each)) if full and each.choice else line(each) for each in shown]
            live.update(Group(*parts) if parts else Text("nothing has come yet"), refresh=True)
        elif not first:
            for text in map(line, streams) if streams else ["nothing has come yet"]:
                console.print(text, soft_wrap=True)

    live = Live(console=console, auto_refresh=False, transient=True, vertical_overflow="crop")
    with live if drawn else nullcontext():
        yield show
