"""The true system behind a simulated rig, and the answers that an estimator should find."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from streamid.arrays import Array, real_array
from streamid.errors import ConfigError
from streamid.simulators.controller import Controller
from streamid.simulators.excitation import Excitation

WORST_CONDITION = 1e10  # of the eigenvectors; beyond it the modes cannot be moved one by one


@dataclass(frozen=True, eq=False)
class Plant:
    """``x[k+1] = A x + B u + w`` and ``y = C x + D u + v``, with white Gaussian ``w`` and ``v``.

    Attributes
    ----------
    name : str
        The rig's name unless another is given.
    dt : float
        Seconds per sample.
    A, B, C, D : ndarray
        Discrete-time matrices.
    Q, R : ndarray
        Covariances of ``w`` and ``v``.
    inputs, outputs : tuple of str
        Channel names.
    units : mapping
        Unit of each channel that has one, by name.
    excitation : Excitation
        How the plant is driven unless a rig says otherwise.
    limit : float
        Largest magnitude that an actuator can apply.
    controller : Controller or None
        A law that always runs with the plant, as discrete `A`, `B`, `C` and `D` from outputs to inputs.
    """

    name: str
    dt: float
    A: Array
    B: Array
    C: Array
    D: Array
    Q: Array
    R: Array
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    units: Mapping[str, str]
    excitation: Excitation
    limit: float = math.inf
    controller: Controller | None = None

    def modes(self) -> list[tuple[float, float]]:
        """Undamped frequency in Hz and damping ratio of each oscillating mode, lowest first."""
        poles = np.linalg.eigvals(self.A)
        rates = np.log(poles[poles.imag > 0]) / self.dt
        return sorted((float(abs(rate) / math.tau), float(-rate.real / abs(rate))) for rate in rates)

    def kalman_gain(self) -> Array:
        """The optimal steady predictor gain (states x outputs), from the Riccati equation."""
        if not self.Q.any() and spectral_radius(self.A) < 1:
            return np.zeros(self.C.T.shape)
        try:
            unit = float(self.R.max()) or 1.0  # the solver loses digits on variances such as square nanometres
            P = unit * linalg.solve_discrete_are(self.A.T, self.C.T, self.Q / unit, self.R / unit)
            return np.asarray(np.linalg.solve(self.C @ P @ self.C.T + self.R, self.C @ P @ self.A.T).T, np.float64)
        except ValueError:  # LinAlgError is one
            raise ConfigError(
                f"plant {self.name!r} has no steady Kalman gain; "
                "give every sensor some noise, and let the sensors see every unstable mode"
            ) from None

    def with_noise_scaled(self, factor: float) -> "Plant":
        """This plant with the standard deviation of every noise multiplied by `factor`."""
        if not 0 <= factor * factor < math.inf or factor < 0:
            raise ConfigError(f"noise scale is {factor}; give a factor, 0 or more")
        return replace(self, Q=factor**2 * self.Q, R=factor**2 * self.R)

    def with_frequencies_scaled(self, factors: ArrayLike) -> "Plant":
        """This plant with each mode's frequency multiplied by a factor: one for all, or one each, lowest mode first.

        Damping ratios, shapes, real poles, noise and the meaning of the states stay as they are.
        """
        poles, left, right = linalg.eig(self.A, left=True)
        upper = np.flatnonzero(poles.imag > 0)
        upper = upper[np.argsort(abs(np.log(poles[upper])))]
        scale = real_array(factors, "factors")
        if scale.shape not in ((), upper.shape) or not (np.isfinite(scale) & (scale > 0)).all():
            raise ConfigError(f"factors is {factors!r}; give one number above 0, or one for each of {len(upper)} modes")
        rates = scale * np.log(poles[upper])
        if (rates.imag >= math.pi).any():
            raise ConfigError(f"a mode would pass half the sample rate, {0.5 / self.dt:g} Hz; give a smaller factor")
        # Only the modes' own vectors are needed: a free mass has no full set.
        shapes, duals = right[:, upper], left[:, upper].conj().T
        overlap = duals @ shapes
        if upper.size and linalg.svdvals(overlap).min() < 1 / WORST_CONDITION:
            raise ConfigError(f"plant {self.name!r} has repeated poles that share a shape; move them slightly apart")
        shift = shapes * (np.exp(rates) - poles[upper]) @ np.linalg.solve(overlap, duals)
        return replace(self, A=self.A + 2 * shift.real)  # the conjugate poles add the conjugate


def spectral_radius(A: Array) -> float:
    """Magnitude of the largest pole."""
    return float(np.abs(np.linalg.eigvals(A)).max())


def zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """Exact discrete A and B of a continuous plant whose input is held between samples."""
    states, inputs = B.shape
    step = linalg.expm(dt * np.block([[A, B], [np.zeros((inputs, states + inputs))]]))
    return np.array(step[:states, :states], np.float64), np.array(step[:states, states:], np.float64)
