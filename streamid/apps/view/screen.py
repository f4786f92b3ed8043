"""A board drawn for a terminal. Whatever came from the wire goes in as Text, never as markup."""

from rich import box
from rich.console import ConsoleDimensions, Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from streamid.apps.view.board import Board, RigState
from streamid.apps.view.modes import mode_rows, mode_table
from streamid.apps.view.words import counts_line, event_line, figure, log_sparkline, status_line, unused_line
from streamid.text import printable

COLOURS = {"valid": "green", "held": "yellow", "warming_up": "cyan"}
WIDEST = 100
EVENTS_SHOWN = 3
FIXED_LINES = 12  # of a panel, besides its modes and events
LEAST_LINES = 20  # with less for each rig, rigs are listed instead


def render(board: Board, size: ConsoleDimensions) -> RenderableType:
    """A panel per rig where they fit, and a row per rig where they do not."""
    notice = board.notice()
    parts: list[RenderableType] = [Text(printable(notice), style="yellow")] if notice else []
    rigs = [board.rigs[name] for name in sorted(board.rigs)]
    lines_each = (size.height - 1 - len(parts)) // max(len(rigs), 1)
    if len(rigs) > 1 and lines_each < LEAST_LINES:
        parts.append(_overview(board, rigs, size.height - 5 - len(parts)))
    else:
        parts += [_panel(board, rig, min(size.width, WIDEST), lines_each) for rig in rigs]
    return Group(*parts, Text("Ctrl-C stops.", style="dim"))


def _panel(board: Board, rig: RigState, width: int, height: int) -> Panel:
    metrics, truth = rig.metrics, board.truth.get(rig.name, ())
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold", width=8)
    facts.add_column()
    facts.add_row("status", _status(board, rig))
    facts.add_row("gain", _one_line(_gain_line(rig)))
    if rig.unused:
        facts.add_row("unused", _one_line(unused_line(rig.unused)), style="yellow")
    facts.add_row("fit", _one_line(_fit_line(rig)))
    history = log_sparkline([value for _, value in rig.trace][-max(width - 26, 1) :])
    facts.add_row("trace(P)", Text.assemble(f"{figure(metrics.get('trace_p'), '.2e'):10}", (history, "blue")))

    events = [
        _one_line(f"{figure(event.get('t'), '.1f', ' s'):>8}  {event_line(event)}")
        for event in rig.events[-EVENTS_SHOWN:]
    ] or [Text("no events", style="dim")]
    rows = mode_rows(rig.modes, truth)
    modes = mode_table(
        rows, with_truth=bool(truth), limit=max(height - FIXED_LINES - bool(rig.unused) - len(events), 3)
    )
    return Panel(
        Group(facts, "", modes if rows else Text("no modes yet", style="dim"), "", *events),
        title=Text(f"{printable(rig.name)} at {figure(rig.t, '.1f', ' s')}", style="bold"),
        title_align="left",
        subtitle=Text(counts_line(metrics)),
        subtitle_align="right",
        border_style=_colour(board, rig),
        width=width,
    )


def _overview(board: Board, rigs: list[RigState], limit: int) -> Table:
    # Rigs that need attention come first, since the list may be cut short.
    shown = sorted(rigs, key=lambda rig: board.standing(rig)[0] == "valid")[: max(limit, 1)]
    table = Table("rig", "status", "fit", "trace(P)", "samples", "lost", box=box.SIMPLE_HEAD, show_edge=False)
    table.caption = f"{len(shown)} of {len(rigs)} rigs; --rig NAME shows one in full"
    for rig in shown:
        status, reason, _ = board.standing(rig)
        table.add_row(
            _one_line(printable(rig.name)),
            Text(
                status_line(status, reason, None) + f", {len(rig.unused)} unused" * bool(rig.unused),
                style=_colour(board, rig),
            ),
            figure(rig.metrics.get("fit"), ".1f", " %"),
            figure(rig.metrics.get("trace_p"), ".2e"),
            figure(rig.metrics.get("samples"), ",.0f"),
            figure(rig.metrics.get("lost"), ",.0f"),
        )
    return table


def _status(board: Board, rig: RigState) -> Text:
    return Text(status_line(*board.standing(rig)), style=f"bold {_colour(board, rig)}")


def _colour(board: Board, rig: RigState) -> str:
    return COLOURS.get(board.standing(rig)[0], "red")


def _gain_line(rig: RigState) -> str:
    if not rig.gain:
        return "none yet"
    source, passed = str(rig.gain.get("estimator")).upper(), figure(rig.gain.get("valid_t"), ".1f", " s")
    return printable(f"version {rig.gain.get('version')} from {source}, last passed the gate at {passed}")


def _fit_line(rig: RigState) -> str:
    simulated, predicted = (figure(rig.metrics.get(key), ".1f", " %") for key in ("fit", "prediction"))
    return f"{simulated} simulated, {predicted} predicted, whiteness {figure(rig.metrics.get('whiteness'), '.2f')}"


def _one_line(text: str) -> Text:
    return Text(text, no_wrap=True, overflow="ellipsis")
