"""What a datagram or an MQTT message holds: packed rows, text rows, JSON, or a samples message."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamid import wire
from streamid.arrays import channel_names
from streamid.config.feed import FeedTable
from streamid.errors import MessageError
from streamid.formats.names import dither_name
from streamid.ingest.opening import Opening, Ruling
from streamid.sources.arrivals import Arrival, Heading, Rows, Unreadable
from streamid.sources.json_rows import JsonRows
from streamid.sources.packed import Packing
from streamid.sources.text import TextRows

_MSGPACK_MAPS = frozenset({*range(0x80, 0x90), 0xDE, 0xDF})  # first bytes, with which no UTF-8 row begins


class Packets:
    """Turns one sender's whole packets into rows."""

    def __init__(self, settings: FeedTable) -> None:
        self._packing = None if settings.packed is None else Packing(settings.packed, settings.byte_order)
        self._header, self._by_column = settings.header, settings.by_column
        self._text = TextRows(settings.decimal, settings.encoding, packets=True)
        self._messages = _SampleMessages()
        self._json = JsonRows(settings)

    def take(self, data: bytes, arrived: float) -> Iterator[Arrival]:
        body = data[self._header :]
        try:
            if len(body) > wire.MAX_BYTES:
                raise MessageError(f"it is too long; send at most {wire.MAX_BYTES} bytes")
            if self._packing is not None:
                yield from self._packed(self._packing, body, arrived)
            elif body[:1] and body[0] in _MSGPACK_MAPS:
                yield from self._of_map(wire.decode(body), arrived)
            elif body.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[")):
                yield from self._of_json(body, arrived)
            elif b"\0" in body.rstrip(b"\0"):
                raise MessageError("it is not text; say how it is packed with --packed")
            else:
                yield from self._text.take(body, arrived)
        except MessageError as error:
            yield Unreadable(f"a packet of {len(data)} bytes: {error}")

    def finish(self) -> Iterator[Arrival]:
        yield from self._text.finish()
        yield from self._messages.finish()

    def _packed(self, packing: Packing, body: bytes, arrived: float) -> Iterator[Arrival]:
        if not body or len(body) % packing.size:
            raise MessageError(f"that is no whole number of rows of {packing.size} bytes; check --packed and --header")
        return packing.rows(body, arrived, packet=True, by_column=self._by_column)

    def _of_json(self, body: bytes, arrived: float) -> Iterator[Arrival]:
        try:
            value = json.loads(wire.as_text(body).strip("\ufeff\0"), parse_int=_json_integer)
        except (ValueError, RecursionError) as error:
            raise MessageError(f"it is not valid JSON ({error})") from None
        if isinstance(value, dict):
            yield from self._of_map(wire.versioned(value) if _is_message(value) else value, arrived)
        else:
            yield self._rows(value, arrived)

    def _of_map(self, fields: dict[str, Any], arrived: float) -> Iterator[Arrival]:
        if _is_message(fields):
            yield from self._messages.take(fields, arrived)
        else:
            yield self._rows(fields, arrived)

    def _rows(self, value: dict[str, Any] | list[Any], arrived: float) -> Rows:
        return Rows(*self._json.table(value), arrived, packet=True)


def _json_integer(digits: str) -> float:
    return int(digits) if len(digits) < 20 else float(digits)  # as in msgpack, no integer overflows a float


def _is_message(fields: dict[str, Any]) -> bool:
    """An accelerometer's ``{"x": 1, "y": 2, "z": 3}`` is none."""
    readings = {key for key, value in fields.items() if isinstance(value, int | float)}
    sides = [fields[key] for key in "uy" if key in fields]
    if "u" not in fields and fields.keys() & {"x", "z"}:
        return False
    return bool(sides) and (list in map(type, sides) or readings <= {"v", *wire.Samples._fields})


class _SampleMessages:
    """Messages of the protocol, as rows of inputs, outputs and dither."""

    def __init__(self) -> None:
        self._widths: wire.Widths = (None, None)
        self._openings: dict[bool, Opening[tuple[dict[str, Any], float]]] = {False: Opening(), True: Opening()}
        self._headings: dict[tuple[int, int], tuple[Heading, ...]] = {}  # a sender may give names only now and then

    def take(self, fields: dict[str, Any], arrived: float) -> Iterator[Arrival]:
        doubt, seq = wire.doubtful_length(fields, self._widths), wire.number(fields.get("seq"))
        return self._follow(self._openings[bool(fields.get("y"))].take((fields, arrived), doubt, seq))

    def finish(self) -> Iterator[Arrival]:
        for opening in self._openings.values():
            yield from self._follow(opening.release())

    def _follow(self, rulings: list[Ruling[tuple[dict[str, Any], float]]]) -> Iterator[Arrival]:
        for (fields, arrived), refusal in rulings:
            try:
                if refusal is not None:
                    raise MessageError(refusal)
                yield self._rows(wire.samples_from(fields, self._widths), arrived)
            except MessageError as error:
                yield Unreadable(f"a samples message: {error}")

    def _rows(self, samples: wire.Samples, arrived: float) -> Rows:
        u, y = (np.empty((samples.rows, 0)) if side is None else side for side in (samples.u, samples.y))
        widths = u.shape[1], y.shape[1]
        self._widths = self._widths[0] or widths[0] or None, self._widths[1] or widths[1] or None
        if widths not in self._headings:
            self._headings[widths] = _headings(samples, *widths)
        dither = np.full(u.shape, np.nan) if samples.dither is None else samples.dither
        return Rows(np.hstack([u, y, dither]), self._headings[widths], arrived, True, samples.dt, samples)


def _headings(samples: wire.Samples, inputs: int, outputs: int) -> tuple[Heading, ...]:
    units = samples.units or {}
    u = (samples.inputs or channel_names(None, "inputs", inputs))[:inputs]
    y = (samples.outputs or channel_names(None, "outputs", outputs))[:outputs]
    return (
        *(Heading(name, units.get(name, ""), "input") for name in u),
        *(Heading(name, units.get(name, ""), "output") for name in y),
        *(Heading(dither_name(name), units.get(name, ""), "dither") for name in u),
    )
