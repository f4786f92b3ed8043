"""Scores that the benchmarks print beside their times."""

import numpy as np

from streamid import Model
from streamid.simulators import Rig

SETTLING = 500  # samples in which a predictor forgets its start


def explained(y: np.ndarray, estimate: np.ndarray) -> float:
    """Percent of each output's variance, averaged over the outputs."""
    return float(100 * np.mean(1 - np.var(y - estimate, axis=0) / np.var(y, axis=0)))


def model_of(system, dt: float) -> Model:
    """Anything with matrices A, B, C, D and K, as a model."""
    return Model(system.A, system.B, system.C, system.D, dt, K=system.K)


class Judge:
    """Compares models with a known plant, on samples that none of them has seen."""

    HEADING = "frequency %  damping %  response %  error power"

    def __init__(self, plant, modes: int = 3) -> None:
        self.u, self.y = Rig(plant, seed=1000).advance(15000)
        self.modes = np.array(plant.modes()[:modes])
        best = Model(plant.A, plant.B, plant.C, plant.D, plant.dt, K=plant.kalman_gain())
        self.response, self.least_power = best.simulate(self.u), self._power(best)

    def scores(self, model: Model) -> np.ndarray:
        """The lowest modes' worst errors, the RMS error of the response, and error power over the Kalman filter's."""
        poles = np.linalg.eigvals(model.A)
        rates = np.log(poles[poles.imag > 0]) / model.dt
        found = np.column_stack([abs(rates) / (2 * np.pi), -rates.real / abs(rates)])
        nearest = found[abs(found[:, 0] - self.modes[:, :1]).argmin(axis=1)]
        response = np.sqrt(1 - explained(self.response, model.simulate(self.u)) / 100)
        power = np.mean(self._power(model) / self.least_power)
        return np.array([*(100 * abs(nearest / self.modes - 1).max(axis=0)), 100 * response, power])

    def row(self, models: list[Model]) -> str:
        """The models' mean scores, to go under `HEADING`."""
        return "{:11.4f}  {:9.2f}  {:10.3f}  {:11.4f}".format(*np.mean([self.scores(each) for each in models], axis=0))

    def _power(self, model: Model) -> np.ndarray:
        return np.var((self.y - model.predict(self.u, self.y))[SETTLING:], axis=0)
