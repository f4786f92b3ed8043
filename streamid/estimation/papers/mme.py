"""`streamid.mme`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from streamid.arrays import Array, real_array, sample_period, sample_table
from streamid.errors import ConfigError, DataError
from streamid.estimation.papers.mme_smoother import Nominal, Smoother
from streamid.estimation.papers.mme_weights import tune
from streamid.estimation.papers.sensor_noise import noise_covariance
from streamid.estimation.segments import complete_rows, stretches
from streamid.model.forms import Matrices
from streamid.model.structure import Structure, force_feedthrough

_TOLERANCE = 0.1  # of the constraint
_MOST_MODES = 100


@dataclass(frozen=True, eq=False)
class MmeEstimate:
    """What `mme` returns. A row in which a reading was missing is NaN.

    Attributes
    ----------
    outputs : ndarray, samples x outputs
    states : ndarray, samples x (2 x modes)
        Modal displacements, then modal velocities; `Structure.shapes` makes either physical.
    model_error : ndarray, samples x modes
        The force on each mode that the nominal model lacks.
    weights : ndarray
        The diagonal of `W`, one per mode.
    noise : ndarray, outputs x outputs
        `R`, as given or estimated.
    constraint : ndarray
        Each output's mean square residual over its noise variance; the aim is 1.
    warnings : tuple of str
        Empty if the constraint is met to 10 %.
    """

    outputs: Array
    states: Array
    model_error: Array
    weights: Array
    noise: Array
    constraint: Array
    warnings: tuple[str, ...]


def mme(structure: Structure, u: Any, y: Any, dt: float, *, noise: Any = None, weights: Any = None) -> MmeEstimate:
    """Smooth a record with a nominal model that may be wrong (Crassidis and Mook, eq. 7 and 8).

    Parameters
    ----------
    structure : Structure
    u, y : array_like
        Samples x channels, in the structure's order and units, and zero at rest. NaN is a missing reading.
    dt : float
        Seconds per sample.
    noise : array_like, optional
        The sensors' covariance, or their variances. By default from the samples before the inputs start.
    weights : array_like, optional
        The cost of model error: one number, or one per mode. By default tuned to the covariance constraint.

    Returns
    -------
    MmeEstimate

    Warns
    -----
    UserWarning
        If no weight meets the constraint. The nearest estimate is returned.
    """
    if not isinstance(structure, Structure):
        raise DataError(
            f"structure is a {type(structure).__name__}; give a streamid.Structure, or Structure.load(path)"
        )
    dt, plant = sample_period(dt), structure.state_space()
    outputs, inputs = plant[3].shape
    u, y = sample_table(u, "u", inputs), sample_table(y, "y", outputs)
    if len(u) != len(y):
        raise DataError(f"u has {len(u)} samples and y has {len(y)}; give the same number of each")
    table, modes = np.hstack([u, y]), len(structure.frequencies)
    spans = [slice(*span) for span in stretches(complete_rows(table)) if span[1] - span[0] > 2 * modes]
    if not spans:
        raise DataError(f"no unbroken stretch has more than {2 * modes} samples; give a longer record")
    R = noise_covariance(noise, [table], inputs)
    if weights is not None:
        weights = real_array(weights, "weights")
        if weights.shape not in ((), (modes,)) or not (np.isfinite(weights) & (weights > 0)).all():
            raise ConfigError(f"weights must be one number above 0, or one for each of the {modes} modes")
    with threadpool_limits(1, "blas"):
        found = estimate(structure, plant, [(u[span], y[span]) for span in spans], dt, R, weights)[0]
    for warning in found.warnings if weights is None else ():
        warnings.warn(warning, stacklevel=2)

    def in_place(rows: Array) -> Array:
        whole = np.full((len(y), rows.shape[1]), np.nan)
        whole[np.r_[tuple(spans)]] = rows
        return whole

    histories = in_place(found.outputs), in_place(found.states), in_place(found.model_error)
    return MmeEstimate(*histories, found.weights, R, found.constraint, found.warnings)


def estimate(
    structure: Structure,
    plant: Matrices,
    parts: Sequence[tuple[Array, Array]],
    dt: float,
    R: Array,
    weights: Array | None = None,
) -> tuple[MmeEstimate, Smoother]:
    """The estimates of all (u, y) in `parts`, end to end, for a continuous `plant` in the states of `structure`."""
    modes, root = len(structure.frequencies), np.linalg.cholesky(R)
    if modes > _MOST_MODES:
        raise ConfigError(f"the structure has {modes} modes; give it modes, {_MOST_MODES} or fewer, to keep the lowest")
    whiten = np.linalg.inv(root)
    nominal, unit = _sampled(structure, plant, dt, whiten)
    whitened = [(u, y @ whiten.T) for u, y in parts]
    try:
        if weights is None:
            smoother = tune(nominal, whitened, root)
        else:
            smoother = Smoother(nominal, np.ones(modes) / (weights * dt * unit[-1] ** 2))
        runs = [smoother.run(*part) for part in whitened]
    except ValueError:  # LinAlgError is one
        raise DataError(
            "the estimator has no steady solution; give every mode some damping, and check that the samples, the"
            " noise and the structure are in the same units"
        ) from None
    states, errors, residuals = (np.concatenate(each) for each in zip(*runs, strict=True))
    residuals = residuals @ root.T
    ratios = np.mean(residuals**2, axis=0) / R.diagonal()
    outputs = np.concatenate([y for _, y in parts]) - residuals
    used = 1 / (smoother.variances * dt * unit[-1] ** 2)
    faults = _unmet(ratios, "no weight meets" if weights is None else "these weights miss")
    return MmeEstimate(outputs, states * unit, errors * unit[-1], used, R, ratios, faults), smoother


def _sampled(structure: Structure, plant: Matrices, dt: float, whiten: Array) -> tuple[Nominal, Array]:
    """The plant in states of like size, and the unit of each state; the last is also the model error's."""
    A, B, C, D = plant
    modes, inputs = len(A) // 2, B.shape[1]
    unit = np.r_[1 / (2 * np.pi * structure.frequencies), np.ones(modes)]
    if not C.any():
        raise DataError("the sensors see none of the modes; check displacement, velocity and acceleration")
    unit /= abs(whiten @ C * unit).max()
    top = np.hstack([A * unit / unit[:, None], B / unit[:, None], np.eye(2 * modes, modes, -modes)])
    step = linalg.expm(dt * np.pad(top, ((0, inputs + modes), (0, 0))))[: 2 * modes]
    A, B, G = np.hsplit(step, [2 * modes, 2 * modes + inputs])
    return Nominal(A, B, G, whiten @ C * unit, whiten @ D, whiten @ force_feedthrough(structure) * unit[-1]), unit


def _unmet(ratios: Array, subject: str) -> tuple[str, ...]:
    worst = int(abs(np.log(ratios + 1e-300)).argmax())
    if abs(ratios - 1).max() <= _TOLERANCE:
        return ()
    cause = (
        "the noise may be understated, or the structure may lack modes that this sensor sees"
        if ratios[worst] > 1
        else "the noise may be overstated"
    )
    return (
        f"{subject} the covariance constraint: the residual of output {worst + 1} has {ratios[worst]:.3g} times its"
        f" noise variance; {cause}",
    )
