"""``streamid replay``."""

import math
from pathlib import Path
from typing import Annotated

import typer

from streamid.cli.recorded import FromOption, StoreArgument, ToOption
from streamid.cli.security import AllowedKeys, Insecure, OwnKey
from streamid.cli.signals import stop_on_signals
from streamid.errors import ConfigError
from streamid.text import printable


def replay(
    folder: StoreArgument,
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="One rig. [default: all]")] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A service's TOML file, in place of the recorded settings.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="1 is the recorded pace. [default: as fast as possible]")
    ] = None,
    start: FromOption = None,
    stop: ToOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every message, as one JSON object a line.")] = False,
    publish: Annotated[
        str | None, typer.Option(metavar="EP", help="Also publish here, for watch or the dashboard.")
    ] = None,
    key: OwnKey = None,
    allowed_keys: AllowedKeys = None,
    insecure: Insecure = False,
) -> None:
    """Run a recording through the engine again, and print its events and modes."""
    from streamid.apps import replay_outlets as outlets
    from streamid.apps.recorded import span_of
    from streamid.apps.replay import replay as run
    from streamid.apps.replay_lines import json_lines, story
    from streamid.config import service_config
    from streamid.io import Security
    from streamid.io.store import StoreReader

    if speed is not None and not speed > 0:
        raise ConfigError(f"--speed is {speed:g}; give a factor above 0, where 1 is the recorded pace")
    if publish is None and (key or allowed_keys or insecure):
        raise ConfigError("--key, --allowed-keys and --insecure apply to the socket of --publish; give that too")
    security = Security(key, allowed_keys=allowed_keys, insecure=insecure)
    span, settings = span_of(start, stop), None if config is None else service_config(config)
    with StoreReader(folder) as store, stop_on_signals() as stopped:
        rigs = (store.rigs() if rig is None else []) or [store.chosen(rig)]
        replayed = outlets.paced(run(store, rigs, span, settings), speed or math.inf, stopped)
        if publish is not None:
            replayed = outlets.published(replayed, publish, security)
        for line in json_lines(replayed) if as_json else map(printable, story(replayed)):
            print(line, flush=speed is not None)
