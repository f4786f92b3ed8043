"""How well the samples pin a plant down, from the Gauss-Newton normal matrix of its fit.

The transients have been projected out of that matrix, so it counts the freedom of each start that is not from rest.
"""

import numpy as np
from scipy import linalg

from streamid.arrays import Array
from streamid.estimation.plant.modal import mirrored
from streamid.estimation.plant.regression import Regression, factored

_DRAWS = 32  # from the parameters' distribution, which give the response's deviation to a tenth
_NO_DAMPING = 1e-13  # leaves a direction that the samples do not determine with a huge variance


class Covariance:
    """Of the parameters of a regression that is weighted by its noise, times `shared` as in `Pool`."""

    def __init__(self, fit: Regression, shared: Array) -> None:
        self._fit, self._shared = fit, shared
        self._found = found = fit.curvature()
        root = linalg.lapack.dtrtri(factored(found.matrix, found.diagonal, _NO_DAMPING))[0] / np.sqrt(2)
        changes = np.zeros((*found.free.shape, len(root)))
        changes[found.free] = root
        self._changes = changes[0] + 1j * changes[1]  # (pole, B) x blocks x independent unit errors

    def of_poles(self) -> Array:
        """Blocks x 2 x 2: the covariance of each pole's log radius and angle, for the pole above the real axis."""
        poles = self._fit.plant.poles
        relative = self._changes[0] / np.where(poles == 0, 1, poles)[:, None]
        parts = np.stack([relative.real, relative.imag * np.where(poles.imag < 0, -1, 1)[:, None]], axis=1)
        return np.asarray(parts @ parts.swapaxes(1, 2))

    def of_response(self, angles: Array) -> Array:
        """Angles x outputs x inputs: the response's standard deviation."""
        fit, plant, rng = self._fit, self._fit.plant, np.random.default_rng(0)
        moved = np.moveaxis(self._changes @ rng.standard_normal((self._changes.shape[-1], _DRAWS)), -1, 0)
        # `C` and `D` have errors of their own, and make up for most of what the poles and `B` change.
        at = np.minimum(np.searchsorted(fit.data.pool.angles, abs(np.angle(plant.poles))), len(self._shared) - 1)
        sizes = np.r_[np.tile(self._shared[at, 0], 2)[fit.states], np.ones(len(fit.X) - plant.order)] ** -0.5
        root = linalg.lapack.dtrtri(fit.factor)[0] * sizes[:, None] / np.sqrt(2)
        moving = self._found.free[0]
        terms = (plant.C / fit.data.scale[:, None])[:, np.nonzero(moving)[1]] * moved[:, moving][:, None]
        theta = rng.standard_normal((_DRAWS, *fit.theta.shape)) @ root.T
        theta -= np.concatenate([terms.real, terms.imag], axis=2) @ self._found.through

        resolvents, total = plant.resolvents(np.exp(1j * angles)), np.zeros((len(angles), plant.D.size))
        basis = np.array([resolvents, resolvents**2]).reshape(-1, len(angles)).T / 2
        residues = plant.C.T[:, :, None] * plant.B[:, None]
        for change, coefficients in zip(moved, theta, strict=True):
            outputs = fit.with_outputs(coefficients)
            simple = outputs.C.T[:, :, None] * plant.B[:, None] + plant.C.T[:, :, None] * change[1:].T[:, None]
            terms = np.array([mirrored(simple), mirrored(residues * change[0][:, None, None])])
            total += abs(basis @ terms.reshape(-1, plant.D.size) + outputs.D.ravel()) ** 2
        return np.sqrt(total / _DRAWS).reshape(len(angles), *plant.D.shape)
