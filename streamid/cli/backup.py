"""``streamid backup``."""

from pathlib import Path
from typing import Annotated

import typer

from streamid.cli.recorded import StoreArgument
from streamid.cli.terminal import say


def backup(
    folder: StoreArgument, copy: Annotated[Path, typer.Argument(metavar="COPY", help="A new folder for the copy.")]
) -> None:
    """Copy a store, even while its service runs."""
    from streamid.io.store.backup import back_up
    from streamid.text import size_text

    say(f"copied {size_text(back_up(folder, copy))} to {copy}")
