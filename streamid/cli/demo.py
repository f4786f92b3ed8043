"""``streamid demo``."""

from typing import Annotated

import typer

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_DASHBOARD, DEFAULT_PUBLISH
from streamid.cli.options import Plain, Scenarios, Seed, Speed
from streamid.cli.signals import exit_on_signals, stop_on_signals
from streamid.cli.terminal import say
from streamid.cli.token import TokenOption
from streamid.errors import ConfigError


def demo(
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="Length in stream time. [default: until Ctrl-C]")
    ] = None,
    speed: Speed = 1.0,
    seed: Seed = 0,
    publish: Annotated[
        str | None, typer.Option(metavar="EP", help=f"Where to publish. [default: {DEFAULT_PUBLISH}, or a free port]")
    ] = None,
    control: Annotated[
        str | None, typer.Option(metavar="EP", help=f"Where to answer. [default: {DEFAULT_CONTROL}, or a free port]")
    ] = None,
    plain: Plain = False,
    scenario: Scenarios = None,
    dashboard: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help=f"Where to serve the web page. [default: {DEFAULT_DASHBOARD}, or a free port]"
        ),
    ] = None,
    no_dashboard: Annotated[bool, typer.Option("--no-dashboard", help="Serve no web page.")] = False,
    token: TokenOption = None,
) -> None:
    """Run a simulated truss, a service, the live view and the web page together, over real sockets."""
    if no_dashboard and dashboard is not None:
        raise ConfigError("--dashboard and --no-dashboard contradict each other; give one")
    with stop_on_signals() as stop:
        with exit_on_signals():
            from rich.console import Console

            from streamid.apps.demo import Demo

            app = Demo(
                seconds=seconds, speed=speed, seed=seed, publish=publish, control=control, scenarios=scenario or ()
            )
        with app:
            with exit_on_signals():
                url = None if no_dashboard else app.open_dashboard(dashboard, token)
                say("Loading the kernels. The first run compiles them, which can take a minute.")
                app.service.prepare()
            say(app.introduction())
            if url is not None:
                say(f"Dashboard: {url}")
            app.run(stop, Console(), plain=plain)
