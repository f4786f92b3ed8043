"""``streamid fleet``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_PUBLISH, check_rig_name
from streamid.cli.logs import LogFormat, LogFormatOption, show_log
from streamid.cli.security import Insecure, Key, ServiceKey, client_security
from streamid.cli.signals import stop_on_signals
from streamid.errors import ConfigError, StreamidError


def fleet(
    what: Annotated[
        str, typer.Argument(metavar="CONFIG|status|add|remove", help="A TOML file to run, or what to ask of a fleet.")
    ],
    rig: Annotated[str | None, typer.Argument(metavar="[RIG]", help="The rig to add or remove.")] = None,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The Ray cluster to join. [default: start one here]")
    ] = None,
    actors: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many share the rigs. [default: half the processors]")
    ] = None,
    publish: Annotated[
        str | None, typer.Option(metavar="EP", help=f"Where to publish results. [default: {DEFAULT_PUBLISH}]")
    ] = None,
    control: Annotated[
        str | None, typer.Option(metavar="EP", help=f"The fleet's control endpoint. [default: {DEFAULT_CONTROL}]")
    ] = None,
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep checkpoints in this folder, and restart from them.")
    ] = None,
    samples: Annotated[
        list[str] | None, typer.Option(metavar="EP", help="For add: where the rig has bound; repeat for several.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For add: take the rig's table from this TOML file.")
    ] = None,
    key: Key = None,
    service_key: ServiceKey = None,
    allowed_keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="To run with --key: the .key files of all who may connect.")
    ] = None,
    insecure: Insecure = False,
    log_format: LogFormatOption = LogFormat.TEXT,
) -> None:
    """Identify many rigs on Ray; or show, add to or remove from a running fleet."""
    if (rig is not None) != (what in ("add", "remove")):
        raise ConfigError("write `streamid fleet` with CONFIG, status, add RIG or remove RIG")
    if what != "add" and (samples or config):
        raise ConfigError("--samples and --config go with add; a fleet that starts takes its rigs from CONFIG")
    if what in ("status", "add", "remove"):
        from streamid.io import ask

        request: dict[str, Any] = {"op": "fleet"} if rig is None else {"op": what, "rig": check_rig_name(rig)}
        if what == "add":
            request["settings"] = _table_of(request["rig"], config) | ({"samples": samples} if samples else {})
        _show(what, ask(control or DEFAULT_CONTROL, request, security=client_security(key, service_key)))
        return
    show_log(log_format)
    from streamid.apps.fleet.launch import launched
    from streamid.config import service_config
    from streamid.io.watchdog import watchdog

    settings = service_config(what, publish=publish, control=control, store=store)
    settings = settings.overridden(key=key, allowed_keys=allowed_keys, insecure=insecure or None)
    # The signals come after Ray has set its handlers.
    with launched(settings, address, actors) as front, stop_on_signals() as stop, watchdog() as alive:
        front.run(stop, alive)


def _table_of(rig: str, path: Path | None) -> dict[str, Any]:
    from streamid.config import service_config

    if path is None:
        return {}
    if (table := service_config(path).rigs.get(rig)) is None:
        raise ConfigError(f"{path} has no table [rigs.{rig}]; add one, or leave out --config")
    return table.model_dump(exclude_unset=True)


def _show(what: str, answer: dict[str, Any]) -> None:
    if not answer.get("ok"):
        cause = str(answer.get("error"))
        raise StreamidError("that is one service; give a fleet's --control" if cause.startswith("op is") else cause)
    if what == "status":
        from streamid.apps.fleet.status import status_text

        print(status_text(answer))
    else:
        print(f"{answer['rig']} is {'added' if what == 'add' else 'removed'}")
