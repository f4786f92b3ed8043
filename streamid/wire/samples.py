"""The message that a rig sends."""

import math
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamid.addresses import check_rig_name
from streamid.arrays import Array
from streamid.errors import ConfigError, MessageError
from streamid.wire.codec import MAX_ROWS, as_text, decode, describe, encode
from streamid.wire.flat import UNKNOWN, Widths, as_rows

SAMPLES_PREFIX = b"samples/"
MAX_CHANNELS = 256  # in u and in y; more is nearly always a batch sent as channels x samples
_MAX_TEXT = 256  # characters in a name, a unit or a run; names and units are repeated in every model
_SEQ_LIMIT = 2**53  # every language counts exactly up to here
_READING_TYPES = frozenset({float, int, bool, type(None)})
_LIST_MARKS = frozenset({*range(0x90, 0xA0), 0xDC, 0xDD})  # the first byte of a msgpack array
_MOST_DT_ERROR = 0.05  # of dt; beyond it, the rate has not been measured
_KEYS_SEARCHED = 64
_HEADER_BYTES = 5  # of a msgpack array, at most


class Samples(NamedTuple):
    """One batch. `u`, `y` and `dither` are rows x channels, with NaN for a missing reading; None is a key left out."""

    u: Array | None
    y: Array | None
    dt: float | None = None
    seq: int | None = None
    t: float | None = None
    run: str | None = None
    inputs: list[str] | None = None
    outputs: list[str] | None = None
    units: dict[str, str] | None = None
    dither: Array | None = None
    dt_error: float | None = None

    @property
    def rows(self) -> int:
        """How many samples."""
        return max(len(table) for table in (self.u, self.y) if table is not None)


def samples_topic(rig: str) -> bytes:
    """The topic on which `rig` sends. Raises ConfigError if no rig can have that name."""
    return SAMPLES_PREFIX + f"{check_rig_name(rig)}/".encode()


def rig_of(topic: bytes) -> str:
    """The rig that a samples topic names."""
    if not (topic.startswith(SAMPLES_PREFIX) and topic.endswith(b"/")):
        raise MessageError(f"the topic is {topic[:80]!r}; send samples/<rig>/, with its last slash, as the first frame")
    try:
        return check_rig_name(topic[len(SAMPLES_PREFIX) : -1].decode(errors="replace"))
    except ConfigError as error:
        raise MessageError(str(error)) from None


def encode_samples(samples: Samples) -> bytes:
    """The body of a samples message."""
    return encode({key: value for key, value in samples._asdict().items() if value is not None})


def decode_samples(packed: bytes, widths: Widths = UNKNOWN) -> Samples:
    """The batch in the body of a samples message, or a MessageError with the cause."""
    return samples_from(decode(packed), widths)


def samples_from(body: Mapping[str, Any], widths: Widths = UNKNOWN) -> Samples:
    """The batch in an unpacked body. A flat list is one sample, unless the body or the rig's `widths` say otherwise."""
    get, (u_rows, y_rows, dither_rows) = body.get, as_rows(body, widths)
    u, y, dt = _rows(u_rows, "u"), _rows(y_rows, "y"), _period(get("dt"))
    if u is None and y is None:
        raise MessageError("the message has no readings; send u, y or both, one row per sample")
    if u is not None and y is not None and len(u) != len(y):
        raise MessageError(f"u has {len(u)} rows and y has {len(y)}; send one row of each per sample")
    return Samples(
        u,
        y,
        dt,
        _index(get("seq")),
        _time(get("t")),
        _run(as_text(get("run"))),
        _names(get("inputs"), "inputs", u),
        _names(get("outputs"), "outputs", y),
        _units(get("units")),
        _dither(dither_rows, u),
        _period_error(get("dt_error"), dt),
    )


def count_rows(packed: bytes, widths: Widths = UNKNOWN) -> tuple[int, int]:
    """The rows of `u` and of `y` in a body, found without unpacking any lists of rows. A malformed body has none."""
    if any(rows := _count_nested_rows(packed)):
        return rows
    try:
        u, y, *_ = decode_samples(packed, widths)
    except MessageError:
        return 0, 0
    return 0 if u is None else len(u), 0 if y is None else len(y)


def _count_nested_rows(packed: bytes) -> tuple[int, int]:
    """No rows, unless every side is a list of rows."""
    rows = {"u": 0, "y": 0}
    reader = msgpack.Unpacker(read_size=len(packed), max_buffer_size=len(packed), max_array_len=0, max_map_len=0)
    try:
        reader.feed(packed)
        for _ in range(min(reader.read_map_header(), _KEYS_SEARCHED)):
            key = as_text(reader.unpack())
            if key not in ("u", "y"):
                reader.skip()
                continue
            # The header is read on its own, since skipping a list whole is many times faster than row by row.
            start, header = reader.tell(), msgpack.Unpacker(read_size=_HEADER_BYTES)
            header.feed(packed[start : start + _HEADER_BYTES])
            rows[key] = header.read_array_header()
            if rows[key] and packed[start + header.tell()] not in _LIST_MARKS:
                return 0, 0
            reader.skip()
    except (ValueError, IndexError, msgpack.UnpackException):
        return 0, 0
    return (rows["u"], rows["y"]) if max(rows.values()) <= MAX_ROWS else (0, 0)


