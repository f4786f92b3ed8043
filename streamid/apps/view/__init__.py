"""The terminal view of a service. It knows only what the protocol carries."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live

from streamid.apps.view.board import Board, Show
from streamid.apps.view.lines import Lines
from streamid.apps.view.screen import render
from streamid.apps.view.summary import print_summary

__all__ = ["Board", "Show", "open_view", "print_summary"]


@contextmanager
def open_view(console: Console, *, plain: bool = False) -> Iterator[Show]:
    """A function that shows a board: redrawn in place on a terminal, and as new lines anywhere else."""
    if plain or not console.is_terminal or console.is_dumb_terminal:
        yield Lines(lambda line: console.out(line, highlight=False)).show
        return
    with Live(console=console, auto_refresh=False, transient=True, vertical_overflow="crop") as live:
        yield lambda board: live.update(render(board, console.size), refresh=True)
