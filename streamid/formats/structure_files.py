"""A finite-element model's matrices, from MAT, NPZ or Matrix Market files."""

from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

from scipy.io import mmread

from streamid.errors import DataError, StreamidError
from streamid.formats.libraries import library
from streamid.formats.model_files.disk import read_whole
from streamid.formats.model_files.matrices import read_mat, read_npz

_SPELLINGS = {
    "mass": ("m",),
    "damping": ("c", "d"),
    "stiffness": ("k",),
    "actuators": ("b",),
    "displacement": ("h1",),
    "velocity": ("h2",),
    "acceleration": ("h3",),
}
_REQUIRED = ("mass", "damping", "stiffness", "actuators")
_MARKET = (".mtx", ".mtx.gz")


def read_structure(source: str | PathLike[str]) -> dict[str, Any]:
    """The matrices by their names in `Structure`. A Matrix Market file stands for all of those in its folder."""
    path = Path(expanduser(source))
    try:
        variables = _variables(path)
    except StreamidError:
        raise
    except Exception as error:  # each reader has its own ways to fail on a damaged file
        raise DataError(f"cannot read {path} ({error}); save it again, as plain numeric matrices") from None
    found = {}
    for name, short in _SPELLINGS.items():
        keys = [key for key in variables if key.lower() in (name, *short)]
        if len(keys) > 1:
            raise DataError(f"{path} has {' and '.join(keys)}, and each could be the {name}; keep one")
        if keys:
            found[name] = variables[keys[0]]
        elif name in _REQUIRED:
            raise DataError(f"{path} has no {name} matrix; name it {name} or {short[0].upper()}")
    return found


def _variables(path: Path) -> dict[str, Any]:
    if path.is_dir() or (path.name.lower().endswith(_MARKET) and path.exists()):
        known = {spelling for name, short in _SPELLINGS.items() for spelling in (name, *short)}
        folder = path if path.is_dir() else path.parent
        files = {each.name.partition(".")[0]: each for each in folder.iterdir() if each.name.lower().endswith(_MARKET)}
        if not path.is_dir() and path.name.partition(".")[0].lower() not in known:
            raise DataError(f"{path} is not named for a matrix; name the files mass.mtx, stiffness.mtx and so on")
        return {name: mmread(file) for name, file in files.items() if name.lower() in known}
    content = read_whole(path)
    if path.suffix.lower() == ".npz":
        return read_npz(content)
    if path.suffix.lower() != ".mat":
        raise DataError(f"{path} is not a structure; give a .mat or .npz file, or a folder of .mtx files")
    if content.startswith(b"MATLAB 7.3"):
        return dict(library("pymatreader", "mat").read_mat(str(path)))
    return read_mat(content)
