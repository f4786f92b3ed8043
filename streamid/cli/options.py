"""Options that mean the same in several commands."""

from typing import Annotated

import typer

Publish = Annotated[str, typer.Option(metavar="EP", help="The service's publish endpoint.")]
Samples = Annotated[str, typer.Option(metavar="EP", help="Where to send samples.")]
Connect = Annotated[bool, typer.Option("--connect", help="Connect to a service that binds the endpoint.")]
Plain = Annotated[bool, typer.Option("--plain", help="Print lines even on a terminal.")]
Speed = Annotated[float, typer.Option(metavar="X", help="Stream seconds per real second.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same samples.")]
Scenarios = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME[@T]", help="A fault or change, such as damage, stuck-sensor@30 or rest; repeatable."),
]
