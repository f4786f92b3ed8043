"""WAV files, as sound cards and vibration recorders write them."""

import io
import struct
import warnings
from pathlib import Path

import numpy as np

from streamid.errors import DataError
from streamid.formats.recording import Channel, Clock, Hints, Recording
from streamid.formats.time_channels import with_time


def read_wav(path: Path, hints: Hints) -> Recording:
    """Whole numbers are scaled so that full scale is 1."""
    from scipy.io import wavfile

    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about chunks that hold no samples
        try:
            rate, data = wavfile.read(io.BytesIO(_finished(path.read_bytes(), notes)))
        except ValueError as error:
            raise DataError(f"is damaged or compressed ({error}); export it as a PCM or floating-point WAV") from None
    table = np.asarray(data if data.ndim > 1 else data[:, None], float)
    if data.dtype.kind in "iu":
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        table = table / half - (data.dtype.kind == "u")
    clock = Clock(1 / rate if rate else None)
    channels = [Channel(number, f"channel {number}", values, clock) for number, values in enumerate(table.T, 1)]
    return Recording("WAV", with_time(channels, hints, notes), notes)


def _finished(content: bytes, notes: list[str]) -> bytes:
    """With the sizes in its header put right, if the recorder was stopped before it wrote them, or the file was cut."""
    at, row_bytes = 12, 0
    while content.startswith(b"RIFF") and at + 8 <= len(content):
        kind, size = struct.unpack_from("<4sI", content, at)
        at += 8
        if kind == b"fmt ":
            row_bytes = struct.unpack_from("<H", content, at + 12)[0]
        if kind == b"data" and row_bytes and not 0 < size <= len(content) - at:
            notes.append("the file was cut short or left unfinished; its whole rows are used")
            size = (len(content) - at) // row_bytes * row_bytes
            sizes = struct.pack("<I", at - 8 + size), struct.pack("<I", size)
            return b"".join([b"RIFF", sizes[0], content[8 : at - 4], sizes[1], content[at : at + size]])
        at += size + size % 2
    return content
