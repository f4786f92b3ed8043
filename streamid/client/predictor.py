"""The Kalman filter of a model in innovations form, for samples that may lack readings."""

import numpy as np

from streamid.arrays import Array, Indices
from streamid.model import Model
from streamid.model.model import used_outputs

# Below this share of the state noise that one sample adds, extra uncertainty no longer moves the gain.
SETTLED = 1e-6
# A state that is unknown gets this many times the variance that would explain the outputs by itself.
WIDE = 100.0
# Keeps the innovation covariance invertible when it came from noise-free or duplicated sensors.
RIDGE = 1e-9


class KalmanFilter:
    """Steps ``x[k+1] = A x + B f + K e``, and is the exact Kalman filter of that model when readings are missing.

    The innovations form is a plant with process noise ``K e`` and sensor noise ``e``. Its state is known exactly while
    every output is read, and the optimal gain is then K. A missing reading leaves an error of covariance P, and the
    gain follows the Riccati recursion until P has died away. Dropping a column of K instead can be unstable.

    The model's `unused` outputs are never read, and never missed: K was found without them.
    """

    def __init__(self, model: Model, x: Array | None = None, P: Array | None = None) -> None:
        self.model = model
        self.x: Array = np.zeros(len(model.A)) if x is None else x
        self.P = P
        self._S = _innovation_covariance(model)
        self._used = used_outputs(model)
        self._settled = SETTLED * np.trace(model.K @ self._S @ model.K.T)

    def forget(self, outputs: Array) -> None:
        """Take the state as unknown, of whatever size could explain `outputs` (samples x channels)."""
        noise = np.diag(self._S)
        power = np.sum((np.nan_to_num(outputs - self.model.y_offset) ** 2 / noise)[:, self._used]) / len(outputs)
        visibility = np.sum(self.model.C**2 / noise[:, None], axis=0)
        # The two states of a mode trade their energy, so either is as visible as the pair.
        visibility = visibility + visibility @ self.model.A**2
        variance = np.divide(WIDE * (power + 1), visibility, out=np.zeros_like(visibility), where=visibility > 0)
        self.x, self.P = np.zeros_like(self.x), np.diag(variance)

    def step(self, u: Array, y: Array) -> None:
        """Advance one sample, given the input that acts on it and its outputs, NaN where missing."""
        model = self.model
        f = np.where(np.isfinite(u), u - model.u_offset, 0.0)
        read = np.isfinite(y) & self._used
        e = np.where(read, y - model.y_offset - model.C @ self.x - model.D @ f, 0.0)
        K = model.K if self.P is None and (read == self._used).all() else self._advance_covariance(np.flatnonzero(read))
        self.x = model.A @ self.x + model.B @ f + K @ e

    def _advance_covariance(self, read: Indices) -> Array:
        """Move P on by one sample and return that sample's gain, with zero columns for the outputs not read."""
        A, C, K, S = self.model.A, self.model.C, self.model.K, self._S
        P = np.zeros_like(A) if self.P is None else self.P
        PCt = P @ C.T
        gain = np.zeros_like(K)
        gain[:, read] = np.linalg.solve((C @ PCt + S)[read][:, read], (A @ PCt + K @ S).T[read]).T
        closed, missed = A - gain @ C, K - gain
        P = closed @ P @ closed.T + missed @ S @ missed.T  # Joseph's form stays positive
        self.P = None if P.trace() <= self._settled else P
        return gain


def _innovation_covariance(model: Model) -> Array:
    """The model's S made positive definite; unit noise on the channels for which it gives none."""
    S = np.zeros((len(model.C), len(model.C))) if model.S is None else model.S
    variance = np.diag(S)
    return np.asarray(S + np.diag(np.where(variance > 0, RIDGE * variance, 1.0)))
