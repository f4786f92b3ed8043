"""Poles that lie on the unit circle by chance: those of tones, of drifting offsets and of barely damped modes."""

import numpy as np
from scipy import linalg

from streamid.analysis.error_bars import ErrorBars
from streamid.analysis.modes import Kinds
from streamid.analysis.system import System
from streamid.arrays import Array
from streamid.model.modal import modal_matrix

_INSIDE = 1 - 1e-6
_SIGNIFICANT = 4.0  # standard deviations outside the circle from which a pole counts as really unstable
_LOCK_ON = 1 / 250  # per sample: how fast an observer picks up a tone; it costs about this share in error power


def tidied(bars: ErrorBars, kinds: Kinds) -> System:
    """The system with its tones and drifts cut off from the inputs, and no pole unstable without evidence."""
    system, blocks = bars.system, bars.blocks
    size, disturbances = abs(blocks.poles), kinds.tones | kinds.drifts
    by_chance = (size > _INSIDE) & (np.log(size + 1e-300) < _SIGNIFICANT * np.sqrt(bars.pole_covariances[:, 0, 0]))
    if not (by_chance | disturbances).any():
        return system
    drawn_in = np.where(by_chance | disturbances, np.minimum(_INSIDE / np.maximum(size, 1e-300), 1), 1)
    A, B, extra = modal_matrix(blocks._replace(poles=blocks.poles * drawn_in)), system.B.copy(), np.zeros(len(system.A))
    for block in np.flatnonzero(disturbances):
        states = blocks.states(block)
        B[states], C = 0, system.C[:, states]
        extra[states] = 2 * _LOCK_ON**2 / np.trace(C.T @ np.linalg.solve(system.S, C))
    # The Riccati equation gives a stable observer for the altered plant, whatever the alteration.
    C, K, S = system.C, system.K, system.S
    try:
        P = linalg.solve_discrete_are(A.T, C.T, _symmetric(K @ S @ K.T) + np.diag(extra), _symmetric(S), s=K @ S)
    except (np.linalg.LinAlgError, ValueError):
        return system
    S = _symmetric(S + C @ P @ C.T)
    return system._replace(A=A, B=B, K=np.linalg.solve(S, (A @ P @ C.T + K @ system.S).T).T, S=S)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
