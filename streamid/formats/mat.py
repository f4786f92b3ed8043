"""MATLAB's MAT files."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamid.formats.hdf5 import contents
from streamid.formats.libraries import library
from streamid.formats.mat_check import check_mat
from streamid.formats.recording import Hints, Recording
from streamid.formats.variables import flattened, recording_of

_HDF5_MARK = b"MATLAB 7.3"
_EXPORTS = {  # by class, in MATLAB
    "timeseries": "t = {0}.Time; data = squeeze({0}.Data); save('plain.mat', 't', 'data')",
    "timetable": "writetimetable({0}, 'plain.csv')",
    "table": "writetable({0}, 'plain.csv')",
    "iddata": "u = {0}.InputData; y = {0}.OutputData; dt = {0}.Ts; save('plain.mat', 'u', 'y', 'dt')",
    "Dataset": "writetimetable(extractTimetable({0}), 'plain.csv')",
    "SimulationOutput": "writetimetable(extractTimetable({0}.logsout), 'plain.csv')",
    "Signal": "t = {0}.Values.Time; data = squeeze({0}.Values.Data); save('plain.mat', 't', 'data')",
    "datetime": "t = seconds({0} - {0}(1)); save(FILE, 't', '-append')",
    "duration": "t = seconds({0}); save(FILE, 't', '-append')",
    "string": "{0} = cellstr({0}); save(FILE, '{1}', '-append')",
}
_ANY_EXPORT = "plain = struct({0}); save('plain.mat', 'plain')"


def read_mat(path: Path, hints: Hints) -> Recording:
    """The arrays of a MAT file, those in structs and cells too."""
    with path.open("rb") as file:
        hdf5 = file.read(len(_HDF5_MARK)) == _HDF5_MARK
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB objects, which get a note of their own
        variables, objects = _version_7_3(path) if hdf5 else _version_5(path)
    notes = [
        f"{name} is a MATLAB {kind} object, which only MATLAB can read; export it there with: "
        + _EXPORTS.get(kind.rpartition(".")[2], _ANY_EXPORT)
        .format(name, name.partition(".")[0])
        .replace("FILE", "'{}'".format(path.name.replace("'", "''")))
        for name, kind in objects.items()
    ]
    return recording_of("MAT v7.3" if hdf5 else "MAT v5", variables, hints, notes)


def _version_5(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    from scipy.io import loadmat

    objects = check_mat(path.read_bytes())
    found = {
        name: value for name, value in loadmat(path, simplify_cells=True).items() if name not in ("None", *objects)
    }
    variables = dict(flattened(found))
    for name, value in list(variables.items()):
        if fields := value.dtype.names:  # an object inside a struct; scipy's versions differ in its fields
            kind = np.ravel(value["s2" if "s2" in fields else "_Class"])[0]
            objects[name] = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
            del variables[name]
    return variables, objects


def _version_7_3(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    pymatreader = library("pymatreader", "mat")
    with library("h5py", "mat").File(path, "r") as file:
        objects = {
            name.replace("/", "."): bytes(item.attrs["MATLAB_class"]).decode("latin-1")
            for name, item in contents(file, path).items()
            if "MATLAB_object_decode" in item.attrs and not name.startswith("#")
        }
        wanted = [name for name in file if not name.startswith("#") and name not in objects]
    found = _ordered(pymatreader.read_mat(str(path), variable_names=wanted)) if wanted else {}
    return {name: value for name, value in flattened(found) if name not in objects}, objects


def _ordered(value: Any) -> Any:
    """With fields in a fixed order, which pymatreader's is not, and an array of named channels as a list of them."""
    if isinstance(value, list):
        return [_ordered(each) for each in value]
    if not isinstance(value, Mapping):
        return value
    fields = {key: _ordered(value[key]) for key in sorted(value)}
    sizes = {len(each) if isinstance(each, list) else 0 for each in fields.values()}
    if len(sizes) == 1 and 0 not in sizes and {"data", "values"} & {key.lower() for key in fields}:
        return [dict(zip(fields, entries, strict=True)) for entries in zip(*fields.values(), strict=True)]
    return fields
