"""``streamid serve``."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_DASHBOARD, DEFAULT_PUBLISH, DEFAULT_SAMPLES
from streamid.cli.logs import LogFormat, LogFormatOption, show_log
from streamid.cli.security import AllowedKeys, Insecure, OwnKey
from streamid.cli.signals import exit_on_signals, stop_on_signals
from streamid.cli.token import TokenOption

log = logging.getLogger(__name__)


def serve(
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG", help="A TOML file of settings. Options override it.")
    ] = None,
    samples: Annotated[
        list[str] | None,
        typer.Option(metavar="EP", help=f"Where rigs send samples; repeat for several. [default: {DEFAULT_SAMPLES}]"),
    ] = None,
    bind_samples: Annotated[
        bool | None,
        typer.Option(
            "--bind-samples/--connect-samples",
            help="Bind the samples endpoint, for rigs that connect; or connect to rigs that bind. [default: connect]",
        ),
    ] = None,
    publish: Annotated[
        str | None, typer.Option(metavar="EP", help=f"Where to publish results. [default: {DEFAULT_PUBLISH}]")
    ] = None,
    control: Annotated[
        str | None, typer.Option(metavar="EP", help=f"Where to answer requests. [default: {DEFAULT_CONTROL}]")
    ] = None,
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Record into this folder, and restart from its checkpoints.")
    ] = None,
    store_cap: Annotated[
        str | None, typer.Option(metavar="SIZE", help="The most that the store may take. [default: 10GB]")
    ] = None,
    key: OwnKey = None,
    allowed_keys: AllowedKeys = None,
    insecure: Insecure = False,
    dashboard: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help=f"Also serve the web page and /metrics, as on {DEFAULT_DASHBOARD}."),
    ] = None,
    token: TokenOption = None,
    log_format: LogFormatOption = LogFormat.TEXT,
) -> None:
    """Identify rigs from their samples, and publish models and gains."""
    show_log(log_format)
    with stop_on_signals() as stop:
        with exit_on_signals():
            from streamid.config import service_config

            settings = service_config(
                config, samples=samples or None, bind_samples=bind_samples, publish=publish, control=control
            )
            settings = settings.overridden(store=store, store_cap=store_cap)
            settings = settings.overridden(key=key, allowed_keys=allowed_keys, insecure=insecure or None)

            from streamid.io.security import own_client
            from streamid.io.watchdog import watchdog
            from streamid.service import Service
            from streamid.sources.keeper import Assignment, SourceKeeper, check_sources

            check_sources(settings.feeds, insecure=settings.service.insecure)
            service = Service(settings)
        with service, ExitStack() as stack:
            keys = own_client(service.security)
            if dashboard is not None:
                from streamid.dashboard import Dashboard

                folder = settings.service.store
                page = Dashboard(dashboard, service.publish, service.control, token=token, security=keys, store=folder)
                log.info("dashboard: %s", stack.enter_context(page).url)
            with exit_on_signals():
                service.prepare()
            for name, feed in settings.feeds.items():  # only now, or their first samples would wait for the compiler
                job = Assignment(name, feed, service.samples[-1], service.publish, keys, settings.service.insecure)
                stack.enter_context(SourceKeeper(job, stop))
            service.run(stop, stack.enter_context(watchdog()))
