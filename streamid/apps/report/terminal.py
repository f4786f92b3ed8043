"""Progress and results in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from streamid.apps.report.tables import (
    NOMINAL_CAPTION,
    TextTable,
    facts,
    fit_caption,
    fit_table,
    mode_caption,
    mode_table,
    nominal_table,
)
from streamid.model import Model

_QUIET_SECONDS = 5.0  # between lines in a log, so that short work prints none


@contextmanager
def show_progress(console: Console) -> Iterator[Callable[[str, float], None]]:
    """A function that takes a stage and the share done: a bar on a terminal, and an occasional line elsewhere."""
    if console.is_terminal and not console.is_dumb_terminal:
        stage_column = TextColumn("{task.description}", markup=False)
        columns = SpinnerColumn(), BarColumn(24), TaskProgressColumn(), TimeElapsedColumn(), stage_column
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task("starting; the first run also compiles", total=1)
            yield lambda stage, share: bar.update(task, description=stage, completed=share)
        return
    last = monotonic()

    def log(stage: str, share: float) -> None:
        nonlocal last
        if monotonic() - last >= _QUIET_SECONDS:
            last = monotonic()
            console.out(f"{share:4.0%} {stage}", highlight=False)

    yield log


def print_model(console: Console, model: Model) -> None:
    """The modes with their error bars, and how well each output is explained."""
    console.out(*facts(model), "", sep="\n", highlight=False)
    if model.modes:
        console.print(_table(mode_table(model)))
    console.out(mode_caption(model), highlight=False)
    if nominal := nominal_table(model):
        console.print("", _table(nominal))
        console.out(*NOMINAL_CAPTION, sep="\n", highlight=False)
    if found := model.diagnostics:
        console.print("", _table(fit_table(model, found)))
        console.out(*fit_caption(found), sep="\n", highlight=False)


def _table(text: TextTable) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, title in enumerate(text.head):
        table.add_column(title, justify="right" if index else "left", overflow="fold")
    for row in text.rows:
        table.add_row(*map(Text, row))  # a plain string would be read as markup
    return table
