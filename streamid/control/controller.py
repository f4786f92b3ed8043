"""A user's controller, in any of its forms, as checked matrices."""

import math
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from streamid.arrays import Array, real_array
from streamid.errors import DataError
from streamid.formats.model_files import decode, disk
from streamid.model import Model
from streamid.model.forms import Matrices

_SAME_RATE = 1e-3  # relative; as for a new gain in an Observer


def controller_matrices(controller: Any, model: Model) -> Matrices:
    """`A`, `B`, `C` and `D`, once it is sure that they are finite and fit the model's channels and rate."""
    parts = _parts(controller)
    outputs, inputs = model.D.shape
    given = {name: real_array(parts[name], f"the controller's {name}") for name in "ABCD"}
    states = len(np.atleast_2d(given["A"])) if given["A"].size else 0
    _check_rate(parts, model.dt, states)
    shapes = {"A": (states, states), "B": (states, outputs), "C": (inputs, states), "D": (inputs, outputs)}
    A, B, C, D = (_shaped(given[name], name, shapes[name], model) for name in "ABCD")
    return A, B, C, D


def read_controller(path: str | PathLike[str]) -> dict[str, Any]:
    """The variables of a JSON, NPZ or MAT file, for `controller_matrices`."""
    content = disk.read_whole(path)
    try:
        return decode(content, str(path))
    except DataError as error:
        raise DataError(
            f"{path} cannot be read as a controller; give a .json, .npz or .mat (-v7) file with the matrices A, B, C"
            " and D, and perhaps dt"
        ) from error


def _parts(controller: Any) -> Mapping[str, Any]:
    """The matrices by name, with `dt` and `delay` if the controller has them."""
    if isinstance(controller, list | tuple) and len(controller) in (4, 5):  # scipy's cont2discrete adds dt
        return dict(zip(("A", "B", "C", "D", "dt"), controller, strict=False))
    if isinstance(controller, Mapping):
        parts = dict(controller)
    else:
        parts = {key: getattr(controller, key) for key in (*"ABCD", "dt", "delay") if hasattr(controller, key)}
    if missing := [name for name in "ABCD" if parts.get(name) is None]:
        raise DataError(
            f"the controller has no {', '.join(missing)}; give the matrices (A, B, C, D), or a discrete StateSpace of"
            " scipy or python-control"
        )
    return parts


def _check_rate(parts: Mapping[str, Any], dt: float, states: int) -> None:
    if real_array(parts.get("delay", 0), "the controller's delay").any():
        raise DataError("the controller has a delay of its own; give it as states, and set its delay to 0")
    own = parts.get("dt", True)
    if own is True or (own is None and not states):  # discrete at any rate, as both libraries write it
        return
    period = real_array(0 if own is None else own, "the controller's dt")
    if not period.any():
        if states:
            raise DataError(f"the controller is continuous; sample it at the model's dt, {dt:g} s, as it will run")
    elif period.size != 1 or not math.isclose(period.item(), dt, rel_tol=_SAME_RATE):
        raise DataError(f"the controller's dt is {period.squeeze()} s and the model's is {dt:g} s; sample it at that")


def _shaped(matrix: Array, name: str, shape: tuple[int, int], model: Model) -> Array:
    """A plain 0 fills the shape, and a vector may stand for a single row or column."""
    if not np.isfinite(matrix).all():
        raise DataError(f"the controller's {name} holds NaN or infinity; give finite numbers")
    if (matrix.size == 1 and not matrix.any()) or matrix.size == math.prod(shape) == 0:
        return np.zeros(shape)
    if matrix.shape != shape and not (matrix.ndim < 2 and 1 in shape and matrix.size == math.prod(shape)):
        raise DataError(
            f"the controller's {name} is {' x '.join(map(str, matrix.shape)) or 'one number'}; it must be"
            f" {shape[0]} x {shape[1]}, to take the model's {len(model.outputs)} outputs to its {len(model.inputs)}"
            " inputs with the states of A"
        )
    return matrix.reshape(shape)
