"""NumPy's NPZ and NPY files. Pickled objects are never loaded."""

import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamid.errors import DataError
from streamid.formats.compression import check_archive
from streamid.formats.recording import Channel, Clock, Hints, Recording
from streamid.formats.roles import with_roles
from streamid.formats.time_channels import with_time
from streamid.formats.variables import flattened, recording_of


def read_npz(path: Path, hints: Hints) -> Recording:
    if not zipfile.is_zipfile(path):
        raise DataError("is not an NPZ archive; write it with numpy.savez")
    check_archive(path, "write it with numpy.savez, uncompressed")
    variables, notes = {}, []
    with np.load(path, allow_pickle=False) as file:
        for name in file.files:
            try:
                variables[name] = file[name]
            except ValueError:
                notes.append(f"{name} holds Python objects and is left out; save it as a plain array")
    return recording_of("NPZ", dict(flattened(variables)), hints, notes)


def read_npy(path: Path, hints: Hints) -> Recording:
    """An array with named fields, or a table whose longer side is the samples."""
    try:  # mapped, so that a header cannot ask for more memory than the file has bytes
        array = np.array(np.lib.format.open_memmap(path, mode="r"))
    except ValueError as error:
        raise DataError(f"is not a whole array of numbers ({error}); write a plain one with numpy.save") from None
    if array.dtype.names:
        return recording_of("NPY", dict(flattened(array)), hints, [])
    if array.dtype.kind not in "fiub" or np.squeeze(array).ndim not in (1, 2):
        raise DataError(f"holds {array.dtype} of shape {array.shape}; save real numbers, as samples x channels")
    table = np.atleast_2d(np.squeeze(array)).astype(float)
    columns, clock, notes = table.T if len(table) >= table.shape[1] else table, Clock(), list[str]()
    channels = with_roles([Channel(at, f"column {at}", values, clock) for at, values in enumerate(columns, 1)])
    # As in a table of text without names.
    channels = [replace(each, role="time") if each.role == "ramp" else each for each in channels]
    return Recording("NPY", with_time(channels, hints, notes), notes)
