"""``streamid identify-varying``."""

import os
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamid.cli.reading import Decimal, Encoding, Inputs, Outputs, Rate, Sheet, Start, Stop, Time, TimeUnit
from streamid.cli.terminal import say
from streamid.errors import ConfigError


def identify_varying(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="One experiment each, from rest.")],
    order: Annotated[int, typer.Option(metavar="N", help="States.")],
    horizon: Annotated[
        str | None,
        typer.Option(metavar="N[,N...]", help="Past samples in the regression, or one per step. [default: fewest]"),
    ] = None,
    free_decay: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A run with no input, from a disturbed state. Repeatable.")
    ] = None,
    common_frame: Annotated[bool, typer.Option("--common-frame", help="Save all steps in one basis.")] = False,
    out: Annotated[
        list[Path] | None, typer.Option(metavar="MODEL", help="Save as .json, .npz or .mat. Repeatable.")
    ] = None,
    inputs: Inputs = None,
    outputs: Outputs = None,
    rate: Rate = None,
    start: Start = None,
    stop: Stop = None,
    time: Time = None,
    time_unit: TimeUnit = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Find a time-varying model from repeated experiments."""
    from streamid.apps.report.saving import check_destinations
    from streamid.apps.varying import Experiments
    from streamid.formats import read_record
    from streamid.formats.model_files.varying import format_of
    from streamid.text import printable

    horizons, decays, out = _horizon(horizon), free_decay or [], out or []
    if len({os.path.realpath(path) for path in files + decays}) < len(files + decays):
        raise ConfigError("a file is given twice, but counts as only one experiment; give each once")
    for path in out:
        format_of(path)
    check_destinations(out, None, files + decays)

    parse = partial(read_record, time=time, time_unit=time_unit, decimal=decimal, encoding=encoding, sheet=sheet)
    read = partial(parse, rate=rate, start=start, stop=stop)
    forced = [(path, read(path, inputs=inputs, outputs=outputs)) for path in files]
    free = [(path, read(path, inputs="none", outputs=forced[0][1].outputs)) for path in decays]
    experiments = Experiments.of(forced, free)
    for note in experiments.notes:
        say(note)
    model = experiments.identify(order, horizons)
    for warning in model.warnings:
        say(f"warning: {warning}")
    for path in out:
        (model.in_common_frame() if common_frame else model).save(path)
        say(f"Wrote {path}")
    for line in experiments.summary(model):
        print(printable(line))


def _horizon(text: str | None) -> int | list[int] | None:
    if text is None:
        return None
    try:
        numbers = [int(word) for word in text.split(",")]
    except ValueError:
        raise ConfigError(f"--horizon is {text!r}; give a whole number, or one per step joined by commas") from None
    return numbers[0] if len(numbers) == 1 else numbers
