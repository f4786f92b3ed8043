"""The discrete algebraic Riccati equation, for Kalman gains and regulators alike."""

import numpy as np
from scipy import linalg

from streamid.arrays import Array


def solve_riccati(A: Array, B: Array, Q: Array, R: Array, cross: Array | None = None) -> Array:
    """As scipy's `solve_discrete_are`, which raises a ValueError if there is no solution.

    Balancing the pencil suits most states' units, but can leave one whose eigenvalues LAPACK cannot reorder.
    """
    try:
        return np.asarray(linalg.solve_discrete_are(A, B, Q, R, s=cross))
    except ValueError:
        return np.asarray(linalg.solve_discrete_are(A, B, Q, R, s=cross, balanced=False))
