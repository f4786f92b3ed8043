"""``streamid feed``."""

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from streamid.addresses import DEFAULT_PUBLISH, DEFAULT_SAMPLES, check_rig_name, rig_name_from
from streamid.cli import reading
from streamid.cli.options import Connect, Samples
from streamid.cli.security import Insecure, Key, ServiceKey, client_security
from streamid.cli.signals import stop_on_signals
from streamid.cli.terminal import say
from streamid.errors import ConfigError, DataError

if TYPE_CHECKING:
    from streamid.formats import Record
    from streamid.formats.recording import Hints
    from streamid.io import Security


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def feed(
    source: Annotated[
        str,
        typer.Argument(
            metavar="[SOURCE]",
            help="serial://DEVICE?baud=N, udp://HOST:PORT, mqtt://HOST:PORT/TOPIC, audio:DEVICE, a file, "
            "or - for standard input.",
        ),
    ] = "-",
    inputs: reading.Inputs = None,
    outputs: reading.Outputs = None,
    dither: reading.Dither = None,
    rate: Annotated[float | None, _option("HZ", "Samples per second. [default: the source's, or measured]")] = None,
    check: Annotated[bool, typer.Option("--check", help="Show what the source sends, and send nothing.")] = False,
    counter: Annotated[str | None, _option("COLUMN", "Counts the rows, and may wrap. A jump in it is a gap.")] = None,
    names: Annotated[str | None, _option("A,B", "The columns' names, with any units: 'n,force [N],tip [g]'.")] = None,
    scale: Annotated[str | None, _option("A=X,B=Y", "Multiply these columns by these factors.")] = None,
    packed: Annotated[str | None, _option("TYPES", "Binary rows, such as 6xfloat64 or uint16,3xint16.")] = None,
    byte_order: Annotated[str | None, _option("ORDER", "Of packed rows: little or big. [default: little]")] = None,
    sync: Annotated[str | None, _option("HEX", "Serial: the bytes before each packed row.")] = None,
    header: Annotated[int | None, _option("BYTES", "UDP, MQTT: skip so many at the start of each packet.")] = None,
    by_column: Annotated[
        bool, typer.Option("--by-column", help="UDP, MQTT: a packet, or a flat list, holds columns.")
    ] = False,
    password_env: Annotated[
        str | None, _option("NAME", "MQTT: the variable with the password. [default: STREAMID_MQTT_PASSWORD]")
    ] = None,
    ca: Annotated[
        Path | None, _option("FILE", "MQTT over TLS: the broker's authority. [default: the system's]")
    ] = None,
    certificate: Annotated[Path | None, _option("FILE", "MQTT over TLS: your certificate and its key.")] = None,
    card_rate: Annotated[float | None, _option("HZ", "Audio: open the card at this multiple of --rate.")] = None,
    excite: Annotated[float | None, _option("LEVEL", "Audio: play a dither, up to this share of full scale.")] = None,
    play: Annotated[str | None, _option("1,2", "Audio: the output channels that play it. [default: 1]")] = None,
    band: Annotated[str | None, _option("LOW:HIGH", "Audio: its band in Hz. [default: up to 0.4 of the rate]")] = None,
    response_limit: Annotated[float | None, _option("X", "Audio: lower it to keep the outputs within this.")] = None,
    publish: Annotated[
        str | None, _option("EP", "Audio: the service whose gains shape it. [default: goes with the default --samples]")
    ] = None,
    seconds: Annotated[float | None, _option("S", "Stop a live source after so long.")] = None,
    start: reading.Start = None,
    stop: reading.Stop = None,
    time: reading.Time = None,
    time_unit: reading.TimeUnit = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Stream seconds per real second. [default: 1; piped rows go as they come]"),
    ] = None,
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="The rig's name. [default: from the source]")] = None,
    samples: Samples = DEFAULT_SAMPLES,
    connect: Connect = False,
    key: Key = None,
    service_key: ServiceKey = None,
    insecure: Insecure = False,
) -> None:
    """Send a serial port, UDP, MQTT, a sound card, a file or piped rows to a live service."""
    from streamid.formats.recording import Hints
    from streamid.sources.address import STANDARD_INPUT, is_address

    link = _ServiceLink(samples, not connect, client_security(key, service_key, insecure))
    live = _given(counter=counter, names=names, scale=scale, packed=packed, byte_order=byte_order, sync=sync)
    live |= _given(
        header=header, by_column=by_column or None, password_env=password_env, ca=ca, certificate=certificate
    )
    live |= _given(card_rate=card_rate, excite=excite, play=play, band=band, response_limit=response_limit)
    live_only = [*live, *_given(check=check or None, seconds=seconds, publish=publish)]
    if source == STANDARD_INPUT and sys.stdin.isatty():
        raise ConfigError("there is nothing to send; give a source or a file, or pipe rows in: logger | streamid feed")
    if not is_address(source) and not (source == STANDARD_INPUT and live_only):
        if live_only:
            raise ConfigError(
                f"--{live_only[0].replace('_', '-')} is for a live source or a pipe, and {source} would be a file; "
                "`streamid inspect` shows a file, and a port is written serial://DEVICE"
            )
        file = None if source == STANDARD_INPUT else Path(source)
        hints = Hints(rate, time, time_unit, decimal, encoding, sheet)
        _send_record(file, (inputs, outputs, dither), hints, (start, stop), speed, rig, link)
        return
    if _given(start=start, stop=stop, speed=speed, sheet=sheet):
        raise ConfigError("--from, --to, --speed and --sheet apply to a file; --seconds stops a live source")
    if seconds is not None and not seconds > 0:
        raise ConfigError(f"--seconds is {seconds:g}; give a length of time above 0")
    live |= _given(source=source, inputs=inputs, outputs=outputs, dither=dither, rate=rate, time=time)
    live |= _given(time_unit=time_unit, decimal=decimal, encoding=encoding)
    publish = publish or (DEFAULT_PUBLISH if samples == DEFAULT_SAMPLES else None)
    _read_live(live, rig, link, None if check else publish, seconds, check=check, insecure=insecure)


