"""Rows of binary numbers: whole in packets, or in a stream of bytes with a mark before each."""

import re
from collections.abc import Iterator

import numpy as np

from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.sources.arrivals import Arrival, Heading, Remark, Rows, Unreadable

_TYPES = [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")] + ["float32", "float64"]
_OTHER_NAMES = {"single": "float32", "double": "float64", "pad": "uint8"}
_MOST_FIELDS = 1024
_WILD = 1e15  # no reading is larger, or smaller by as much, but swapped bytes give any exponent
_LONGEST_SEARCH = 4096  # bytes without a frame, after which that is told


class Packing:
    """The types in a row, from words such as ``uint16,2xpad,3xfloat32``."""

    def __init__(self, words: str, byte_order: str) -> None:
        types: list[str] = []
        for word in words.lower().split(","):
            match = re.fullmatch(r"\s*(?:([1-9]\d{0,3})\s*x\s*)?(\w+)\s*", word)
            if match is None or _OTHER_NAMES.get(match[2], match[2]) not in _TYPES:
                raise ConfigError(
                    f"--packed has {word!r}; give a row's types, such as 6xfloat64 or uint16,3xint16, "
                    f"from {', '.join(_TYPES)} and pad"
                )
            types += [match[2]] * int(match[1] or 1)
        self._read = [at for at, name in enumerate(types) if name != "pad"]
        if not self._read or len(types) > _MOST_FIELDS:
            raise ConfigError(f"--packed is {words!r}; give from 1 to {_MOST_FIELDS} numbers in a row")
        order = {"little": "<", "big": ">"}[byte_order]
        fields = [np.dtype(_OTHER_NAMES.get(name, name)).newbyteorder(order) for name in types]  # type: ignore[arg-type]
        self._row = np.dtype([("", field) for field in fields])
        self._other_order = "big" if byte_order == "little" else "little"
        self._rows_to_doubt = 100  # of the first, in which a wrong byte order is looked for
        self.size = self._row.itemsize
        self.headings = (Heading(),) * len(self._read)

    def rows(self, data: bytes, arrived: float, *, packet: bool, by_column: bool = False) -> Iterator[Arrival]:
        """The rows in `data`, which holds a whole number of them."""
        values = self._unpacked(data, by_column)
        if self._rows_to_doubt > 0:
            self._rows_to_doubt -= len(values)
            if _wildness(values) > 0.25 and not _wildness(self._unpacked(data, by_column, swapped=True)):
                self._rows_to_doubt = 0
                yield Remark(f"these numbers make more sense with --byte-order {self._other_order}")
        yield Rows(values, self.headings, arrived, packet)

    def _unpacked(self, data: bytes, by_column: bool, *, swapped: bool = False) -> Array:
        count, columns = len(data) // self.size, []
        with np.errstate(invalid="ignore"):  # any bytes may come, a signalling NaN's among them
            for at in self._read:
                field, offset = self._row.fields[f"f{at}"][:2]  # type: ignore[index]
                start, stride = (offset * count, field.itemsize) if by_column else (offset, self.size)
                column = np.ndarray(count, field.newbyteorder() if swapped else field, data, start, (stride,))
                columns.append(column.astype(np.float64))
        return np.column_stack(columns)


def _wildness(values: Array) -> float:
    size = abs(values)
    return float(np.mean((size > _WILD) | ((size > 0) & (size < 1 / _WILD))))


def sync_bytes(text: str) -> bytes:
    """The bytes that ``--sync`` gives."""
    try:
        if mark := bytes.fromhex(re.sub(r"(?i)0x|[,:]", "", text)):
            return mark
    except ValueError:
        pass
    raise ConfigError(f"--sync is {text!r}; give the bytes before each row in hexadecimal, such as AA55")


class PackedFrames:
    """A StreamDecoder of rows that each follow the bytes `sync`.

    Those bytes also occur among the readings, and a frame may have lost some of its own. So a frame counts only once
    the next mark, or silence, has come just where it ends.
    """

    def __init__(self, packing: Packing, sync: bytes) -> None:
        self._packing, self._sync, self._size = packing, sync, len(sync) + packing.size
        self.begin(aligned=True)

    def begin(self, *, aligned: bool) -> None:
        self._rest, self._skipped, self._arrived = b"", 0, 0.0
        self._in_step = False  # before the first frame, what is skipped is a greeting and no loss

    def take(self, data: bytes, arrived: float) -> Iterator[Arrival]:
        self._arrived = arrived if data else self._arrived
        sync, size, buffer, at = self._sync, self._size, self._rest + data, 0
        rows: list[bytes] = []
        while (left := len(buffer) - at) >= size + len(sync) or (left == size and not data):
            if buffer.startswith(sync, at) and (left == size or buffer.startswith(sync, at + size)):
                if self._skipped:
                    yield from self._rows(rows)
                    yield self._skip()
                    rows = []
                rows.append(buffer[at + len(sync) : at + size])
                at, self._in_step = at + size, True
            else:
                mark = buffer.find(sync, at + 1)
                skip = (len(buffer) - len(sync) + 1 if mark < 0 else mark) - at
                at, self._skipped = at + skip, self._skipped + skip
        self._rest = buffer[at:]
        yield from self._rows(rows)
        if self._skipped > _LONGEST_SEARCH:
            yield self._skip("; check --sync, --packed and the baud rate")

    def finish(self) -> Iterator[Arrival]:
        yield from self.take(b"", self._arrived)
        if self._skipped:
            yield self._skip()

    def _rows(self, rows: list[bytes]) -> Iterator[Arrival]:
        if rows:
            yield from self._packing.rows(b"".join(rows), self._arrived, packet=False)

    def _skip(self, remedy: str = "") -> Unreadable:
        skipped, self._skipped = self._skipped, 0
        return Unreadable(
            f"{skipped} byte(s) are no frame of {self._sync.hex().upper()} and {self._packing.size} bytes{remedy}",
            max(1, round(skipped / self._size)) if self._in_step else 0,
        )
