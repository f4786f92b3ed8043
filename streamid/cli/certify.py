"""``streamid certify``."""

from pathlib import Path
from typing import Annotated

import typer

from streamid.text import printable

NOT_SAFE = 3  # the exit status; 1 and 2 stand for mistakes


def certify(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model with a bound: .json, .npz or .mat.")],
    controller: Annotated[
        Path,
        typer.Argument(metavar="CONTROLLER", help="Discrete A, B, C, D from y to u, sign included, in those formats."),
    ],
    beyond: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="The response outside the band is at most X times its highest resonance. [default: 10]"
        ),
    ] = None,
) -> None:
    """Say whether a controller is stable on every plant within a model's bound.

    The exit status is 0 if it is, and 3 if that cannot be proved.
    """
    from streamid import control
    from streamid.control.controller import read_controller
    from streamid.model import Model

    options = {} if beyond is None else {"beyond": beyond}
    certificate = control.certify(Model.load(model), read_controller(controller), **options)
    print(printable(certificate.detail))
    if not certificate.safe:
        raise typer.Exit(NOT_SAFE)
