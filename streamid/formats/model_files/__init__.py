"""A model's map to and from the bytes of a file."""

import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from streamid.errors import ConfigError, DataError
from streamid.formats.model_files import matrices
from streamid.formats.model_files.header import c_header
from streamid.formats.model_files.modes_csv import modes_csv
from streamid.formats.model_files.modes_uff import modes_uff

FORMATS = ("json", "npz", "mat", "csv", "h", "uff", "unv")
FORMAT_VERSION = 1  # rises only when an older reader would misread a file; new keys do not raise it


def format_of(path: str | PathLike[str]) -> str:
    """The format that a file's name asks for."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise ConfigError(
            f"{path} has no model format; end the name in .json, .npz or .mat, .csv or .uff for the modes, or .h for C"
        )
    return kind


def encode(plain: Mapping[str, Any], kind: str, geometry: Mapping[str, Any] | None = None) -> bytes:
    """The content of a file that holds this model. Only a universal file has a place for a gain's `geometry`."""
    if kind not in FORMATS:
        raise ConfigError(f"format is {kind!r}; choose one of {', '.join(FORMATS)}")
    versioned = _finite({"format_version": FORMAT_VERSION, **plain})
    if kind in ("uff", "unv"):
        return modes_uff(versioned, geometry)
    if kind == "json":
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in versioned.items())
        return ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    return {"npz": matrices.to_npz, "mat": matrices.to_mat, "csv": modes_csv, "h": c_header}[kind](versioned)


def decode(content: bytes, name: str) -> dict[str, Any]:
    """The map in a JSON, NPZ or MAT file, which is told by its content. `name` is for messages."""
    try:
        if content.startswith(b"PK"):
            stored = matrices.read_npz(content)
        elif content.startswith(b"MATLAB 7.3"):
            raise DataError(f"{name} is a MAT v7.3 file; save the model in MATLAB with -v7")
        elif content.startswith(b"MATLAB"):
            stored = matrices.read_mat(content)
        else:
            return _checked(json.loads(content), name)
        version = {key: stored[key].item() for key in stored.keys() & {"format_version"}}
        _checked(stored | version, name)  # first, since a newer layout might not unpack
        return matrices.unpack(stored)
    except DataError:
        raise
    except Exception as error:  # zipfile, zlib, numpy and scipy each have their own errors for a damaged file
        raise DataError(
            f"{name} is damaged or is not a model file ({error}); give a .json, .npz or .mat file as Model.save writes"
            " it (a CSV or UFF of modes holds no model, and a C header is not read back)"
        ) from None


def _checked(plain: Any, name: str) -> dict[str, Any]:
    version = plain.get("format_version", FORMAT_VERSION) if isinstance(plain, dict) else FORMAT_VERSION
    if version > FORMAT_VERSION:
        raise DataError(
            f"{name} has model format version {version:g}, and this streamid reads up to {FORMAT_VERSION};"
            " upgrade streamid"
        )
    if not isinstance(plain, dict) or "A" not in plain:
        raise DataError(f"{name} holds no model, since it has no matrix A; if it holds samples, identify it first")
    return plain


def _finite(value: Any) -> Any:
    """`value` in JSON's types, with None for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
