"""``streamid relay``."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_PUBLISH, check_rig_name
from streamid.cli.options import Publish
from streamid.cli.security import Key, ServiceKey, client_security
from streamid.cli.signals import stop_on_signals
from streamid.cli.terminal import say
from streamid.errors import ConfigError

_LEASES = (0.1, 60.0)  # seconds


def _show_library(wanted: bool) -> None:
    if wanted:
        from streamid.client.c import FOLDER

        print(FOLDER)
        raise typer.Exit


def relay(
    target: Annotated[str, typer.Argument(metavar="udp://HOST:PORT", help="Where the target listens.")],
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="The rig, if the service has several.")] = None,
    lqg: Annotated[bool, typer.Option("--lqg", help="Also send a certified damper for each gain.")] = False,
    controller: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also send this controller, while it can be certified.")
    ] = None,
    lease: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long the target may act on a packet. Four are sent in each.")
    ] = 1.0,
    publish: Publish = DEFAULT_PUBLISH,
    control: Annotated[
        str | None,
        typer.Option(
            metavar="EP",
            help=f"Its control endpoint, for the first gain. [default: {DEFAULT_CONTROL} with the default --publish]",
        ),
    ] = None,
    key: Key = None,
    service_key: ServiceKey = None,
    library: Annotated[
        bool, typer.Option("--library", callback=_show_library, is_eager=True, help="Print the C library's folder.")
    ] = False,
) -> None:
    """Send a rig's gains to a real-time target, as UDP packets that the C library reads."""
    if not _LEASES[0] <= lease <= _LEASES[1]:
        raise ConfigError(f"--lease is {lease:g}; give from {_LEASES[0]:g} to {_LEASES[1]:g} seconds")
    if lqg and controller is not None:
        raise ConfigError("--lqg and --controller each give a law, and a target runs one; drop either")
    with stop_on_signals() as stop:
        from streamid import control as laws
        from streamid.apps import relay as app
        from streamid.apps.relay_law import LawKeeper
        from streamid.client import GainClient
        from streamid.control.controller import read_controller
        from streamid.wire.packet import PacketWriter

        security, keeper = client_security(key, service_key), None
        if lqg:
            keeper = LawKeeper(laws.lqg, fixed=False)
        elif controller is not None:
            own = read_controller(controller)
            keeper = LawKeeper(lambda _: own, fixed=True)
        with app.Destination(target, say) as destination, keeper or nullcontext():
            if rig is None:
                say(f"Waiting for the service at {publish} to name its rig; Ctrl-C stops it")
                if (rig := app.only_rig(publish, security, stop)) is None:
                    return
            with GainClient(check_rig_name(rig), publish=publish, control=control, security=security) as gains:
                say(f"Relaying {rig} from {publish} to {target}; Ctrl-C stops it")
                app.relay(gains, PacketWriter(rig, lease), destination, keeper, stop, say)