def _rows(rows: Any, key: str) -> Array | None:
    if rows is None or rows == []:
        return None
    if type(rows) is not list:
        raise MessageError(f"{key} is {describe(rows)}; send a list of rows, one per sample")
    if set(map(type, rows)) != {list} or len(set(map(len, rows))) != 1:
        raise MessageError(f"the rows of {key} are not lists of one length; send every channel, with nil if missing")
    channels = len(rows[0])
    if channels > MAX_CHANNELS:
        raise MessageError(f"{key} has {channels} channels; send at most {MAX_CHANNELS}, with one row per sample")
    readings = list(chain.from_iterable(rows))
    if not _READING_TYPES.issuperset(map(type, readings)):  # numpy alone would read "1.5" as a number
        wrong = next(reading for reading in readings if type(reading) not in _READING_TYPES)
        raise MessageError(f"{key} holds {describe(wrong)}; send numbers, or nil for a missing reading")
    return np.array(readings, np.float64).reshape(len(rows), channels) if channels else None


def _dither(rows: Any, u: Array | None) -> Array | None:
    dither = _rows(rows, "dither")
    if dither is None:
        return None
    if u is None:
        raise MessageError("the message has dither but no u; send dither in the message that has the inputs")
    if dither.shape != u.shape:
        sizes = (" x ".join(map(str, table.shape)) for table in (dither, u))
        raise MessageError("dither is {} and u is {}; send the same rows and channels, with 0 for none".format(*sizes))
    return dither


def _period(dt: Any) -> float | None:
    if dt is None:
        return None
    if type(dt) not in (float, int) or not 0 < dt < math.inf:
        raise MessageError(f"dt is {describe(dt)}; send the seconds per sample, a positive number")
    return float(dt)


def _period_error(error: Any, dt: float | None) -> float | None:
    if error is None:
        return None
    if type(error) not in (float, int) or not 0 <= error <= _MOST_DT_ERROR * (dt or 0):
        raise MessageError(f"dt_error is {describe(error)}; send it with dt, in seconds, up to 5 % of dt")
    return float(error)


def _index(seq: Any) -> int | None:
    if seq is None:
        return None
    # MATLAB and JavaScript count in floats.
    if type(seq) not in (int, float) or not 0 <= seq < _SEQ_LIMIT or seq % 1:
        raise MessageError(f"seq is {describe(seq)}; send the index of the first row, a whole number from 0 to 2^53")
    return int(seq)


def _time(t: Any) -> float | None:
    if t is None:
        return None
    if type(t) not in (float, int) or not math.isfinite(t):
        raise MessageError(f"t is {describe(t)}; send the time of the first row, a finite number of seconds")
    return float(t)


def _run(run: Any) -> str | None:
    if run is None:
        return None
    if type(run) not in (str, int, float):
        raise MessageError(f"run is {describe(run)}; send text that changes when the sender restarts")
    _check_length([str(run)], "run")
    return str(run)


def _names(given: Any, key: str, rows: Array | None) -> list[str] | None:
    if given is None:
        return None
    names = list(map(as_text, given if type(given) is list else [given] if given else []))
    if not {str}.issuperset(map(type, names)) or len(set(names)) < len(names):
        raise MessageError(f"{key} is not a list of distinct names; send one text for each channel")
    if rows is not None and len(names) != rows.shape[1]:
        raise MessageError(f"{key} has {len(names)} names for {rows.shape[1]} channels; send one for each")
    if len(names) > MAX_CHANNELS:
        raise MessageError(f"{key} has {len(names)} names; a rig has at most {MAX_CHANNELS}")
    _check_length(names, key)
    return names


def _units(units: Any) -> dict[str, str] | None:
    if units is None or units == []:  # MATLAB has one empty value for every type
        return None
    if type(units) is dict:
        units = {as_text(name): as_text(unit) for name, unit in units.items()}
    if type(units) is not dict or not {str}.issuperset(map(type, chain(units, units.values()))):
        raise MessageError("units is not a map of texts; send a map from channel name to unit")
    _check_length(chain(units, units.values()), "units")
    return units


def _check_length(texts: Iterable[str], key: str) -> None:
    for text in texts:
        if len(text) > _MAX_TEXT:
            raise MessageError(f"{key} has a text of {len(text)} characters; send at most {_MAX_TEXT}")
