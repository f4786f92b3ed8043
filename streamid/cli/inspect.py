"""``streamid inspect``."""

from pathlib import Path
from typing import Annotated

import typer

from streamid.cli import reading
from streamid.cli.terminal import say
from streamid.text import printable


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Text, .xlsx, .npy, .npz, .mat, .h5, .wav, .lvm, .tdms or .uff.")
    ],
    rate: reading.Rate = None,
    time: reading.Time = None,
    time_unit: reading.TimeUnit = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
) -> None:
    """List a record's channels, rate and gaps."""
    from streamid.formats.readers import checked, read_recording
    from streamid.formats.recording import Hints
    from streamid.formats.summary import summary

    recording = read_recording(file, checked(Hints(rate, time, time_unit, decimal, encoding, sheet)))
    notes = [f"read as {recording.format}", *recording.notes]
    for line in summary(recording, rate, notes):
        print(printable(line), flush=True)
    for note in dict.fromkeys(notes):
        say(f"note: {note}")
