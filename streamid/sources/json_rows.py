"""Rows from JSON or msgpack that is no samples message: objects and lists, as sensor nodes send them."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamid import wire
from streamid.arrays import Array
from streamid.config.feed import FeedTable
from streamid.errors import MessageError
from streamid.formats.names import folded, is_time, split_unit
from streamid.formats.text.dates import is_stamp, seconds
from streamid.formats.text.numbers import is_number
from streamid.sources.arrivals import Heading
from streamid.wire.samples import MAX_CHANNELS

Table = tuple[Array, tuple[Heading, ...]]

_FEW = 8  # numbers; a batch is seldom so small, or a rig so wide
_DEEPEST = 4  # objects within objects
_AXIS = re.compile(r".*[xyz\d]")


class JsonRows:
    """Reads one sender's packets alike."""

    def __init__(self, settings: FeedTable) -> None:
        self._settings = settings
        self._keys: dict[str, int] = {}  # with the order in which they first came
        self._first_stamps: dict[str, str] = {}
        self._batched = settings.by_column  # a list holds one channel's readings

    def table(self, value: dict[str, Any] | list[Any]) -> Table:
        """The rows of a packet, and what is known of their columns."""
        if isinstance(value, dict):
            fields = dict(_leaves(value))
            wrapped = [
                each for each in fields.values() if type(each) is list and each and type(each[0]) in (list, dict)
            ]
            return self.table(wrapped[0]) if len(wrapped) == 1 else self._of_objects(self._objects_in(fields))
        if value and all(isinstance(row, dict) for row in value):
            return self._of_objects([self._sample(dict(_leaves(row))) for row in value])
        if value and not isinstance(value[0], list):
            value = self._rows_of_flat(value)
        rows = wire.samples_from({"y": value}).y
        assert rows is not None
        return rows, (Heading(),) * rows.shape[1]

    def _rows_of_flat(self, numbers: list[Any]) -> list[list[Any]]:
        settings = self._settings
        if self._batched:
            return [[number] for number in numbers]
        chosen = (settings.inputs, settings.counter, settings.time)
        several = any(each is not None and folded(str(each)) != "none" for each in chosen)
        if len(numbers) <= _FEW or several or len(settings.names or []) > 1:
            return [numbers]
        raise _doubt(len(numbers))

    def _objects_in(self, fields: dict[str, Any]) -> list[dict[str, Any]]:
        """The rows of an object. Its lists are columns, as in ``{"ax": [0.1, 0.2], "battery": 3}``, or else vectors."""
        lists = {
            key: value for key, value in fields.items() if type(value) is list and value and type(value[0]) is not str
        }
        sizes = set(map(len, lists.values()))
        if not lists:
            return [fields]
        if not self._batched and sizes != {1}:
            axes = len(lists) > 1 and all(_AXIS.fullmatch(key.lower()) for key in lists)
            may_be_vectors = max(sizes) <= _FEW and not axes and (3 in sizes or len(lists) == 1)
            if len(self._settings.names or []) > len(lists) or (may_be_vectors and len(sizes) > 1):
                return [self._sample(fields)]
            if may_be_vectors:
                raise _doubt(max(sizes))
            self._batched = len(sizes) == 1
        if len(sizes) > 1:
            raise MessageError("its lists differ in length; send as many readings of each channel")
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]

    @staticmethod
    def _sample(fields: dict[str, Any]) -> dict[str, Any]:
        """With a key for each number of a list."""
        sample: dict[str, Any] = {}
        for key, value in fields.items():
            parts = enumerate(value, 1) if type(value) is list else [("", value)]
            sample |= {f"{key}{place}": each for place, each in parts}
        return sample

    def _of_objects(self, objects: list[dict[str, Any]]) -> Table:
        """Rows such as ``{"n": 7, "ax": 0.1}``, whose keys are the columns."""
        keys = [key for key, value in objects[0].items() if _is_reading(key, value)]
        if not keys or len(self._keys.keys() | keys) > MAX_CHANNELS:
            raise MessageError(f"it has neither u nor y, nor 1 to {MAX_CHANNELS} keys that hold numbers")
        keys.sort(key={key: self._keys.setdefault(key, len(self._keys)) for key in keys}.__getitem__)
        values = [[self._number(key, each.get(key)) for key in keys] for each in objects]
        headings = (Heading(*split_unit(key), "time" * (key in self._first_stamps)) for key in keys)
        return np.array(values), tuple(headings)

    def _number(self, key: str, value: Any) -> float:
        if not isinstance(value, str):
            return math.nan if (number := wire.number(value)) is None else number
        try:
            if is_stamp(value):
                return float(np.diff(seconds([self._first_stamps.setdefault(key, value), value]))[0])
            return float(value)
        except ValueError:
            return math.nan


def _leaves(fields: dict[str, Any], depth: int = 0) -> Iterator[tuple[str, Any]]:
    """With ``{"acc": {"x": 1}}`` as ``acc.x``."""
    for key, value in fields.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from ((f"{key}.{inner}", leaf) for inner, leaf in _leaves(value, depth + 1))
        else:
            yield str(key), value


def _is_reading(key: str, value: Any) -> bool:
    """Text is one if it is a time, or has decimals as a node's name or number does not."""
    if isinstance(value, str):
        return ("." in value and is_number(value)) or (is_time(key) and is_stamp(value))
    return value is None or isinstance(value, int | float)


def _doubt(length: int) -> MessageError:
    return MessageError(
        f"a list of {length} numbers may be one sample of {length} channels or {length} samples of one; "
        "give --names with a name for each number in a packet, or else --by-column"
    )
