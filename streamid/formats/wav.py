"""WAV files, as sound cards and vibration recorders write them."""

import warnings
from pathlib import Path

import numpy as np

from streamid.errors import DataError
from streamid.formats.recording import Channel, Clock, Hints, Recording
from streamid.formats.time_channels import with_time


def read_wav(path: Path, hints: Hints) -> Recording:
    """Whole numbers are scaled so that full scale is 1."""
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate, data = wavfile.read(path)
        except ValueError as error:
            raise DataError(f"is damaged or compressed ({error}); export it as a PCM or floating-point WAV") from None
    cut = any("EOF" in str(warning.message) for warning in caught)
    notes = ["the file was cut short; its whole rows are used"] if cut else []
    table = np.asarray(data if data.ndim > 1 else data[:, None], float)
    if data.dtype.kind in "iu":
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        table = table / half - (data.dtype.kind == "u")
    clock = Clock(1 / rate if rate else None)
    channels = [Channel(number, f"channel {number}", values, clock) for number, values in enumerate(table.T, 1)]
    return Recording("WAV", with_time(channels, hints, notes), notes)
