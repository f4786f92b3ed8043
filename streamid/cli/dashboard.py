"""``streamid dashboard``."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_DASHBOARD, DEFAULT_PUBLISH
from streamid.cli.logs import LogFormat, LogFormatOption, show_log
from streamid.cli.options import Publish
from streamid.cli.security import Key, ServiceKey, client_security
from streamid.cli.signals import stop_on_signals
from streamid.cli.token import TokenOption

log = logging.getLogger(__name__)


def dashboard(
    listen: Annotated[
        str, typer.Option("--listen", "--dashboard", metavar="HOST:PORT", help="Where to serve the page.")
    ] = DEFAULT_DASHBOARD,
    publish: Publish = DEFAULT_PUBLISH,
    control: Annotated[
        str | None,
        typer.Option(
            metavar="EP",
            help=f"Its control endpoint, for the buttons. [default: {DEFAULT_CONTROL} with the default --publish]",
        ),
    ] = None,
    token: TokenOption = None,
    log_format: LogFormatOption = LogFormat.TEXT,
    key: Key = None,
    service_key: ServiceKey = None,
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The service's store, to read the rigs' history from.")
    ] = None,
) -> None:
    """Serve the web page and Prometheus metrics for a service that runs elsewhere."""
    show_log(log_format)
    with stop_on_signals() as stop:
        from streamid.dashboard import Dashboard

        security = client_security(key, service_key)
        with Dashboard(listen, publish, control, token=token, security=security, store=store) as page:
            log.info("dashboard: %s", page.url)
            log.info("following the service at %s", publish)
            while not stop.wait(0.5):  # on Windows, a wait without end does not see Ctrl-C
                pass
    log.info("stopped")
