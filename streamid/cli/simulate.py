"""``streamid simulate``."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from streamid.addresses import DEFAULT_SAMPLES
from streamid.cli.options import Connect, Samples, Scenarios, Seed, Speed
from streamid.cli.security import Insecure, Key, ServiceKey, client_security
from streamid.cli.signals import stop_on_signals
from streamid.cli.terminal import say
from streamid.errors import ConfigError

RECORD_SAMPLES = 7500  # 30 s of the truss; counted in samples so that it suits a slow plant too


def simulate(
    plant: Annotated[
        str,
        typer.Argument(
            metavar="PLANT",
            help="truss, three-mass, five-state, cantilever, levitator, stage, scanning-stage, or a TOML file.",
        ),
    ],
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", help=f"Length in stream time. [default: no end; {RECORD_SAMPLES} samples in a file]"),
    ] = None,
    speed: Speed = 1.0,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an .npz or .csv record instead.")] = None,
    excitation: Annotated[
        str | None, typer.Option(metavar="KIND", help="white, band-limited or on-off. [default: the plant's]")
    ] = None,
    level: Annotated[
        float | None, typer.Option(metavar="X", help="Standard deviation of each input, or of its dither.")
    ] = None,
    band: Annotated[float | None, typer.Option(metavar="HZ", help="Corner of band-limited excitation.")] = None,
    hold: Annotated[int | None, typer.Option(metavar="N", help="Samples between on-off switches.")] = None,
    noise_scale: Annotated[float, typer.Option(metavar="X", help="Multiplies every noise; 0 for none.")] = 1.0,
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="The rig's name. [default: the plant's]")] = None,
    samples: Samples = DEFAULT_SAMPLES,
    connect: Connect = False,
    commands: Annotated[
        str | None, typer.Option(metavar="EP", help="Take a controller's commands here, one for each sample.")
    ] = None,
    scenario: Scenarios = None,
    key: Key = None,
    service_key: ServiceKey = None,
    insecure: Insecure = False,
) -> None:
    """Run a simulated rig on a socket, or write its record to a file."""
    from streamid.simulators import (
        CommandSocket,
        ScenarioRig,
        Sender,
        check_speed,
        load_plant,
        sample_count,
        save_record,
        stream,
    )

    truth = load_plant(plant).with_noise_scaled(noise_scale)
    options: dict[str, Any] = {"kind": excitation, "level": level, "band": band, "hold": hold}
    drive = replace(truth.excitation, **{field: value for field, value in options.items() if value is not None})
    for field, kind in (("band", "band-limited"), ("hold", "on-off")):
        if options[field] is not None and drive.kind != kind:
            raise ConfigError(f"--{field} does nothing for {drive.kind} excitation; add --excitation {kind}")
    stand = ScenarioRig(truth, seed, drive, scenario or (), stored=out is not None)
    length = RECORD_SAMPLES if seconds is None else sample_count(seconds, truth.dt)
    check_speed(speed)
    if out is not None:
        if commands is not None:
            raise ConfigError("--out writes its record at once and waits for no controller; drop it or --commands")
        save_record(stand, length, out)
        say(f"Wrote {stand.samples} samples of {truth.name} at {1 / truth.dt:g} Hz to {out}")
        return

    name = truth.name if rig is None else rig
    publisher = Sender(
        stand, name, endpoint=samples, bind=not connect, security=client_security(key, service_key, insecure)
    )
    with (
        stop_on_signals() as stop,
        publisher,
        nullcontext() if commands is None else CommandSocket(commands, insecure=insecure) as port,
    ):
        say(f"Sending {name} at {1 / truth.dt:g} Hz on {publisher.endpoint}; Ctrl-C stops it")
        if port is not None:
            say(f"Waiting for a controller on {port.endpoint}; each command takes one sample")
        run = stream if port is None else port.stream
        run(stand, publisher.send, seconds=seconds, speed=speed, stop=stop)
    if publisher.dropped:
        say(f"Nothing took {publisher.dropped} of the samples; start `streamid serve` first, on the same endpoint")
