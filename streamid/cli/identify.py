"""``streamid identify``."""

import json
import math
import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from streamid.cli.reading import Decimal, Dither, Encoding, Inputs, Outputs, Rate, Sheet, Start, Stop, Time, TimeUnit
from streamid.cli.terminal import say
from streamid.errors import ConfigError

_FLAGS = (
    "method",
    "order",
    "horizon",
    "delay",
    "inputs",
    "outputs",
    "dither",
    "band",
    "feedthrough",
    "structure",
    "u_before",
)
_NOT_OPTIONS = ("u", "y", "dt", "progress")


def identify(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Records of one plant.")],
    inputs: Inputs = None,
    outputs: Outputs = None,
    dither: Dither = None,
    output_only: Annotated[bool, typer.Option("--output-only", help="The forces were not measured.")] = False,
    rate: Rate = None,
    start: Start = None,
    stop: Stop = None,
    method: Annotated[str, typer.Option(metavar="M", help="okid, okid-era, okid-era-dc, gif or mme-era.")] = "okid",
    structure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The finite-element model for mme-era: .mat, .npz or .mtx.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="An option of the method. Repeatable.")
    ] = None,
    order: Annotated[int | None, typer.Option(metavar="N", help="States. [default: chosen]")] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Past samples in the regression. [default: chosen]")
    ] = None,
    delay: Annotated[
        int | None, typer.Option(metavar="N", help="Samples by which the outputs lag. [default: chosen]")
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="Hz in which to fit and judge the model. [default: found]")
    ] = None,
    feedthrough: Annotated[
        bool | None,
        typer.Option(
            "--feedthrough/--no-feedthrough",
            help="Whether an output can answer an input within the same sample. [default: found]",
            show_default=False,
        ),
    ] = None,
    u_before: Annotated[
        str | None,
        typer.Option(
            metavar="U,...", help="The inputs under which the plant rested, if the record begins with a step."
        ),
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="MODEL", help="Save as .json, .npz, .mat or .h, or the modes as .csv or .uff. Repeatable."
        ),
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page of plots.")] = None,
    time: Time = None,
    time_unit: TimeUnit = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Find a model, with error bars, from stored records."""
    from rich.console import Console

    from streamid.apps.identify import Campaign
    from streamid.apps.report.progress import show_progress
    from streamid.apps.report.saving import check_destinations, save_results
    from streamid.apps.report.tables import warnings
    from streamid.apps.report.terminal import print_model
    from streamid.formats import read_record

    if output_only and inputs is not None:
        raise ConfigError("--output-only means that there are no inputs; leave out either it or --inputs")
    if len({os.path.realpath(path) for path in files}) < len(files):
        raise ConfigError("a file is given twice, which would make the error bars too small; give each once")
    options = dict(map(_method_option, option or []))
    options |= {"band": None if band is None else _edges(band), "feedthrough": feedthrough}
    if structure is not None:
        if method != "mme-era":
            raise ConfigError("only mme-era uses --structure; add --method mme-era")
        options["structure"] = structure
    check_destinations(out or [], report, [*files, structure] if structure else files)

    read = partial(
        read_record, time=time, time_unit=time_unit, decimal=decimal, encoding=encoding, sheet=sheet, dither=dither
    )
    picked = "none" if output_only else inputs
    records = [(path, read(path, inputs=picked, outputs=outputs, rate=rate, start=start, stop=stop)) for path in files]
    notes = [f"{path}: {note}" for path, record in records for note in record.notes]
    for note in notes:
        say(note)
    campaign = Campaign.of(records, None if u_before is None else _levels(u_before))

    with show_progress(Console(stderr=True)) as progress:
        model = campaign.identify(
            method=method, order=order, horizon=horizon, delay=delay, progress=progress, **options
        )
    try:
        print_model(Console(), model)
        for warning in warnings(model):
            say(f"warning: {warning}")
    finally:  # a closed pipe must not cost the model
        save_results(model, out or [], report, lambda: campaign.report(model, notes), say)


def _edges(band: str) -> list[float]:
    try:
        low, high = map(float, band.split(":"))
    except ValueError:
        low = high = math.nan
    if not 0 <= low < high < math.inf:
        raise ConfigError(f"--band is {band!r}; give two frequencies in Hz with the lower first, such as 0:40 or 5:120")
    return [low, high]


def _levels(u_before: str) -> list[float]:
    try:
        return [float(each) for each in u_before.split(",")]
    except ValueError:
        raise ConfigError(f"--u-before is {u_before!r}; give a number for each input, such as 0 or 0,12.5") from None


def _method_option(setting: str) -> tuple[str, Any]:
    name, equals, value = setting.partition("=")
    key = name.strip().replace("-", "_")
    if not equals or key in _NOT_OPTIONS:
        raise ConfigError(f"--option is {setting!r}; give one of the method's options as KEY=VALUE, such as start=cold")
    if key in _FLAGS:
        raise ConfigError(f"{key} is not the method's own option; give it as --{key.replace('_', '-')}")
    try:
        return key, json.loads(value.lower())  # numbers, lists, true and false
    except ValueError:
        return key, value
