"""Maps to msgpack and back: the body of every message, request and answer."""

import codecs
import math
import re
from collections.abc import Callable, Mapping, Sized
from typing import Any

import msgpack

from streamid.errors import MessageError

VERSION = 1
MAX_BYTES = 16 * 2**20  # half an hour of a 250 Hz rig with four channels
MAX_ROWS = 100_000  # and the entries of any other list
_MAX_KEYS = 4096
_MAX_DEPTH = 1024  # msgpack's own

# Unpacked, one byte can take 64, so a body that is long enough to pass these limits is counted while it unpacks.
_MAX_VALUES = 2_000_000
_MAX_CONTAINERS = 250_000

# A float64 with every exponent bit set. Other bytes can match by chance, which costs only a second pass.
_NOT_FINITE = re.compile(rb"\xcb[\x7f\xff][\xf0-\xff]")

# MATLAB and LabVIEW on Windows write the µ and ° of a unit in their own code page.
_OR_WINDOWS = "streamid-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WINDOWS, _as_windows_1252)


def encode(body: Mapping[str, Any]) -> bytes:
    """`body` with the protocol's version, as msgpack in which nil stands for each NaN and infinity."""
    packed: bytes = msgpack.packb({"v": VERSION, **body}, default=_plain)
    if _NOT_FINITE.search(packed):
        packed = msgpack.packb(_finite(msgpack.unpackb(packed)))
    return packed


def decode(packed: bytes) -> dict[str, Any]:
    """The map in `packed`, or a MessageError with the cause."""
    if len(packed) > MAX_BYTES:
        raise MessageError(f"the body has {len(packed)} bytes; send at most {MAX_BYTES} in one message")
    size = len(packed)
    count = _counter() if size > _MAX_CONTAINERS else None
    try:
        # Lengths are also limited by the size of the body, so a false one cannot claim memory.
        body = msgpack.unpackb(
            packed,
            max_array_len=min(MAX_ROWS, size),
            max_map_len=min(_MAX_KEYS, size),
            unicode_errors=_OR_WINDOWS,
            list_hook=count,
            object_hook=count,
            ext_hook=_refuse_extension if count else msgpack.ExtType,
        )
    except MessageError:
        raise
    except (ValueError, msgpack.UnpackException) as error:
        raise MessageError(_explain(error, packed)) from None
    if type(body) is not dict:
        raise MessageError(f"the body is {describe(body)}; send one msgpack map")
    return versioned({as_text(key): value for key, value in body.items()} if bytes in map(type, body) else body)


def versioned(body: dict[str, Any]) -> dict[str, Any]:
    """`body`, unless it is of another version of the protocol."""
    if body.get("v", VERSION) != VERSION:
        raise MessageError(f"v is {describe(body['v'])}; this streamid speaks version {VERSION} of the protocol")
    return body


def as_text(value: Any) -> Any:
    """Binary data as text, which is how some writers send every string. Anything else stays as it is."""
    return value.decode("utf-8", _OR_WINDOWS) if type(value) is bytes else value


def describe(value: object) -> str:
    """A received value in a few words, however large or deep it is."""
    if isinstance(value, str):
        return repr(value[:40])
    if isinstance(value, int | float):
        return repr(value)
    return {list: "a list", dict: "a map", type(None): "nil"}.get(type(value), "binary data")


def _counter() -> Callable[[Sized], Sized]:
    containers = values = 0

    def count(container: Sized) -> Sized:
        nonlocal containers, values
        containers, values = containers + 1, values + len(container)
        if values > _MAX_VALUES or containers > _MAX_CONTAINERS:
            raise MessageError(
                f"the body has over {_MAX_VALUES} values or {_MAX_CONTAINERS} lists and maps; send smaller batches"
            )
        return container

    return count


def _refuse_extension(code: int, _: bytes) -> None:
    raise MessageError(f"the body holds msgpack extension type {code}; send plain lists of numbers")


def _explain(error: Exception, packed: bytes) -> str:
    cause = "it looks like JSON" if packed.startswith(b'{"') else str(error) or type(error).__name__
    if isinstance(error, msgpack.StackError):
        return f"the body is nested over {_MAX_DEPTH} deep; send one map, with u and y as lists of rows"
    if f"max_array_len({MAX_ROWS})" in cause:
        return f"a list has over {MAX_ROWS} entries; send at most {MAX_ROWS} rows in one message"
    if f"max_map_len({_MAX_KEYS})" in cause:
        return f"a map has over {_MAX_KEYS} keys; send only the keys of the protocol"
    return f"the body is not valid msgpack ({cause}); send one msgpack map"


def _plain(value: Any) -> Any:
    return value.tolist()  # numpy's arrays and scalars


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    return value


def number(value: object) -> float | None:
    """`value` if it is a finite number; a peer may have sent anything."""
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def texts(value: object) -> list[str]:
    """The texts in `value` if it is a list, and none otherwise."""
    return [each for each in value if isinstance(each, str)] if isinstance(value, list) else []
