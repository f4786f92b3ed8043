"""The options of the commands that read a store."""

from pathlib import Path
from typing import Annotated

import typer

_TIME = "a date and time such as 2026-03-01T14:30, local unless it has a zone"

StoreArgument = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that streamid serve had as --store.")]
FromOption = Annotated[str | None, typer.Option("--from", metavar="TIME", help=f"Where to begin: {_TIME}.")]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Where to end.")]
