"""The example of Majji, Juang and Junkins (eq. 52 and 53): two undamped masses on springs that swell and shrink."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from streamid.arrays import Array


@dataclass(frozen=True)
class VaryingPlant:
    """A plant with an `A` for each step."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float

    @classmethod
    def of_paper(cls, steps: int = 60, dt: float = 0.1, coupling: float = 1.0) -> "VaryingPlant":
        """The paper gives no `dt`. Its `coupling` stiffness is 1 in section VI and -1 in appendix B."""
        phase = 10 * dt * np.arange(steps)
        continuous = np.zeros((steps, 4, 4))
        continuous[:, :2, 2:] = np.eye(2)
        continuous[:, 2, 0], continuous[:, 3, 1] = -4 - 3 * np.sin(phase), -7 - 3 * np.cos(phase)
        continuous[:, 2, 1] = continuous[:, 3, 0] = -coupling
        B, C = np.array([[1.0, 0], [1, -1], [0, 1], [-1, 0]]), np.array([[1, 0, 1, 0.2], [1, -1, 0, -0.5]])
        return cls(linalg.expm(dt * continuous), B, C, 0.1 * np.eye(2), dt)

    def respond(self, u: Array, start: Array | None = None) -> Array:
        """The exact outputs for runs x samples x inputs, from rest or from the states `start`, runs x states."""
        x = np.zeros((len(u), len(self.B))) if start is None else start
        y = u @ self.D.T
        for k in range(u.shape[1]):
            y[:, k] += x @ self.C.T
            x = x @ self.A[k].T + u[:, k] @ self.B.T
        return y

    def experiments(self, runs: int, rng: np.random.Generator, noise: float = 0.0) -> tuple[Array, Array]:
        """White inputs and the outputs from rest, with sensor noise of `noise` times each output's RMS."""
        u = rng.standard_normal((runs, len(self.A), self.B.shape[1]))
        return u, _measured(self.respond(u), rng, noise)

    def free_decays(self, runs: int, rng: np.random.Generator, noise: float = 0.0) -> Array:
        """The outputs with no input, from random initial states."""
        still = np.zeros((runs, len(self.A), self.B.shape[1]))
        return _measured(self.respond(still, rng.standard_normal((runs, len(self.B)))), rng, noise)


def _measured(y: Array, rng: np.random.Generator, noise: float) -> Array:
    return np.array(y + noise * np.sqrt(np.mean(y**2, axis=(0, 1))) * rng.standard_normal(y.shape))
