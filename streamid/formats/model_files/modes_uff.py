"""The modes as Universal File Format dataset 55, for modal analysis programs."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from streamid.arrays import Array
from streamid.errors import ConfigError, DataError
from streamid.formats.libraries import library

_LINE = 80  # characters
_UP = (0.0, 0.0, 1.0)
# Complex eigenvalues, with three translations at each node, of a quantity that is not known.
_KIND = {"type": 55, "model_type": 1, "analysis_type": 3, "data_ch": 2, "spec_data_type": 0, "load_case": 1}


def check_uff_library() -> Any:
    """pyuff, or an error that says how to install it."""
    try:
        return library("pyuff", "uff")
    except DataError:
        raise ConfigError("writing a UFF file needs pyuff; run: pip install 'streamid[uff]'") from None


def modes_uff(plain: Mapping[str, Any], geometry: Mapping[str, Any] | None = None) -> bytes:
    """One dataset for each mode, scaled so that its largest reading is 1, after the nodes if their places are known.

    Outputs at one position share a node. Any other is a node of its own, and reads along Z. Nodes are numbered from 1
    in the order of the outputs, and those of unused outputs alone are left out.
    """
    pyuff, outputs, unused = check_uff_library(), plain["outputs"], plain.get("unused") or ()
    positions = (geometry or {}).get("positions") or {}
    sharing: dict[Any, list[int]] = {}
    for row, name in enumerate(outputs):
        sharing.setdefault(tuple(positions[name]["at"]) if name in positions else name, []).append(row)
    nodes = {
        number: used
        for number, rows in enumerate(sharing.values(), 1)
        if (used := [row for row in rows if outputs[row] not in unused])
    }
    directions = np.array([positions[name]["along"] if name in positions else _UP for name in outputs])
    legend = "; ".join(f"{number}={','.join(outputs[row] for row in rows)}" for number, rows in nodes.items())
    points = {number: place for number, place in enumerate(sharing, 1) if isinstance(place, tuple)}
    datasets = [_coordinates(points)] if points else []
    datasets += [_mode(mode, nodes, directions) | {"id3": _line(f"Nodes: {legend}")} for mode in plain["modes"]]
    with TemporaryDirectory() as folder:  # pyuff writes only to a named file
        (path := Path(folder, "modes.uff")).touch()
        if datasets:
            pyuff.UFF(str(path)).write_sets(datasets, mode="overwrite")
        return path.read_bytes()


def _coordinates(points: Mapping[int, Sequence[float]]) -> dict[str, Any]:
    return {"type": 15, "node_nums": list(points), **dict(zip("xyz", np.transpose([*points.values()]), strict=True))}


def _mode(mode: Mapping[str, Any], nodes: Mapping[int, list[int]], directions: Array) -> dict[str, Any]:
    hertz, damping = mode["frequency"], mode["damping"]
    shape = np.array([complex(*entry) for entry in mode["shape"]] or [0j] * len(directions))
    shape /= max(shape, key=abs) or 1
    # The least motion of each node that gives its sensors' readings, whether or not they are at right angles.
    motions = np.array([np.linalg.pinv(directions[rows]) @ shape[rows] for rows in nodes.values()]).reshape(-1, 3)
    return _KIND | {
        "id1": f"Mode {mode['id']}: {hertz:.6g} Hz, damping {100 * damping:.4g} %",
        "id2": "Identified by streamid; not mass-normalised",
        "mode_n": mode["id"],
        "eig": math.tau * hertz * complex(-damping, math.sqrt(max(1 - damping**2, 0))),
        "node_nums": list(nodes),
        **dict(zip(("r1", "r2", "r3"), motions.T, strict=True)),
    }


def _line(words: str) -> str:
    """Printable ASCII that fits a record. pyuff takes " -1" at the end of any line for the end of the dataset."""
    plain = "".join(letter if " " <= letter <= "~" else "?" for letter in words).replace(" -1", "_-1")
    return plain if len(plain) <= _LINE else f"{plain[: _LINE - 3]}..."
