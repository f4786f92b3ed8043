"""``streamid excite``."""

from pathlib import Path
from typing import Annotated

import typer

from streamid.cli.terminal import say
from streamid.errors import ConfigError


def excite(
    out: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write: .csv or .wav.")],
    limit: Annotated[str, typer.Option(metavar="X[,X...]", help="The largest magnitude, for all inputs or for each.")],
    seconds: Annotated[float, typer.Option(metavar="N", help="Length, with the ramps.")] = 60.0,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="Samples a second. [default: the model's]")] = None,
    inputs: Annotated[
        int | None, typer.Option(metavar="N", help="Channels. [default: the model's, or one for each limit]")
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="Hz of the power. [default: up to half the rate]")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A saved model: the power goes where it is least sure.")
    ] = None,
    response_limit: Annotated[
        str | None, typer.Option(metavar="X[,X...]", help="The largest swing of the outputs, as --model predicts it.")
    ] = None,
    ramp: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="From silence, and back. [default: 2, or 100 samples]")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same signal.")] = 0,
    full_scale: Annotated[
        float | None, typer.Option(metavar="X", help="WAV: what full scale is in the units of --limit. [default: 1]")
    ] = None,
    bits: Annotated[int | None, typer.Option(metavar="N", help="WAV: 16, 24 or 32. [default: 16]")] = None,
    bare: Annotated[bool, typer.Option("--bare", help="CSV: leave out the heading and the time column.")] = False,
) -> None:
    """Write a test signal with a low crest factor, for a signal generator or a sound card."""
    from streamid.arrays import channel_names
    from streamid.control.dither import Dither
    from streamid.control.dither_files import Recording, csv_file, wav_file
    from streamid.formats.model_files.disk import check_writable, write_whole
    from streamid.model import Model

    kind = out.suffix.lower()
    if kind not in (".csv", ".wav"):
        raise ConfigError(f"{out} has no signal format; end the name in .csv or .wav")
    if bare if kind == ".wav" else (full_scale, bits) != (None, None):
        raise ConfigError(f"--bare is for .csv, and --bits and --full-scale for .wav; drop what does not suit {out}")
    if response_limit is not None and model is None:
        raise ConfigError("--response-limit needs a model to predict the response; add --model")
    check_writable(out)
    known = None if model is None else Model.load(model)
    if rate is None and known is not None:
        rate = 1 / known.dt
    if rate is None or not 0 < rate < float("inf"):
        raise ConfigError("give the generator's samples a second as --rate, a number above 0")
    limits = _numbers(limit, "--limit", ",")
    if inputs is None:
        inputs = len(known.inputs if known else limits)
    dither = Dither(
        1 / rate,
        inputs,
        limits,
        seed,
        band=None if band is None else _numbers(band, "--band", ":"),
        response_limit=None if response_limit is None else _numbers(response_limit, "--response-limit", ","),
        ramp=ramp,
    )
    dither.adopt(known)
    recording = Recording(dither, rate, seconds)
    if kind == ".wav":
        content = wav_file(recording, 1.0 if full_scale is None else full_scale, 16 if bits is None else bits)
    else:
        names = channel_names(known.inputs if known else None, "inputs", inputs)
        content = csv_file(recording, None if bare else names)
    write_whole(out, content)
    sizes = ", ".join(f"{peak:.3g} and {rms:.3g}" for peak, rms in zip(recording.peak, recording.rms, strict=True))
    say(f"Wrote {recording.rows} samples at {rate:g} Hz to {out}; peak and RMS: {sizes}")


def _numbers(text: str, option: str, separator: str) -> list[float]:
    try:
        return [float(word) for word in text.split(separator)]
    except ValueError:
        raise ConfigError(f"{option} is {text!r:.80}; give numbers, with {separator!r} between them") from None
