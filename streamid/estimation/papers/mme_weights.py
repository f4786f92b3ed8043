"""Tunes MME's weights to the covariance constraint (Crassidis and Mook, eq. 7).

There are more weights, one per mode, than the constraint can fix. Their proportions come from the likelihood, their
level from the constraint, and a last step trades them against each other if the sensors still differ.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from streamid.arrays import Array
from streamid.estimation.papers.mme_smoother import Nominal, Smoother

_LIKELIHOOD_STEPS = 8
_REACH = 20.0  # of the logarithm of a weight, either way
_CLOSE = 0.02


def tune(nominal: Nominal, parts: Sequence[tuple[Array, Array]], root: Array) -> Smoother:
    """The smoother that is nearest to the constraint on these (u, y); ``root @ y`` is in the sensors' units."""
    to_sensors = root / np.linalg.norm(root, axis=1, keepdims=True)

    def misfit(variances: Array) -> Array:
        smoother = Smoother(nominal, variances)
        residuals = np.concatenate([smoother.run(*part).residuals for part in parts]) @ to_sensors.T
        return np.asarray(np.log(np.mean(residuals**2, axis=0) + 1e-300))

    visible = _visibility(nominal, to_sensors)
    variances = _likeliest(nominal, parts, 1e-2 / np.maximum(visible.sum(axis=1), 1e-8 * visible.max()))

    def mean_misfit(level: float) -> float:
        return float(misfit(variances * np.exp(level)).mean())

    # Step outwards, since extreme weights make the Riccati equation hard and are seldom needed.
    level, step = 0.0, 2.0 if mean_misfit(0.0) > 0 else -2.0
    while abs(level) < _REACH:
        level += step
        if mean_misfit(level) * step <= 0:
            level = optimize.brentq(mean_misfit, level - step, level, xtol=1e-2)
            break
    variances = variances * np.exp(level)
    if len(root) > 1 and abs(level) < _REACH and abs(misfit(variances)).max() > _CLOSE:
        shares = visible / (visible.sum(axis=1, keepdims=True) + 1e-300)
        directions = np.linalg.svd(shares, full_matrices=False)[0]
        # The penalty keeps the chance scatter of a variance from dragging the weights far.
        found = optimize.least_squares(
            lambda move: np.r_[misfit(variances * np.exp(directions @ (move - 1))), 0.01 * (move - 1)],
            np.ones(directions.shape[1]),
            bounds=(-_REACH / 2, _REACH / 2),
            diff_step=1e-3,
            ftol=1e-2,
            max_nfev=12,
        )
        variances = variances * np.exp(directions @ (found.x - 1))
    return Smoother(nominal, variances)


def _visibility(nominal: Nominal, to_sensors: Array) -> Array:
    """Modes x sensors: the mean square response, soon after it, to a pulse of model error."""
    responses, state = [nominal.E], nominal.G
    for _ in range(100):
        responses.append(nominal.C @ state)
        state = nominal.A @ state
    power: Array = np.mean((to_sensors @ np.array(responses)) ** 2, axis=0).T
    return power


def _likeliest(nominal: Nominal, parts: Sequence[tuple[Array, Array]], variances: Array) -> Array:
    """Fixed-point steps towards the variances at which the estimated model error is as large as expected."""
    for _ in range(_LIKELIHOOD_STEPS):
        smoother = Smoother(nominal, variances)
        found = np.mean(np.concatenate([smoother.run(*part).errors for part in parts]) ** 2, axis=0)
        expected = smoother.expected_error_power(max(len(u) for u, _ in parts))
        variances = variances * np.clip((found + 1e-300) / (expected + 1e-300), 0.2, 100)
    return variances
