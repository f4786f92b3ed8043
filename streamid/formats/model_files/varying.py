"""A time-varying model's map to and from the bytes of a JSON, NPZ or MAT file."""

import json
from collections.abc import Mapping
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from streamid.errors import ConfigError, DataError
from streamid.formats.model_files.matrices import read_mat, read_npz, texts

FORMAT_VERSION = 1  # rises only when an older reader would misread a file
_KIND = "time-varying"
_NUMBERS = ("A", "B", "C", "D", "K", "dt", "singular_values")
_TEXTS = ("inputs", "outputs", "warnings")


def format_of(path: str | PathLike[str]) -> str:
    """The format that a file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in ("json", "npz", "mat"):
        raise ConfigError(f"{path} has no format for a time-varying model; end the name in .json, .npz or .mat")
    return suffix


def encode(plain: Mapping[str, Any], suffix: str) -> bytes:
    """The content of a file that holds this model."""
    stored: dict[str, Any] = {"format_version": FORMAT_VERSION, "kind": _KIND, **plain}
    if suffix == "json":
        return (json.dumps(stored, default=np.ndarray.tolist) + "\n").encode()
    file = BytesIO()
    if suffix == "npz":
        stored |= {key: np.array(plain[key], dtype=str) for key in _TEXTS}
        np.savez_compressed(file, **stored)
    else:
        from scipy.io import savemat

        savemat(file, stored | {key: np.array(plain[key], dtype=object) for key in _TEXTS})
    return file.getvalue()


def decode(content: bytes, name: str) -> dict[str, Any]:
    """The map in a file, whose format is told by its content. `name` is for messages."""
    try:
        read = read_npz if content.startswith(b"PK") else read_mat if content.startswith(b"MATLAB") else json.loads
        stored = read(content)
        if texts(stored.get("kind", [])) != [_KIND]:
            raise DataError(f"{name} holds no time-varying model; read a time-invariant one with Model.load")
        if (version := np.asarray(stored["format_version"]).item()) > FORMAT_VERSION:
            raise DataError(
                f"{name} has format version {version:g}, and this streamid reads up to {FORMAT_VERSION};"
                " upgrade streamid"
            )
        return {key: stored[key] for key in _NUMBERS} | {key: texts(stored[key]) for key in _TEXTS}
    except DataError:
        raise
    except Exception as error:  # zipfile, zlib, numpy and scipy each have their own errors for a damaged file
        raise DataError(
            f"{name} is damaged or is not a model file ({error}); give a file as VaryingModel.save writes it"
        ) from None
