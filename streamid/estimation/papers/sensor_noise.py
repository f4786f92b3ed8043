"""The sensors' noise covariance: as given, or from a stretch in which the structure is at rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamid.arrays import Array, real_array
from streamid.errors import DataError
from streamid.estimation.segments import complete_rows

_FEWEST_QUIET = 100
_QUIET = 0.05  # of an input's standard deviation
_BLOCK = 20


def noise_covariance(noise: Any, tables: Sequence[Array], inputs: int) -> Array:
    """`noise` as a checked matrix or, for None, an estimate from `tables` of inputs and outputs side by side."""
    outputs = tables[0].shape[1] - inputs
    R = _at_rest(tables, inputs) if noise is None else real_array(noise, "noise")
    if R.shape in ((), (outputs,)):
        R = np.diag(R * np.ones(outputs))
    if R.shape != (outputs, outputs):
        raise DataError(f"noise has shape {R.shape}; give one variance, {outputs} of them, or their covariance matrix")
    if np.isfinite(R).all() and (R.diagonal() > 0).all():
        unit = R / np.outer(*2 * [np.sqrt(R.diagonal())])
        if np.allclose(unit, unit.T) and np.linalg.eigvalsh(unit)[0] > 1e-12:
            return R
    if noise is None:
        raise DataError("at rest, an output is constant or repeats another; give noise, the sensors' variances")
    raise DataError("noise is not symmetric and positive definite; give every sensor a variance above 0")


def _at_rest(tables: Sequence[Array], inputs: int) -> Array:
    """From the rows before the inputs start. A later pause will not do: the structure still rings in it."""
    tables = [table[complete_rows(table)] for table in tables]
    limit = _QUIET * np.concatenate(tables)[:, :inputs].std(axis=0)
    quiet = []
    for table in (table for table in tables if len(table) >= _FEWEST_QUIET):
        moved = (abs(table[:, :inputs] - np.median(table[:_BLOCK, :inputs], axis=0)) > limit).any(axis=1)
        rest = table[: np.append(moved, True).argmax(), inputs:]
        if len(rest) >= _FEWEST_QUIET:
            quiet.append(rest - rest.mean(axis=0))
    if not quiet:
        raise DataError(
            f"there is no quiet stretch to take the noise from; start a record with {_FEWEST_QUIET} samples or more"
            " at rest, or give noise, the sensors' variances"
        )
    rows = np.concatenate(quiet)
    covariance: Array = rows.T @ rows / (len(rows) - len(quiet))
    return covariance
