"""The command line: options in, text out. Each command is the function of its name in the module of its name."""

from importlib import import_module
from typing import Annotated

import typer

from streamid.cli.logs import logged_as_json
from streamid.cli.terminal import escape_what_cannot_be_encoded, say
from streamid.errors import StreamidError

# In the order of --help. A command imports what is heavy inside its function, so that --help is quick.
COMMANDS = (
    "demo",
    "serve",
    "simulate",
    "identify",
    "identify_varying",
    "certify",
    "watch",
    "dashboard",
    "ctl",
    "inspect",
    "feed",
    "excite",
    "relay",
    "keys",
    "replay",
    "export",
    "backup",
    "fleet",
)


def main() -> None:
    """Run the command that the arguments name. A user's mistake ends in one line on standard error."""
    escape_what_cannot_be_encoded()
    app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_streamid)
    for name in COMMANDS:
        command = getattr(import_module(f"streamid.cli.{name}"), name)
        app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)  # or --help cuts it short
    try:
        app(prog_name="streamid")
    except StreamidError as error:
        if not logged_as_json(error):
            say(f"error: {error}")
        raise SystemExit(1) from None


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"streamid {version('streamid')}")
        raise typer.Exit


def _streamid(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Live system identification: state-space models and Kalman gains from streaming samples."""
