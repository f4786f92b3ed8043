"""A table of text that is still being written, such as a logger's output in a pipe."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamid.formats.arrivals import LONG
from streamid.formats.first_rows import ROWS_FOR_BURSTS, late_stamps, may_be_bursts
from streamid.formats.lookup import Wanted
from streamid.formats.record import Record, record_from, table_of
from streamid.formats.recording import Channel, Hints
from streamid.formats.roles import signal_values
from streamid.formats.selection import choose
from streamid.formats.text.decoding import lines_of, wide_encoding
from streamid.formats.text.table import Table

ROWS_FOR_LAYOUT = 20
ROWS_FOR_RATE = 200  # enough to average out rounded stamps
_ROW = re.compile(r"[\s\"',;(+-]*\.?\d")


def stream_records(
    chunks: Iterable[bytes], inputs: Wanted, outputs: Wanted, hints: Hints, dither: Wanted = None
) -> Iterator[Record]:
    """The rows in `chunks` as they come, in records whose `seq` runs on. The first rows settle layout and rate."""
    batches = _lines(chunks, hints.encoding)
    head = _gathered(batches, ROWS_FOR_LAYOUT if hints.rate else ROWS_FOR_RATE)
    table = Table(head, hints, [])
    while _is_in_doubt(table.recording.channels) and len(head) < ROWS_FOR_BURSTS:
        if not (more := _gathered(batches, ROWS_FOR_RATE)):
            break
        table = Table(head := head + more, hints, [])
    record = record_from(table.recording, inputs, outputs, hints.rate, dither=dither)
    yield record
    names = [channel.name for side in choose(table.recording.channels, inputs, outputs, dither, []) for channel in side]
    counter, line = _Counter(int(record.seq[-1]), table.recording.channels, hints.rate), len(head)
    for lines in batches:
        notes: list[str] = []
        channels = {channel.name: channel for channel in table.more(lines, line, notes)}
        line += len(lines)
        chosen = [channels[name] for name in names]
        if len(chosen[0].values):
            u, y, added = np.hsplit(table_of(chosen), [len(record.inputs), len(record.inputs + record.outputs)])
            rows = replace(record, u=u if u.size else None, y=y, dither=added if added.size else None)
            yield replace(rows, seq=counter.numbers(chosen[0]), notes=tuple(notes))


def _gathered(batches: Iterator[list[str]], rows: int) -> list[str]:
    """The next lines, with at least so many rows of numbers unless they end first."""
    gathered: list[str] = []
    for lines in batches:
        gathered += lines
        if (rows := rows - sum(bool(_ROW.match(line)) for line in lines)) <= 0:
            break
    return gathered


def _is_in_doubt(channels: list[Channel]) -> bool:
    clocks = [channel.clock for channel in channels[:1]]
    return any(each.stamps is not None and not each.counted and may_be_bursts(np.diff(each.stamps)) for each in clocks)


class _Counter:
    """Numbers later rows, leaving out the samples that their stamps show to be missing."""

    def __init__(self, last: int, first: list[Channel], rate: float | None) -> None:
        self._last, stamps, unit = last, first[0].clock.stamps, first[0].clock.unit
        self._stamp, self._step, self._longest = 0.0, 1.0, np.inf
        if stamps is not None and (steps := np.diff(stamps)).max(initial=0) > 0:
            usual = np.median(steps[steps > 0])
            regular = steps[(steps >= 0) & (steps < 2.5 * usual)]
            self._stamp, self._step = stamps[-1], float(regular.mean())
            self._longest = max(LONG * float(usual), 1.1 * float(np.quantile(regular, 0.98)))
            signals = signal_values(first)
            if _is_in_doubt(first) and (late := late_stamps(stamps, signals, rate and unit and 1 / rate / unit)):
                self._step, self._longest = late.step, late.longest

    def numbers(self, channel: Channel) -> NDArray[np.int64]:
        advance = np.ones(len(channel.values))
        if channel.clock.stamps is not None:
            steps = np.diff(channel.clock.stamps, prepend=self._stamp)
            self._stamp = channel.clock.stamps[-1]
            broken = (steps > self._longest) | (steps < -0.5 * self._step)
            advance[broken] = np.rint(steps[broken] / self._step).clip(2, 1e12)
        seq = self._last + np.cumsum(advance.astype(np.int64))
        self._last = int(seq[-1])
        return seq


def _lines(chunks: Iterable[bytes], encoding: str | None) -> Iterator[list[str]]:
    decoder, rest, after_return = None, "", False
    for chunk in chunks:
        decoder = decoder or codecs.getincrementaldecoder(encoding or wide_encoding(chunk) or "utf-8-sig")("replace")
        text = decoder.decode(chunk)
        *lines, rest = lines_of(rest + (text.removeprefix("\n") if after_return else text))
        after_return = text.endswith("\r")
        if lines:
            yield lines
    if rest:
        yield [rest]
