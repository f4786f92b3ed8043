"""The options of every command that talks to a service, or acts as one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from streamid.io import Security

Key = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="STREAMID_KEY", help="Your .key_secret file, for a service that has keys."),
]
ServiceKey = Annotated[
    Path | None, typer.Option(metavar="FILE", envvar="STREAMID_SERVICE_KEY", help="That service's .key file.")
]
OwnKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The service's .key_secret file; see `streamid keys`.")
]
AllowedKeys = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Holds the .key file of everyone who may connect.")
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow binding beyond loopback without keys.")]


def client_security(key: Path | None, service_key: Path | None, insecure: bool = False) -> "Security":
    from streamid.io import Security

    return Security(key, service_key=service_key, insecure=insecure)
