"""A model in a terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamid.apps.report.tables import (
    DOUBTFUL_CAPTION,
    NOMINAL_CAPTION,
    TextTable,
    doubtful_table,
    facts,
    fit_caption,
    fit_table,
    mode_caption,
    mode_table,
    nominal_table,
)
from streamid.model import Model


def print_model(console: Console, model: Model) -> None:
    """The modes with their error bars, and how well each output is explained."""
    console.out(*facts(model), "", sep="\n", highlight=False)
    if model.modes:
        console.print(_table(mode_table(model)))
    console.out(mode_caption(model), highlight=False)
    if doubtful := doubtful_table(model):
        console.print("", _table(doubtful))
        console.out(DOUBTFUL_CAPTION, highlight=False)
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
