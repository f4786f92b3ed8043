"""The progress of an identification, in a terminal or a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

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
