"""HDF5 files: datasets as variables, with their attributes."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from streamid.formats.compression import most_bytes, too_large
from streamid.formats.libraries import library
from streamid.formats.recording import Hints, Recording, listed
from streamid.formats.variables import flattened, recording_of


def read_hdf5(path: Path, hints: Hints) -> Recording:
    """Only what the file itself holds: links to other files are not followed."""
    h5py = library("h5py", "hdf5")
    variables: dict[str, Any] = {}
    elsewhere: list[str] = []
    with h5py.File(path, "r") as file:
        for name, item in contents(file, path).items():
            if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
                elsewhere.append(name)
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                variables |= flattened(_plain(item[()]), name, "/")
            for key, value in item.attrs.items():
                # Lists of numbers, such as a range or a calibration, describe a channel and are none.
                if (value := _plain(value)).size == 1 or value.dtype.kind in "US":
                    variables.setdefault(f"{name}/{key}".lstrip("/"), np.squeeze(value))
    notes = [f"left out, as stored in other files: {listed(elsewhere)}"] if elsewhere else []
    return recording_of("HDF5", variables, hints, notes, "/")


def contents(file: Any, path: Path) -> dict[str, Any]:
    """Every group and dataset of an open file by its path, if together they are not too large."""
    items = {"": file}
    file.visititems(items.__setitem__)
    shaped = [item for item in items.values() if getattr(item, "shape", None)]
    if sum(math.prod(item.shape) * item.dtype.itemsize for item in shaped) > most_bytes(path.stat().st_size):
        raise too_large(path.stat().st_size, "save it without compression")
    return items


def _plain(value: Any) -> Any:
    """As an array, with any text decoded."""
    array = np.asarray(value)
    if array.dtype.kind in "SO" and all(isinstance(each, bytes | str) for each in array.flat):
        texts = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in array.flat]
        return np.array(texts, str).reshape(array.shape)
    return array
