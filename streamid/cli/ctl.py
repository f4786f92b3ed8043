"""``streamid ctl``."""

import json
from typing import Annotated

import typer

from streamid.addresses import DEFAULT_CONTROL, check_rig_name
from streamid.cli.security import Key, ServiceKey, client_security
from streamid.errors import ConfigError, StreamidError

_LONGEST_WAIT = 3600


def ctl(
    op: Annotated[
        str, typer.Argument(metavar="OP", help="rigs, snapshot, freeze, resume, reset, baseline or checkpoint.")
    ],
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="The rig; every op but rigs needs one.")] = None,
    control: Annotated[str, typer.Option(metavar="EP", help="The service's control endpoint.")] = DEFAULT_CONTROL,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for the answer.")] = 5.0,
    key: Key = None,
    service_key: ServiceKey = None,
) -> None:
    """Send a control op to a running service, and print its answer as JSON."""
    from streamid.io import ask

    if not 0 < timeout <= _LONGEST_WAIT:
        raise ConfigError(f"--timeout is {timeout:g}; give a positive number of seconds, up to {_LONGEST_WAIT}")
    request = {"op": op} if rig is None else {"op": op, "rig": check_rig_name(rig)}
    answer = ask(control, request, timeout, client_security(key, service_key))
    if not answer.get("ok"):
        raise StreamidError(answer.get("error", "the service refused the request"))
    print(json.dumps(answer, indent=2))
