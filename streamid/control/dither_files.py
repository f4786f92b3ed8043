"""A stretch of dither as a file that a signal generator plays."""

import csv
import io
import math
import wave
from collections.abc import Iterator, Sequence

import numpy as np

from streamid.arrays import Array
from streamid.control.dither import Dither
from streamid.errors import ConfigError
from streamid.text import inert

_BLOCK = 2**14  # rows at a time
_MOST_BYTES = 2**30  # a file is put together in memory
_CELL_BYTES = 21  # of a double in full, with its comma


class Recording:
    """So many seconds of a dither, which end in silence as they began. `peak` and `rms` are those of what was read."""

    def __init__(self, dither: Dither, rate: float, seconds: float) -> None:
        if not 2 * dither.ramp <= seconds < math.inf or seconds * rate < 2:
            raise ConfigError(
                f"--seconds is {seconds:g}, and the two ramps take {2 * dither.ramp:g} s; give a length of at least"
                " that and two samples, or a shorter --ramp"
            )
        self.dither, self.rate, self.rows = dither, rate, round(min(seconds * rate, 2**62))
        self.peak = self.rms = np.zeros(len(dither.limit))

    def blocks(self, bytes_a_row: int) -> Iterator[Array]:
        if self.rows * bytes_a_row > _MOST_BYTES:
            longest = _MOST_BYTES / bytes_a_row / self.rate
            raise ConfigError(f"the file would pass 1 GiB; lower --rate, or keep --seconds under {longest:.3g}")
        for first in range(0, self.rows, _BLOCK):
            seconds_left = (self.rows - 1 - np.arange(first, min(first + _BLOCK, self.rows))) / self.rate
            fade = np.sin(np.pi / 2 * np.minimum(seconds_left / self.dither.ramp, 1)) ** 2
            block = fade[:, None] * self.dither.next(len(fade)) + 0.0  # no negative zero
            self.peak = np.maximum(self.peak, abs(block).max(axis=0))
            self.rms = np.sqrt(self.rms**2 + np.sum(block**2, axis=0) / self.rows)
            yield block


def csv_file(recording: Recording, names: Sequence[str] | None) -> bytes:
    """With `names`, a heading and a time column. Numbers are written in full, so none is rounded beyond its limit."""
    text, first = io.StringIO(), 0
    table = csv.writer(text, lineterminator="\n")
    if names is not None:
        table.writerow(["t", *map(inert, names)])
    for block in recording.blocks(_CELL_BYTES * (len(recording.peak) + 1)):
        times = np.arange(first, first := first + len(block)) / recording.rate
        table.writerows((block if names is None else np.column_stack([times, block])).tolist())
    return text.getvalue().encode()


def wav_file(recording: Recording, full_scale: float, bits: int) -> bytes:
    """Integer PCM, which any player takes. Samples are rounded towards zero, so none passes its limit."""
    channels, width, largest = len(recording.peak), bits // 8, recording.dither.limit.max()
    if bits not in (16, 24, 32):
        raise ConfigError(f"--bits is {bits}; choose 16, 24 or 32")
    if not largest <= full_scale < math.inf:
        raise ConfigError(
            f"--limit is {largest:g}, and a WAV file's full scale stands for {full_scale:g}; give the limit as a share"
            " of full scale, or say with --full-scale what your generator makes of it"
        )
    if not math.isclose(recording.rate, round(recording.rate), rel_tol=1e-9):
        raise ConfigError(f"a WAV file cannot hold a rate of {recording.rate:g} Hz; give a whole one, or write .csv")
    if channels * width >= 2**16 or channels * width * recording.rate >= 2**32:
        raise ConfigError("a WAV file cannot hold so many channels at this rate; write .csv")
    steps = (2 ** (bits - 1) - 1) / full_scale
    if recording.dither.limit.min() * steps < 2**5:  # rounding towards zero would then cost more than 3 % of the peak
        raise ConfigError(f"--limit is too small a share of full scale for {bits} bits; lower --full-scale")
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((channels, width, round(recording.rate), 0, "NONE", ""))
        for block in recording.blocks(channels * width):
            whole = np.trunc(block * steps).astype("<i4").reshape(-1, 1)
            file.writeframes(whole.view(np.uint8)[:, :width].tobytes())
    return content.getvalue()
