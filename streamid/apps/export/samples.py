"""Recorded messages as one table of samples, placed by the same rules as in the engine."""

import csv
from collections.abc import Iterable, Iterator
from io import BytesIO, StringIO
from itertools import chain
from typing import Any, Literal

import numpy as np

from streamid import wire
from streamid.apps.recorded import time_text
from streamid.arrays import Array, channel_names
from streamid.engine.messages import Messages
from streamid.errors import DataError
from streamid.formats.names import dither_name
from streamid.ingest.clock import RateWatch
from streamid.ingest.join import Joiner
from streamid.ingest.sequence import Sequencer
from streamid.io.store import Entry
from streamid.text import inert

SAMPLE_FORMATS = (".npz", ".mat", ".csv")
_COLUMNS = ("t", "u", "y", "dither")

Message = tuple[Array, int | None, float | None, str | None]  # rows of u, dither and y; seq, t and run


def sample_arrays(entries: Iterable[Entry]) -> dict[str, Any]:
    """`u`, `y`, `dt`, `seq`, `t`, `run`, names, units, and `dither` if any came.

    Repeats are dropped, and late rows put in their place.
    """
    stream, sequencer = _Stream(), Sequencer()
    pieces: list[tuple[int, int, float, Array]] = []
    labels: list[str] = []
    for rows, seq, t, run in stream.messages(entries):
        place, dt = sequencer.place(rows, seq, run), stream.header["dt"]
        if place.restart or not labels:
            labels.append(run or "")
        late = [(start - place.seq, stop - place.seq) for start, stop in place.late]
        for start, stop in (*late, (place.old, len(rows))):
            if start < stop:
                first = (place.seq * dt if t is None else t) + start * dt
                pieces.append((len(labels) - 1, place.seq + start, first, rows[start:stop]))
    if not pieces:
        raise DataError("that range has no whole samples: only one of two devices was sending; choose another")
    pieces.sort(key=lambda piece: piece[:2])
    runs, seqs, times, tables = zip(*pieces, strict=True)
    counts, table = [len(rows) for rows in tables], np.concatenate(tables)
    within = np.arange(len(table)) - np.repeat(np.cumsum(counts) - counts, counts)
    dt, width = stream.header["dt"], stream.widths.get("inputs", 0)
    inputs, outputs = stream.names("inputs"), stream.names("outputs")
    u, dither, y = np.hsplit(table, [width, 2 * width])
    return {
        "u": u,
        "y": y,
        **({} if np.isnan(dither).all() else {"dither": dither}),
        "dt": dt,
        "seq": np.repeat(seqs, counts) + within,
        "t": np.repeat(times, counts) + within * dt,
        "run": np.repeat(runs, counts),
        "run_labels": np.array(labels, str),
        "inputs": np.array(inputs, str),
        "outputs": np.array(outputs, str),
        "units": np.array([stream.units.get(name, "") for name in inputs + outputs], str),
    }


def samples_file(arrays: dict[str, Any], ending: str) -> bytes:
    """The content of a file with one of `SAMPLE_FORMATS`."""
    if ending == ".csv":
        return _as_csv(arrays)
    content = BytesIO()
    if ending == ".npz":
        np.savez(content, **arrays)
    else:
        from scipy.io import savemat

        cells = {key: arrays[key].astype(object) for key in ("run_labels", "inputs", "outputs", "units")}
        savemat(content, arrays | cells, oned_as="column")
    return content.getvalue()


def _as_csv(arrays: dict[str, Any]) -> bytes:
    text = StringIO()
    names = list(zip(chain(arrays["inputs"], arrays["outputs"]), arrays["units"], strict=True))
    if "dither" in arrays:
        names += [(dither_name(name), unit) for name, unit in names[: len(arrays["inputs"])]]
    writer = csv.writer(text)
    writer.writerow(["time [s]", *(inert(f"{name} [{unit}]" if unit else name) for name, unit in names)])
    writer.writerows(row.tolist() for row in np.column_stack([arrays[key] for key in _COLUMNS if key in arrays]))
    return text.getvalue().encode("utf-8-sig")


class _Stream:
    """Decodes entries, joins separate devices, and checks that the channels and the rate stay the same."""

    def __init__(self) -> None:
        self.header: dict[str, Any] = {}
        self.widths: dict[str, int] = {}
        self.units: dict[str, str] = {}
        self._names: dict[str, list[str]] = {}

    def names(self, side: Literal["inputs", "outputs"]) -> list[str]:
        return self._names.get(side) or list(channel_names(None, side, self.widths.get(side, 0)))

    def messages(self, entries: Iterable[Entry]) -> Iterator[Message]:
        joiner, events = None, Messages()
        for entry in entries:
            if isinstance(entry.message, str):
                continue
            samples = wire.decode_samples(entry.message)
            self._check(entry, samples)
            u, y, stamp = samples.u, samples.y, (samples.seq, samples.t, samples.run)
            if u is not None:  # always both, so that every message has the same columns
                u = np.hstack((u, np.full(u.shape, np.nan) if samples.dither is None else samples.dither))
            if y is not None and (u is not None or self._names.get("inputs") == []):
                yield (y if u is None else np.hstack((u, y)), *stamp)
                continue
            joiner = joiner or Joiner(self.header["dt"], events, RateWatch(self.header["dt"], events))
            if u is not None:
                yield from joiner.take_inputs(u, *stamp)
            elif y is not None:
                yield from joiner.take_outputs(y, *stamp)
        if joiner is not None:
            yield from joiner.flush()

    def _check(self, entry: Entry, samples: wire.Samples) -> None:
        header = entry.header
        same = header["dt"] == self.header.get("dt", header["dt"])
        for side, rows in (("inputs", samples.u), ("outputs", samples.y)):
            if rows is not None:
                same &= self.widths.setdefault(side, rows.shape[1]) == rows.shape[1]
            names = header["settings"].get(side, header[side])
            if names is not None:
                same &= self._names.setdefault(side, names) == names
        if not same:
            raise DataError(
                f"the channels or the rate of {entry.rig} changed at {time_text(entry.wall)}; "
                "export the part before or after that with --to or --from"
            )
        self.header = header
        self.units |= header["units"] or {}
