"""``streamid keys``."""

from pathlib import Path
from typing import Annotated

import typer

from streamid.cli.terminal import say


def keys(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="One for each service, rig and client.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the files.")] = Path(),
) -> None:
    """Make CURVE key pairs, to encrypt the sockets and limit who connects.

    NAME.key is public; NAME.key_secret stays with its owner. Start the service with --key and --allowed-keys, a
    directory with the .key file of each rig and client. Start each of those with --key and --service-key.
    """
    from streamid.io.keys import key_files, write_pair

    for public, secret in [key_files(out, name) for name in dict.fromkeys(names)]:
        write_pair(public, secret)
        say(f"Wrote {public} (to share) and {secret} (to keep private)")
