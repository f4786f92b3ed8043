"""``streamid export``."""

from pathlib import Path
from typing import Annotated

import typer

from streamid.cli.recorded import FromOption, StoreArgument, ToOption
from streamid.text import printable


def export(
    folder: StoreArgument,
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="The rig, if the store has several.")] = None,
    samples: Annotated[Path | None, typer.Option(metavar="FILE", help="The samples: .npz, .mat or .csv.")] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The last gain: .json, .npz, .mat, .h or .uff.")
    ] = None,
    models: Annotated[Path | None, typer.Option(metavar="FILE", help="Every model and gain: .jsonl.")] = None,
    modes: Annotated[Path | None, typer.Option(metavar="FILE", help="The modes' history: .csv or .jsonl.")] = None,
    events: Annotated[Path | None, typer.Option(metavar="FILE", help="The events: .csv or .jsonl.")] = None,
    start: FromOption = None,
    stop: ToOption = None,
) -> None:
    """Write a store's samples, models, modes or events to files. With no file, list its rigs."""
    from streamid.apps.export.files import contents, export_files
    from streamid.apps.recorded import span_of
    from streamid.io.store import StoreReader

    asked = {"samples": samples, "model": model, "models": models, "modes": modes, "events": events}
    files, span = {what: path for what, path in asked.items() if path is not None}, span_of(start, stop)
    with StoreReader(folder) as store:
        for line in export_files(store, store.chosen(rig), span, files) if files else contents(store):
            print(printable(line))