class _ServiceLink(NamedTuple):
    endpoint: str
    bind: bool
    security: "Security"


def _given(**options: object) -> dict[str, object]:
    return {key: value for key, value in options.items() if value is not None}


def _read_live(
    options: dict[str, object],
    rig: str | None,
    link: _ServiceLink,
    publish: str | None,
    seconds: float | None,
    *,
    check: bool,
    insecure: bool,
) -> None:
    from streamid.apps.feed_live import check_source, send_source
    from streamid.config.feed import FeedTable
    from streamid.sources.address import GainsAt
    from streamid.sources.devices import plan_source
    from streamid.sources.outlet import Outlet

    settings, gains = FeedTable.checked(options), None if publish is None else GainsAt(publish, link.security)
    plan = plan_source(settings, None if rig is None else check_rig_name(rig), insecure=insecure, gains=gains)
    with stop_on_signals() as halt:
        if check:
            check_source(plan, settings, seconds, halt, say)
        else:
            outlet = Outlet(link.endpoint, bind=link.bind, security=link.security)
            send_source(plan, settings, outlet, seconds, halt, say)


def _send_record(
    file: Path | None,
    channels: tuple[str | None, str | None, str | None],
    hints: "Hints",
    span: tuple[float | None, float | None],
    speed: float | None,
    rig: str | None,
    link: _ServiceLink,
) -> None:
    """Send a file, or a table on standard input that is read as a file would be."""
    from streamid.apps.feed import chunks_from, send_records, wait_for_service
    from streamid.client import Publisher
    from streamid.formats.readers import checked, naming, read_recording
    from streamid.formats.record import record_from
    from streamid.formats.text.stream import stream_records
    from streamid.simulators import check_speed

    hints, (inputs, outputs, dither) = checked(hints), channels
    if speed is None:
        speed = math.inf if file is None else 1.0
    check_speed(speed)
    if file is None and span != (None, None):
        raise ConfigError("--from and --to apply to a file, not to standard input; give the file's name")
    recording = None if file is None else read_recording(file, hints)
    with stop_on_signals() as halt, naming(file or "standard input"), ExitStack() as stack:
        if recording is None:
            records = _noted(stream_records(chunks_from(sys.stdin.fileno(), halt), inputs, outputs, hints, dither))
        else:
            records = _noted([record_from(recording, inputs, outputs, hints.rate, *span, dither)])
        try:
            first = next(records)
        except DataError:
            if halt.is_set():  # stopped before the first rows came
                return
            raise
        name = rig_name_from(file.stem if file else "") if rig is None else rig
        publisher = Publisher(
            name,
            first.dt,
            endpoint=link.endpoint,
            bind=link.bind,
            inputs=first.inputs or None,
            outputs=first.outputs,
            units=first.units,
            security=link.security,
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
