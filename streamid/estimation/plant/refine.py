"""The last steps of the fit, under the weights of the noise model.

A measured spectrum is too coarse for the noise at a sharp mode, and says nothing of how the outputs share it.
"""

import numpy as np

from streamid.arrays import ComplexArray
from streamid.estimation.plant.modal import Plant
from streamid.estimation.plant.pool import Pool
from streamid.estimation.plant.regression import Regression, polished
from streamid.estimation.predictor import NOISE_FLOOR
from streamid.estimation.system import System

_CHANCE = 1.7  # times its expected level, that the mean of a few dozen lines may reach
_STEPS = 3
_CHANCE_COST, _HARMLESS = 3.0, 0.005  # for each parameter; and as a share of the cost that noise alone would leave


class Refinement:
    """A pool's plant, fitted under the weights of a `noise_model`: the same plant with a Kalman gain."""

    def __init__(self, pool: Pool, noise_model: System) -> None:
        self._pool, spectrum = pool, _noise_spectrum(pool, noise_model)
        self._noise = noise = np.einsum("bii->bi", spectrum).real
        size = np.sqrt(pool.count @ (noise / noise.mean(axis=1, keepdims=True)))
        level, coupled = noise / size**2, abs(spectrum / np.outer(size, size))
        self.shared = (len(size) * np.sum(coupled**2, axis=(1, 2)) / level.sum(axis=1) ** 2)[:, None]  # as in `Pool`
        self.fit = polished(Regression(pool.floored(noise * self.shared), pool.plant), _STEPS, settled=1.0)

    def agrees_with(self, plant: Plant) -> bool:
        """Whether a plant from a more efficient fit differs from this one by no more than chance (Hausman 1978)."""
        fit, unknowns = self.fit, plant.order * sum(plant.D.shape) + plant.D.size
        allowed = _CHANCE_COST * unknowns + _HARMLESS * 2 * self._pool.count.sum() * len(plant.C)
        return bool(Regression(fit.data, plant).cost_of(plant) <= fit.cost + allowed)

    def unfloored(self) -> Regression:
        """The same plant under the noise's own weights, from which its error bars follow."""
        least = self._pool.lines.least[self._pool.block]
        return Regression(self._pool.weighted(self._noise * self.shared + least), self.fit.plant)


def _noise_spectrum(pool: Pool, model: System) -> ComplexArray:
    """Bands x outputs x outputs: the model's, but for where the residual is clearly stronger or weaker."""
    outputs = len(model.C)
    colour = model._replace(B=model.K, D=np.eye(outputs)).response(pool.angles) @ np.linalg.cholesky(model.S)
    spectrum = colour @ colour.conj().swapaxes(1, 2)
    expected = np.einsum("bii->bi", spectrum).real
    ratio = pool.smoothed(pool.power / expected)
    ratio = np.where(abs(np.log(ratio + 1e-300)) > np.log(_CHANCE), ratio, 1)
    common = ratio.min(axis=1, keepdims=True)
    extra = (ratio - common) * expected + NOISE_FLOOR * (1 + expected)
    return np.asarray(common[:, :, None] * spectrum + extra[:, :, None] * np.eye(outputs))
