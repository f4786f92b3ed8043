"""A model as named arrays, for NPZ and MAT: each can be used as it loads, with no streamid and no pickle."""

import json
from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any

import numpy as np

from streamid.formats.mat_check import check_mat

_MATRICES = ("A", "B", "C", "D", "K", "S")
_VECTORS = ("u_offset", "y_offset", "tones", "band", "friction")
_NUMBERS = ("format_version", "dt", "delay")
_NAMES = ("inputs", "outputs", "unused")
_BOUND = ("hertz", "radius", "coherence")
_MODE_FIGURES = ("id", "frequency", "damping", "frequency_std", "damping_std", "quality")
_MODE_LISTS = {"modes": "mode", "doubtful": "doubtful"}  # and the prefix of their arrays


def to_npz(plain: Mapping[str, Any]) -> bytes:
    file, arrays = BytesIO(), _pack(plain)
    np.savez_compressed(file, **arrays | {key: arrays[key].astype(int) for key in ("format_version", "delay")})
    return file.getvalue()


def to_mat(plain: Mapping[str, Any]) -> bytes:
    from scipy.io import savemat

    file = BytesIO()
    cells = {key: np.array(plain[key], dtype=object) for key in _NAMES}  # a char matrix would pad the names
    savemat(file, _pack(plain) | cells, oned_as="column")
    return file.getvalue()


def read_npz(content: bytes) -> dict[str, Any]:
    with np.load(BytesIO(content), allow_pickle=False) as file:
        return dict(file)


def read_mat(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    check_mat(content)
    return dict(loadmat(BytesIO(content)))


def texts(values: Any) -> list[str]:
    """The strings in a list, an array, or a MAT file's cells, each of which is an array itself."""
    return ["".join(np.ravel(value).tolist()) for value in np.ravel(values)]


def unpack(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The model's map, from whichever of the arrays are there."""
    plain = {key: stored[key] for key in _MATRICES if key in stored}
    plain |= {key: stored[key].ravel() for key in _VECTORS if key in stored}
    plain |= {key: _whole_if_so(stored[key].item()) for key in _NUMBERS if key in stored}
    plain |= {key: texts(stored[key]) for key in _NAMES if key in stored}
    if "diagnostics" in stored:
        plain["diagnostics"] = json.loads("".join(texts(stored["diagnostics"])))
    if "bound_hertz" in stored:
        plain["bound"] = {key: stored.get(f"bound_{key}") for key in _BOUND}
    for key, prefix in _MODE_LISTS.items():
        if f"{prefix}_id" in stored:
            plain[key] = [_mode(stored, prefix, index) for index in range(stored[f"{prefix}_id"].size)]
    return plain


def _pack(plain: Mapping[str, Any]) -> dict[str, Any]:
    """Every number is a double, as MATLAB's arithmetic expects, and NaN stands for an unknown one."""
    numbers = {key: plain[key] for key in (*_MATRICES, *_VECTORS, *_NUMBERS) if plain.get(key) is not None}
    numbers |= {f"bound_{key}": plain["bound"][key] for key in _BOUND if plain["bound"]}
    arrays: dict[str, Any] = {key: np.array(values, dtype=float) for key, values in numbers.items()}
    if "bound_radius" in arrays:  # so that a comparison with an unknown radius comes out as it should
        arrays["bound_radius"][np.isnan(arrays["bound_radius"])] = np.inf
    for key, prefix in _MODE_LISTS.items():
        arrays |= _mode_arrays(plain[key], prefix, len(plain["outputs"]))
    arrays |= {key: np.array(plain[key], dtype=str) for key in _NAMES}
    if "diagnostics" in plain:
        arrays["diagnostics"] = json.dumps(plain["diagnostics"])
    return arrays


def _mode_arrays(modes: Sequence[Mapping[str, Any]], prefix: str, outputs: int) -> dict[str, Any]:
    arrays = {key: np.array([mode[key] for mode in modes], dtype=float) for key in _MODE_FIGURES}
    arrays["states"] = np.array([mode["states"] or [None] * 2 for mode in modes], dtype=float).reshape(-1, 2)
    shapes = np.array([mode["shape"] or [[None] * 2] * outputs for mode in modes], dtype=float)
    arrays["shape"] = (shapes.reshape(len(modes), outputs, 2) @ np.array([1, 1j])).T
    return {f"{prefix}_{key}": array for key, array in arrays.items()}


def _mode(stored: Mapping[str, Any], prefix: str, index: int) -> dict[str, Any]:
    figures = {key: stored[f"{prefix}_{key}"].ravel()[index] for key in _MODE_FIGURES if f"{prefix}_{key}" in stored}
    shape, states = stored[f"{prefix}_shape"][:, index], stored[f"{prefix}_states"][index]
    return {key: None if np.isnan(value) else value for key, value in figures.items()} | {
        "shape": [] if np.isnan(shape).any() else [[entry.real, entry.imag] for entry in shape],
        "states": None if np.isnan(states).any() else states.tolist(),
    }


def _whole_if_so(number: float) -> float:
    return int(number) if float(number).is_integer() else number
