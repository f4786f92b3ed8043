"""Files of named arrays: NumPy's NPZ and MATLAB's MAT."""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.libraries import library
from streamid.formats.mat_check import check_mat
from streamid.formats.names import distinct, dither_name, folded, is_time, role_of, split_unit
from streamid.formats.recording import Channel, Clock, Hints, Recording
from streamid.formats.timeline import stamped

_PERIODS = ("dt", "ts", "sample time", "sample period")
_RATES = ("fs", "rate", "fsample", "srate", "samplerate", "sample rate", "sampling rate", "sampling frequency")
_BOOKKEEPING = ("seq", "run")
_HDF5_MARK = b"MATLAB 7.3"


def read_npz(path: Path, hints: Hints) -> Recording:
    """The arrays of an NPZ file. Pickled objects are never loaded."""
    if not zipfile.is_zipfile(path):
        raise DataError("is not an NPZ archive; write it with numpy.savez")
    variables, notes = {}, []
    with np.load(path, allow_pickle=False) as file:
        for name in file.files:
            try:
                variables[name] = file[name]
            except ValueError:
                notes.append(f"{name} holds Python objects and is left out; save it as a plain array")
    return _recording("NPZ", variables, hints, notes)


def read_mat(path: Path, hints: Hints) -> Recording:
    """The arrays of a MAT file, those in structs and cells too."""
    with path.open("rb") as file:
        hdf5 = file.read(len(_HDF5_MARK)) == _HDF5_MARK
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB objects, which hold nothing that could be read
        if hdf5:
            return _recording("MAT v7.3", library("pymatreader", "mat").read_mat(str(path)), hints, [])
        from scipy.io import loadmat

        check_mat(path.read_bytes())
        return _recording("MAT v5", loadmat(path, simplify_cells=True), hints, [])


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _flattened(inner, f"{name}.{key}" if name else key)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        if all(np.isscalar(each) or (isinstance(each, np.ndarray) and not each.size) for each in value):
            yield name, np.array([each if np.isscalar(each) else "" for each in value])
        else:
            for place, inner in enumerate(value, 1):
                yield from _flattened(inner, name if len(value) == 1 else f"{name}{{{place}}}")
    else:
        yield name, np.squeeze(value)


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _recording(kind: str, contents: Mapping[str, Any], hints: Hints, notes: list[str]) -> Recording:
    variables = dict(_flattened(contents, ""))
    known = {folded(_leaf(name)): value for name, value in reversed(variables.items())}
    signals = {
        name: value.astype(float)
        for name, value in variables.items()
        if value.dtype.kind in "fiub" and value.ndim in (1, 2) and value.size > 1 and _leaf(name) not in _BOOKKEEPING
    }
    clock = Clock(dt=_period(variables))
    time = _time_variable(signals, hints)
    stamps = None if time is None else signals.pop(time)
    outputs = [value for name, value in signals.items() if _leaf(name).lower() == "y"]
    rows = len(stamps) if stamps is not None else max(outputs[0].shape) if len(outputs) == 1 else None
    if time is not None and stamps is not None:
        if not np.isfinite(stamps).all():
            raise DataError(f"{time} has missing times; mend it, or give --time none and --rate")
        clock = replace(clock, stamps=stamps) if clock.dt else stamped(stamps, *split_unit(_leaf(time)), hints, notes)
    if rows is not None:
        clock = _with_bookkeeping(clock, known, rows)
        others = [name for name, value in signals.items() if rows not in value.shape]
        for name in others:
            if _leaf(name).lower() in ("u", "y"):
                raise DataError(f"{name} has {max(signals[name].shape)} samples, not {rows}; save equally long arrays")
            del signals[name]
        if others:
            notes.append(f"left out, as not {rows} samples long: {', '.join(others[:8])}{', ...' * (len(others) > 8)}")
    return Recording(kind, _channels(signals, known, clock, rows), notes)


def _period(variables: Mapping[str, Any]) -> float | None:
    periods = {}
    for name, value in variables.items():
        word = folded(_leaf(name)).removeprefix("time ")
        if word in _PERIODS + _RATES and value.size == 1 and value.dtype.kind in "fiu" and 0 < value < np.inf:
            periods[name] = value.item() if word in _PERIODS else 1 / value.item()
    # Where they disagree, the time vector or the user has to say.
    found = list(periods.values())
    return float(found[0]) if found and np.allclose(found, found[0], rtol=1e-3, atol=0) else None


def _time_variable(signals: Mapping[str, Array], hints: Hints) -> str | None:
    vectors = [name for name, value in signals.items() if value.ndim == 1]
    if hints.time is None:
        named = [name for name in vectors if is_time(split_unit(_leaf(name))[0])]
        return next((name for name in named if np.mean(np.diff(signals[name]) >= 0) > 0.75), None)
    found = [name for name in vectors if folded(hints.time) in (folded(name), folded(_leaf(name)))]
    if not found and folded(hints.time) != "none":
        raise DataError(f"there is no vector {hints.time!r} for --time; give one of {', '.join(vectors)}, or none")
    return found[0] if found else None


def _with_bookkeeping(clock: Clock, known: Mapping[str, Any], rows: int) -> Clock:
    """Adds the sample numbers and run labels of a recorded stream."""
    if np.shape(known.get("run", 0)) == (rows,):
        clock = replace(clock, restarts=np.flatnonzero(known["run"][1:] != known["run"][:-1]) + 1)
    if np.shape(known.get("seq", 0)) == (rows,) and (clock.dt or clock.stamps is None):
        clock = replace(clock, stamps=known["seq"].astype(float), counted=True)
    return clock


def _texts(value: Any) -> list[str]:
    is_text = value is not None and value.dtype.kind in "US"
    return [text.strip() for text in value.astype(str).ravel().tolist()] if is_text else []


def _channels(signals: Mapping[str, Array], known: Mapping[str, Any], clock: Clock, rows: int | None) -> list[Channel]:
    found: list[tuple[str, Array, str]] = []
    for name, value in sorted(signals.items(), key=lambda item: {"u": 0, "y": 1}.get(_leaf(item[0]).lower(), 2)):
        table = value.reshape(len(value), -1)
        table = table if len(table) == (rows or max(table.shape)) else table.T
        role, width = role_of(_leaf(name)), table.shape[1]
        whole = _leaf(name).lower() in ("u", "y")
        labels = _texts(known.get(f"{role}s")) if whole else []
        if labels and len(labels) != width:
            raise DataError(f"{role}s has {len(labels)} names for {width} channels; save one name for each")
        labels = labels or _texts(known.get("label", known.get("names")))
        if len(labels) != width or not (whole or width > 1):
            stem = _leaf(name) if whole else name
            labels = [f"{stem}{place}" for place in range(1, width + 1)] if whole or width > 1 else [name]
        inputs = [label for label, _, other in found if other == "input"]
        if _leaf(name).lower() == "dither" and len(inputs) == width:
            labels = [dither_name(label) for label in inputs]
        found += [(label, column, role) for label, column in zip(labels, table.T, strict=True)]
    names = distinct([name for name, _, _ in found])
    listed = _texts(known.get("units"))
    fits = len(listed) in (len(names), sum(role in ("input", "output") for _, _, role in found))
    units = dict(zip(names, listed if fits else [], strict=False))
    return [
        Channel(number, name, column, clock, units.get(name, ""), role)
        for number, (name, (_, column, role)) in enumerate(zip(names, found, strict=True), 1)
    ]
