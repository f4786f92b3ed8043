"""``streamid watch``."""

from typing import Annotated

import typer

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_PUBLISH
from streamid.cli.options import Plain, Publish
from streamid.cli.security import Key, ServiceKey, client_security
from streamid.cli.signals import stop_on_signals


def watch(
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="Show this rig alone.")] = None,
    publish: Publish = DEFAULT_PUBLISH,
    control: Annotated[
        str | None,
        typer.Option(
            metavar="EP",
            help=f"Its control endpoint, for earlier events. [default: {DEFAULT_CONTROL} with the default --publish]",
        ),
    ] = None,
    plain: Plain = False,
    key: Key = None,
    service_key: ServiceKey = None,
) -> None:
    """Show a running service live: status, modes, trace(P), fit and events."""
    with stop_on_signals() as stop:
        from rich.console import Console

        from streamid.apps import watch as app

        app.watch(publish, control, rig, stop, Console(), plain=plain, security=client_security(key, service_key))
