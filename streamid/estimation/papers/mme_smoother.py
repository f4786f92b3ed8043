"""The minimum-model-error estimate of Crassidis and Mook for given weights: the exact minimiser of their eq. 8.

The model error is a force on each mode, held between samples like the input. The minimiser is then a fixed-interval
smoother. Its steady-state form is exact here, since a free initial state makes up for any initial covariance.
"""

from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.kernels.recursion import accumulate
from streamid.model.riccati import solve_riccati


class Nominal(NamedTuple):
    """``x+ = A x + B u + G d`` and ``y = C x + D u + E d`` for model error `d`, with `y` in units of its noise."""

    A: Array
    B: Array
    G: Array
    C: Array
    D: Array
    E: Array


class Smoothed(NamedTuple):
    """The estimate over one unbroken stretch."""

    states: Array
    errors: Array  # the model error
    residuals: Array  # measured less estimated outputs


class Smoother:
    """Minimises the sum of ``|residual|^2 + d^2 / variances`` over the samples."""

    def __init__(self, nominal: Nominal, variances: Array) -> None:
        A, _, G, C, _, E = self.nominal = nominal
        self.variances = variances
        direct, cross = np.eye(len(C)) + E * variances @ E.T, G * variances @ E.T
        spread = G * variances @ G.T
        self.P = solve_riccati(A.T, C.T, (spread + spread.T) / 2, (direct + direct.T) / 2, cross)
        self.precision = np.linalg.inv(C @ self.P @ C.T + direct)
        self.K = (A @ self.P @ C.T + cross) @ self.precision
        self.F = A - self.K @ C

    def run(self, u: Array, y: Array) -> Smoothed:
        """The estimate, in time and memory that are linear in the samples."""
        _, B, G, C, D, E = self.nominal
        y = y - u @ D.T
        predicted = _recursion(self.F, np.zeros(len(B)), (u @ B.T + y @ self.K.T)[:-1])
        costates = self._costates(y - predicted @ C.T)
        start = np.linalg.lstsq(self._information(len(y)), costates[0], rcond=1e-13)[0]
        predicted += _recursion(self.F, start, np.zeros((len(y) - 1, len(B))))
        innovations = y - predicted @ C.T
        costates = self._costates(innovations)
        residuals = innovations @ self.precision - costates[1:] @ self.K
        errors = (costates[1:] @ G + residuals @ E) * self.variances
        return Smoothed(predicted + costates[:-1] @ self.P, errors, residuals)

    def expected_error_power(self, samples: int) -> Array:
        """The mean square that the estimated model error would have, were the true one white with `variances`."""
        G, E = self.nominal.G - self.K @ self.nominal.E, self.nominal.E
        power: Array = np.diag(E.T @ self.precision @ E + G.T @ self._information(samples) @ G) * self.variances**2
        return power

    def data_share(self, angle: float) -> float:
        """How far the estimate follows the sensors (1) and not the model (0), at this many radians per sample."""
        C = self.nominal.C
        whitening = np.eye(len(C)) - C @ np.linalg.solve(np.exp(1j * angle) * np.eye(len(self.F)) - self.F, self.K)
        return float(np.clip(1 - np.linalg.eigvalsh(whitening.conj().T @ self.precision @ whitening)[0], 0, 1))

    def _costates(self, innovations: Array) -> Array:
        """Before each sample, and after the last."""
        drive = innovations[::-1] @ (self.precision @ self.nominal.C)
        return np.ascontiguousarray(_recursion(self.F.T, np.zeros(len(self.F)), drive)[::-1])

    def _information(self, samples: int) -> Array:
        """What this many samples say of the initial state, summed by doubling."""
        one = self.nominal.C.T @ self.precision @ self.nominal.C
        total, power = np.zeros(one.shape), np.eye(len(one))
        for bit in f"{samples:b}":
            total, power = total + power.T @ total @ power, power @ power
            if bit == "1":
                total, power = one + self.F.T @ total @ self.F, power @ self.F
        return total


def _recursion(A: Array, first: Array, drive: Array) -> Array:
    states = np.ascontiguousarray(np.vstack([first, drive]))
    accumulate(np.ascontiguousarray(A), states)
    return states
