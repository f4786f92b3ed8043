"""Named arrays as channels: what NPZ, MAT and HDF5 files have in common."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.names import distinct, dither_name, folded, is_time, split_unit
from streamid.formats.rates import agreed, period_among, stated_period
from streamid.formats.recording import Channel, Clock, Hints, Recording, listed
from streamid.formats.roles import named_role, only_rises
from streamid.formats.time_channels import is_ignored, with_period, with_time
from streamid.formats.timeline import stamped

# These outrank a time vector. Other words for a rate may be a solver's or a converter's, and count only without one.
_PLAIN_RATES = re.compile(
    r"(?:time )?(?:dt|ts|sample (?:time|period|rate)|fs|rate|fsample|srate|samplerate|sampling (?:rate|frequency))"
)
_STREAM_FIELDS = ("seq", "run")
_DATA_FIELD = re.compile(r"data|values?|samples|signals?(?:\{\d+\})?")
_NAME_FIELDS = ("name", "label", "long name", "title", "names", "labels", "channel names", "channels", "columns")
_UNIT_FIELDS = ("unit", "units", "unit string")
_START_FIELDS = ("t0", "start", "tstart", "start time", "starttime", "starting time", "start value")
_OPAQUE_FIELDS = {"s2", "_Class"}


def flattened(value: Any, name: str = "", separator: str = ".") -> Iterator[tuple[str, Any]]:
    """Every array in nested structs, cells and records, by its path."""
    fields = isinstance(value, np.ndarray) and value.dtype.names
    if fields and not _OPAQUE_FIELDS & set(fields):
        value = {field: value[field][()] for field in fields}
    if isinstance(value, Mapping):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from flattened(inner, f"{name}{separator}{key}" if name else key, separator)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        if all(np.isscalar(each) or (isinstance(each, np.ndarray) and not each.size) for each in value):
            yield name, np.array([each if np.isscalar(each) else "" for each in value])
        else:
            for place, inner in enumerate(value, 1):
                yield from flattened(inner, name if len(value) == 1 else f"{name}{{{place}}}", separator)
    else:
        yield name, np.squeeze(value)


def recording_of(
    kind: str, variables: Mapping[str, Any], hints: Hints, notes: list[str], separator: str = "."
) -> Recording:
    """The channels among `flattened` variables."""
    tree = _Tree(_with_dates_as_seconds(variables, separator), separator)
    channels = with_time(_channels(tree, hints, notes), hints, notes)
    scalars = {name: value.item() for name, value in variables.items() if value.size == 1 and value.dtype.kind in "fiu"}
    lone = {name: f"{value:g}" for name, value in scalars.items() if value > 0}
    return Recording(kind, with_period(channels, tree.period_within(""), notes), notes, lone)


def _with_dates_as_seconds(variables: Mapping[str, Any], separator: str) -> dict[str, Any]:
    plain = dict(variables)
    for name, value in variables.items():
        if value.dtype.kind in "mM" and value.ndim == 1 and value.size:
            plain[name] = (value - value[0]) / np.timedelta64(1, "s")
            plain[f"{name}{separator}unit"] = np.array("s")
    return plain


class _Tree:
    """Variables by path, and what those around one say of it."""

    def __init__(self, variables: Mapping[str, Any], separator: str) -> None:
        self.variables, self._separator = variables, separator
        self.known = {folded(self.leaf(name)): value for name, value in reversed(list(variables.items()))}
        self._fields: dict[str, dict[str, Any]] = {}
        self.vectors: dict[int, list[str]] = {}  # their folded stems, by length
        for name, value in variables.items():
            if value.ndim == 1:
                self.vectors.setdefault(len(value), []).append(folded(self.stem(name)))
            self._fields.setdefault(self.parent(name), {})[folded(self.leaf(name))] = value

    def leaf(self, name: str) -> str:
        return name.rpartition(self._separator)[2]

    def parent(self, name: str) -> str:
        return name.rpartition(self._separator)[0]

    def stem(self, name: str) -> str:
        """The part of a path that names its signal: ``force`` in ``rig.force.signals.values``."""
        while self._is_data_field(name):
            name = self.parent(name)
        return self.leaf(name)

    def beside(self, name: str) -> dict[str, Any]:
        """The fields of the struct or group that holds `name`, by their folded names."""
        return self._fields.get(self.parent(name), {})

    def texts(self, name: str, keys: tuple[str, ...]) -> list[str]:
        """What the attributes of `name`, or the other fields of a struct that holds only it, have under a key."""
        fields = self._describing(name)
        return next((found for key in keys if any(found := _texts(fields.get(key)))), [])

    def _is_data_field(self, name: str) -> bool:
        return bool(self.parent(name) and _DATA_FIELD.fullmatch(folded(self.leaf(name))))

    def _describing(self, name: str) -> dict[str, Any]:
        return (self.beside(name) if self._is_data_field(name) else {}) | self._fields.get(name, {})

    def time_unit(self, name: str) -> str:
        """Of a time, a period or a rate: from its attributes, or from a field such as ``dt_unit`` beside it."""
        keys = [f"{folded(self.leaf(name))} {word}" for word in ("unit", "units")]
        beside = [text for key in keys for text in _texts(self.beside(name).get(key))]
        return "".join((self.texts(name, _UNIT_FIELDS) + beside)[:1])

    def period_within(self, scope: str, *, plain: bool = False) -> float | None:
        """The period on which the single values in `scope`, at any depth, agree."""
        periods = [
            stated_period(self.leaf(name), value.item(), self.time_unit(name))
            for name, value in self.variables.items()
            if value.size == 1 and value.dtype.kind in ("fiu" if plain else "fiuU")
            if name.startswith(scope and scope + self._separator)
            if not plain or _PLAIN_RATES.fullmatch(folded(self.leaf(name)))
        ]
        return agreed(period for period in periods if period)

    def own_period(self, name: str) -> float | None:
        """From the attributes of `name`, or else from the fields beside it."""
        for scope in filter(None, (name, self.parent(name))):
            fields = self._fields.get(scope, {})
            single = {key: value.item() for key, value in fields.items() if value.size == 1}
            units = {key: single.get(f"{key} unit", single.get(f"{key} units")) for key in single}
            if period := period_among({f"{key} [{units[key]}]" if units[key] else key: single[key] for key in single}):
                return period
        return None

    def own_start(self, name: str) -> float | None:
        """The second at which `name` begins, by its attributes or the fields of a struct that holds only it."""
        fields = self._describing(name)
        starts = (fields[key] for key in _START_FIELDS if key in fields)
        return next((float(each.item()) for each in starts if each.size == 1 and _is_finite(each)), None)

    def time_for(self, name: str, times: list[str]) -> str | None:
        """The nearest of `times` that is as long as `name`."""
        fitting = [time for time in times if len(self.variables[time]) in self.variables[name].shape]
        beside = [
            time for time in fitting if self.parent(time) and name.startswith(self.parent(time) + self._separator)
        ]
        return max(beside, key=lambda time: len(self.parent(time))) if beside else next(iter(fitting), None)


def _channels(tree: _Tree, hints: Hints, notes: list[str]) -> list[Channel]:
    signals = _signals(tree, notes)
    times = [
        name
        for name, value in signals.items()
        if value.ndim == 1 and is_time(split_unit(tree.leaf(name))[0]) and np.mean(np.diff(value) >= 0) > 0.75
    ]
    outputs = [value for name, value in signals.items() if tree.leaf(name).lower() == "y"]
    rows = len(signals[times[0]]) if times else max(outputs[0].shape) if len(outputs) == 1 else None
    # Numbered as `inspect` shows them: what only --time brings in comes last.
    others = [name for name, value in signals.items() if rows is not None and rows not in value.shape]
    names = [name for name in signals if name not in others + times[:1]]
    names.sort(key=lambda name: {"u": 0, "y": 1}.get(tree.leaf(name).lower(), 2))
    if hints.time is None:
        for name in others:
            if tree.leaf(name).lower() in ("u", "y"):
                raise DataError(f"{name} has {max(signals[name].shape)} samples, not {rows}; save equally long arrays")
        if untimed := [name for name in others if tree.time_for(name, times) is None]:
            notes.append(f"left out, as not {rows} samples long: {listed(untimed, 8)}")
        names += [name for name in others if name not in untimed and name not in times]
    else:
        names += sorted(others, key=lambda name: name in times or tree.time_for(name, times) is None) + times[:1]

    dt, clocks = tree.period_within("", plain=True), dict[object, Clock]()
    starts = {name: tree.own_start(name) for name in names}
    stated = {start for start in starts.values() if start is not None}
    found: list[Channel] = []
    for name in names:
        table = signals[name].reshape(len(signals[name]), -1)
        time = tree.time_for(name, times)
        length = len(signals[time]) if time else rows if rows in table.shape else max(table.shape)
        table = table if len(table) == length else table.T
        key = (time, dt) if time and hints.time is None else (None, dt or tree.own_period(name))
        if (key, length) not in clocks:
            clock = Clock(key[1]) if key[0] is None else _stamped(tree, key[0], dt, hints, notes)
            clocks[key, length] = _with_stream_fields(clock, tree.known, rows) if length == rows else clock
        clock = clocks[key, length]
        if len(stated) > 1 and not is_ignored(hints) and clock.dt and clock.stamps is None:
            clock = replace(clock, start=min(stated) if starts[name] is None else starts[name])
        found += _columns(tree, name, table, clock, found)
    listed_units = _texts(tree.known.get("units"))
    fits = len(listed_units) in (len(found), sum(each.role in ("input", "output") for each in found))
    units = dict(enumerate(listed_units if fits else []))
    return [
        replace(each, number=place + 1, name=name, unit=each.unit or units.get(place, ""))
        for place, (each, name) in enumerate(zip(found, distinct([each.name for each in found]), strict=True))
    ]


def _signals(tree: _Tree, notes: list[str]) -> dict[str, Array]:
    arrays = {name: value for name, value in tree.variables.items() if value.size > 1 and value.dtype.kind in "fiubc"}
    if others := [name for name, value in arrays.items() if value.dtype.kind == "c" or value.ndim > 2]:
        notes.append(f"left out, as complex or of more than two dimensions: {listed(others, 8)}")
    return {
        name: value.astype(float)
        for name, value in arrays.items()
        if name not in others and tree.leaf(name) not in _STREAM_FIELDS
    }


def _stamped(tree: _Tree, time: str, dt: float | None, hints: Hints, notes: list[str]) -> Clock:
    if not np.isfinite(stamps := tree.variables[time].astype(float)).all():
        raise DataError(f"{time} has missing times; mend it, or give --time none --rate HZ")
    if dt:
        return Clock(dt, stamps, unit=None)
    name, unit = split_unit(tree.leaf(time))
    return stamped(stamps, name, unit or tree.time_unit(time), hints, notes)


def _with_stream_fields(clock: Clock, known: Mapping[str, Any], rows: int) -> Clock:
    """Adds the sample numbers and run labels of a recorded stream."""
    if np.shape(known.get("run", 0)) == (rows,):
        clock = replace(clock, restarts=np.flatnonzero(known["run"][1:] != known["run"][:-1]) + 1)
    if np.shape(known.get("seq", 0)) == (rows,) and (clock.dt or clock.stamps is None):
        clock = replace(clock, stamps=known["seq"].astype(float), counted=True)
    return clock


def _columns(tree: _Tree, name: str, table: Array, clock: Clock, before: list[Channel]) -> list[Channel]:
    """The channels in one variable, not yet numbered."""
    width, stem = table.shape[1], tree.stem(name)
    own, units = tree.texts(name, _NAME_FIELDS), tree.texts(name, _UNIT_FIELDS)
    # A matrix y is never one axis of three.
    role = named_role(stem, tree.vectors.get(len(table), []) if width == 1 else [])
    if stem.partition("{")[0] in ("X", "Y") and stem != tree.leaf(name):  # dSPACE's time, and its channels
        role = "time" if stem[0] == "X" and only_rises(table[:, 0]) else ""
    whole = bool(role) and tree.leaf(name).lower() in ("u", "y")
    labels = _texts(tree.known.get(f"{role}s")) if whole else []
    if labels and len(labels) != width:
        raise DataError(f"{role}s has {len(labels)} names for {width} channels; save one name for each")
    labels = labels or (own if len(own) == width else [])
    if not labels and (whole or width > 1):
        nearest = tree.known | tree.beside(name)
        labels = _texts(nearest.get("label", nearest.get("names")))
    paths = [f"{stem if whole else name}{place}" for place in range(1, width + 1)] if whole or width > 1 else [name]
    inputs = [each.name for each in before if each.role == "input"]
    if tree.leaf(name).lower() == "dither" and len(inputs) == width:
        labels = [dither_name(label) for label in inputs]
    if len(labels) == width:
        names, aliases = labels, paths
    else:
        names, aliases = paths, [stem] if width == 1 else [f"{stem}{place}" for place in range(1, width + 1)]
    units = units * width if len(units) == 1 else units if len(units) == width else [""] * width
    return [Channel(0, names[at], table[:, at], clock, units[at], role, aliases[at]) for at in range(width)]


def _is_finite(value: Any) -> bool:
    return value.dtype.kind in "fiu" and bool(np.isfinite(value).all())


def _texts(value: Any) -> list[str]:
    is_text = value is not None and value.dtype.kind in "US"
    return [text.strip() for text in value.astype(str).ravel().tolist()] if is_text else []
