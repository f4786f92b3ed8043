"""The option of every command that serves the dashboard."""

from typing import Annotated

import typer

from streamid.addresses import TOKEN_VARIABLE

TokenOption = Annotated[
    str | None,
    typer.Option(
        metavar="SECRET",
        envvar=TOKEN_VARIABLE,
        help="The dashboard's token, needed off loopback. Other users can read a command line, so prefer the variable.",
    ),
]
