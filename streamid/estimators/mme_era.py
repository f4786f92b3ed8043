"""From MME's estimates to a realisation (Crassidis and Mook, eq. 22-24)."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from streamid.arrays import Array, ComplexArray
from streamid.estimators.era import block_hankel

_ROWS_AT_ONCE = 2048


def impulse_responses(parts: Sequence[tuple[Array, Array]], states: int, lags: int) -> Array:
    """Lags x channels x inputs, from lag 0, by least squares on each (u, z); z's last channels are the `states`.

    The paper divides Fourier transforms, which leaks when a mode rings for much of the record. Here the state at the
    start of each window stands for all earlier input, so the response need not have died away.
    """
    inputs, channels = parts[0][0].shape[1], parts[0][1].shape[1]
    size = lags * inputs + states + 1
    gram, cross = np.zeros((size, size)), np.zeros((size, channels))
    for u, z in parts:
        for first in range(0, len(u) - lags + 1, _ROWS_AT_ONCE):
            past = sliding_window_view(u[first : first + _ROWS_AT_ONCE + lags - 1], lags, axis=0)[:, :, ::-1]
            count = len(past)
            rows = np.hstack([past.reshape(count, -1), z[first : first + count, -states:], np.ones((count, 1))])
            gram += rows.T @ rows
            cross += rows.T @ z[first + lags - 1 :][:count]
    gram += 1e-10 * gram.diagonal().mean() * np.eye(size)  # a band-limited input leaves directions empty
    solution: Array = linalg.cho_solve(linalg.cho_factor(gram), cross)
    return solution[: lags * inputs].reshape(inputs, lags, channels).transpose(1, 2, 0)


def amplitude_coherence(
    markov: Array, rows: int, columns: int, poles: ComplexArray, shapes: ComplexArray, drives: ComplexArray
) -> Array:
    """Juang and Pappa's (1985) cosine between each pole's history in the Hankel matrix and its ideal decay.

    `shapes` is channels x poles and `drives` is poles x inputs.
    """
    seen = np.vstack([shapes * poles**k for k in range(rows)])
    found = np.linalg.pinv(seen) @ block_hankel(markov, rows, columns)
    ideal = np.hstack([drives * poles[:, None] ** k for k in range(columns)])
    sizes = np.linalg.norm(found, axis=1) * np.linalg.norm(ideal, axis=1)
    coherence: Array = np.minimum(abs(np.sum(found.conj() * ideal, axis=1)) / (sizes + 1e-300), 1.0)
    return coherence
