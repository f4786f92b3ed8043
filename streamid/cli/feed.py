"""``streamid feed``."""

import math
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamid.addresses import DEFAULT_SAMPLES
from streamid.cli import reading
from streamid.cli.security import Insecure, Key, ServiceKey, client_security
from streamid.cli.signals import stop_on_signals
from streamid.cli.terminal import say
from streamid.errors import ConfigError, DataError

if TYPE_CHECKING:
    from streamid.formats import Record


def feed(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A record. [default: standard input]")] = None,
    inputs: reading.Inputs = None,
    outputs: reading.Outputs = None,
    dither: reading.Dither = None,
    rate: reading.Rate = None,
    start: reading.Start = None,
    stop: reading.Stop = None,
    time: reading.Time = None,
    time_unit: reading.TimeUnit = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Stream seconds per real second. [default: 1; piped rows go as they come]"),
    ] = None,
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="The rig's name. [default: the file's]")] = None,
    samples: Annotated[str, typer.Option(metavar="EP", help="Where to send samples.")] = DEFAULT_SAMPLES,
    connect: Annotated[bool, typer.Option("--connect", help="Connect to a service that binds the endpoint.")] = False,
    key: Key = None,
    service_key: ServiceKey = None,
    insecure: Insecure = False,
) -> None:
    """Send a file, or rows on standard input, to a live service as a rig."""
    from streamid.apps.feed import chunks_from, send_records, wait_for_service
    from streamid.client import Publisher
    from streamid.formats.readers import checked, naming, read_recording
    from streamid.formats.record import record_from
    from streamid.formats.recording import Hints
    from streamid.formats.text.stream import stream_records
    from streamid.simulators import check_speed

    security = client_security(key, service_key, insecure)
    hints = checked(Hints(rate, time, time_unit, decimal, encoding))
    file = None if file == Path("-") else file
    if speed is None:
        speed = math.inf if file is None else 1.0
    check_speed(speed)
    if file is None and (start, stop) != (None, None):
        raise ConfigError("--from and --to apply to a file, not to standard input; give the file's name")
    if file is None and sys.stdin.isatty():
        raise ConfigError("there is nothing to send; give a file, or pipe rows in: logger | streamid feed")
    recording = None if file is None else read_recording(file, hints)
    with stop_on_signals() as halt, naming(file or "standard input"), ExitStack() as stack:
        if recording is None:
            records = _noted(stream_records(chunks_from(sys.stdin.fileno(), halt), inputs, outputs, hints, dither))
        else:
            records = _noted([record_from(recording, inputs, outputs, rate, start, stop, dither)])
        try:
            first = next(records)
        except DataError:
            if halt.is_set():  # stopped before the first rows came
                return
            raise
        name = _rig_name(file) if rig is None else rig
        publisher = Publisher(
            name,
            first.dt,
            endpoint=samples,
            bind=not connect,
            inputs=first.inputs or None,
            outputs=first.outputs,
            units=first.units,
            security=security,
        )
        stack.enter_context(publisher)
        say(f"Sending {name} at {1 / first.dt:g} Hz on {publisher.endpoint} once a service listens; Ctrl-C stops it")
        wait_for_service(publisher, halt)
        sent = send_records(chain([first], records), publisher, speed, halt)
    say(f"Sent {sent - publisher.dropped} samples")
    if publisher.dropped:
        say(f"Nothing took another {publisher.dropped}; keep `streamid serve` running on the same endpoint")


def _noted(records: Iterable["Record"]) -> Iterator["Record"]:
    for record in records:
        for note in record.notes:
            say(f"note: {note}")
        yield record


def _rig_name(file: Path | None) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "-", file.stem if file else "").strip("-_")[:32] or "feed"
