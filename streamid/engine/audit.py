"""The gate, run on as samples come, for a model that need not be fitted again."""

import numpy as np

from streamid.analysis.segments import Scaling
from streamid.analysis.system import System
from streamid.arrays import Array
from streamid.engine.gate import Evidence, Standard, Verdict
from streamid.kernels.observer import run_observer


class Audit:
    """One model's observer and free simulation, carried from row to row."""

    def __init__(self, system: System, scaling: Scaling, evidence: Evidence) -> None:
        self._scaling, self._rows, self._level = scaling, evidence.held_out, system.level
        self._standard = Standard.of(system, evidence)
        self._matrices = [np.ascontiguousarray(matrix) for matrix in system[:5]]
        self._states = np.zeros((2, len(system.A)))
        self._latest = np.empty((3, 0, len(system.C)))  # outputs, prediction errors and simulation errors
        self._run(evidence.samples.parts()[-1])

    @property
    def outputs(self) -> Array:
        """Those on which the verdict rests."""
        return np.asarray(self._latest[0])

    def take(self, rows: Array) -> None:
        """Go on over these aligned, complete rows in the user's units."""
        self._run(self._scaling.apply(rows))

    def verdict(self) -> Verdict:
        """On the latest rows."""
        return self._standard.verdict(*self._latest)

    def _run(self, z: Array) -> None:
        inputs = self._matrices[1].shape[1]
        u, y = np.ascontiguousarray(z[:, :inputs]), z[:, inputs:] - self._level
        A, B, C, D, K = self._matrices
        latest = np.zeros((3, *y.shape))
        run_observer(A, B, C, D, K, u, y, self._states[0], latest[1])
        run_observer(A, B, C, D, K, u, np.full(y.shape, np.nan), self._states[1], latest[2])
        latest = y - latest
        latest[0] += self._level
        self._latest = np.concatenate((self._latest, latest), axis=1)[:, -self._rows :].copy()
