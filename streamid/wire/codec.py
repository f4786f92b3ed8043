"""Maps to msgpack and back: the body of every message, request and answer."""

import math
import re
from collections.abc import Mapping
from typing import Any

import msgpack

from streamid.errors import MessageError

VERSION = 1
MAX_BYTES = 16 * 2**20  # half an hour of a 250 Hz rig with four channels
_MAX_KEYS = 4096

# A float64 with every exponent bit set. Other bytes can match by chance, which costs only a second pass.
_NOT_FINITE = re.compile(rb"\xcb[\x7f\xff][\xf0-\xff]")


def encode(body: Mapping[str, Any]) -> bytes:
    """`body` with the protocol's version, as msgpack in which nil stands for each NaN and infinity."""
    versioned = {"v": VERSION, **body}
    packed: bytes = msgpack.packb(versioned, default=_plain)
    if _NOT_FINITE.search(packed):
        packed = msgpack.packb(_finite(msgpack.unpackb(packed)))
    return packed


def decode(packed: bytes) -> dict[str, Any]:
    """The map in `packed`, or a MessageError with the cause."""
    if len(packed) > MAX_BYTES:
        raise MessageError(f"the body has {len(packed)} bytes; send at most {MAX_BYTES} in one message")
    try:
        # Lists and strings are limited by the size of the body, so a false length cannot claim memory.
        body = msgpack.unpackb(packed, max_map_len=min(_MAX_KEYS, len(packed)))
    except (ValueError, msgpack.UnpackException) as error:
        cause = "it looks like JSON" if packed.startswith(b'{"') else str(error) or type(error).__name__
        raise MessageError(f"the body is not valid msgpack ({cause}); send one msgpack map") from None
    if type(body) is not dict:
        raise MessageError(f"the body is {describe(body)}; send one msgpack map")
    if body.get("v", VERSION) != VERSION:
        raise MessageError(f"v is {describe(body['v'])}; this streamid speaks version {VERSION} of the protocol")
    return body


def describe(value: object) -> str:
    """A received value in a few words, however large or deep it is."""
    if isinstance(value, str):
        return repr(value[:40])
    if isinstance(value, int | float):
        return repr(value)
    return {list: "a list", dict: "a map", type(None): "nil"}.get(type(value), "binary data")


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
