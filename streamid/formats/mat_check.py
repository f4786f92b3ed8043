"""Checks the layout of a MAT file, since scipy's reader trusts it and can crash the process on a damaged one."""

import math
import struct
import zlib
from collections.abc import Iterator

from streamid.formats.compression import most_bytes, too_large

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_CELL, _CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 4, 5, 15, 17
_COMPLEX = 0x800
_MOST_EMPTY_ENTRIES = 10**6  # of an array that holds no data, such as a struct with no fields


def check_mat(content: bytes) -> dict[str, str]:
    """Raise a ValueError if `content` is a MAT file of version 5 to 7 whose parts do not fit together.

    Returns the class of each variable that is an object, by name: scipy keeps only the last of those.
    """
    objects: dict[str, str] = {}
    room = most_bytes(len(content))
    order = "<" if content[126:_HEADER_BYTES] == b"IM" else ">"
    if 0 in content[:4] or content[124:_HEADER_BYTES][1 if content[126:127] == b"I" else 0 :][:1] != b"\x01":
        return objects  # version 4 or 7.3, which other code reads
    try:
        for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                expanded = zlib.decompressobj().decompress(data, room + 1)
                if (room := room - len(expanded)) < 0:
                    raise too_large(len(content), "save it with save -v6")
                kind, data = next(_elements(memoryview(expanded), order))
            _require(kind == _MATRIX)
            _check_matrix(data, order)
            parts = [part for _, part in _elements(data, order)]
            if parts and struct.unpack(f"{order}II", parts[0])[0] & 0xFF == _OPAQUE:
                objects[bytes(parts[1]).decode("latin-1")] = bytes(parts[3]).decode("latin-1")
    except (struct.error, zlib.error, StopIteration, IndexError, RecursionError):
        _require(False)
    return objects


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes sit in the tag itself
            _require(kind >> 16 <= 4 and kind & 0xFFFF in _PLAIN_TYPES)
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        else:
            _require(at + 8 + size <= len(data))
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(data: memoryview, order: str) -> None:
    if not data:
        return
    parts = list(_elements(data, order))
    flags = struct.unpack(f"{order}II", parts[0][1])[0]
    form, inner = flags & 0xFF, [part for kind, part in parts if kind == _MATRIX]
    _require(all(kind in _PLAIN_TYPES or kind == _MATRIX for kind, _ in parts))
    if _CELL <= form <= _LAST_NUMERIC:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        _require(len(shape) >= 2 and min(shape) >= 0)
        _require(form == _SPARSE or math.prod(shape) <= max(len(data), _MOST_EMPTY_ENTRIES))
    if _CHAR <= form <= _LAST_NUMERIC:
        tables = (3 if form == _SPARSE else 1) + bool(flags & _COMPLEX)
        _require(not inner and len(parts) == 3 + tables)
    for part in inner:
        _check_matrix(part, order)


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError("a variable's parts do not fit together")
