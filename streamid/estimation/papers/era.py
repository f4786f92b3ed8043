"""OKID's last two steps as printed (Juang, Phan, Horta and Longman 1991): the Markov recursion, then ERA or ERA/DC."""

from dataclasses import dataclass

import numpy as np

from streamid.arrays import Array


def system_markov_parameters(observer: Array, inputs: int, count: int) -> Array:
    """``C A^k [B, K]`` for k below `count`, from `ObserverRegression.markov_parameters` (eq. 29).

    The paper's observer gain `M` is ``-K``. Observer parameters beyond the horizon count as zero.
    """
    outputs = len(observer)
    D, lagged = observer[:, :inputs], observer[:, inputs:].reshape(outputs, -1, inputs + outputs).swapaxes(0, 1)
    of_outputs = lagged[:, :, inputs:]
    markov = np.zeros((count, outputs, inputs + outputs))
    markov[: len(lagged)] = lagged[:count]
    markov[: len(lagged), :, :inputs] += of_outputs[:count] @ D
    for k in range(1, count):
        reach = min(k, len(lagged))
        markov[k] += (of_outputs[:reach] @ markov[k - reach : k][::-1]).sum(axis=0)
    return markov


def block_hankel(blocks: Array, rows: int, columns: int) -> Array:
    """The matrix whose block (i, j) is ``blocks[i + j]``."""
    chosen = blocks[np.add.outer(np.arange(rows), np.arange(columns))]
    return chosen.swapaxes(1, 2).reshape(rows * blocks.shape[1], -1)


@dataclass(frozen=True)
class Realisation:
    """Matrices with ``C A^k G`` equal to the Markov parameters; the leading states are those of any lower order."""

    A: Array
    G: Array
    C: Array
    singular_values: Array

    @classmethod
    def by_era(cls, markov: Array, rows: int, columns: int) -> "Realisation":
        """ERA (Juang and Pappa 1985), from ``rows + columns`` Markov parameters."""
        A, left, right, values = _factor(block_hankel(markov, rows, columns), block_hankel(markov[1:], rows, columns))
        return cls(A, right[:, : markov.shape[2]], left[: markov.shape[1]], values)

    @classmethod
    def by_correlations(cls, markov: Array, rows: int, columns: int, blocks: int = 1) -> "Realisation":
        """ERA/DC on a Hankel matrix of `blocks` x `blocks` correlations ``H(k) H(0)'``.

        It takes ``rows + columns + 2 (blocks - 1)`` Markov parameters.
        """
        H = block_hankel(markov, rows, columns)
        correlations = np.array([block_hankel(markov[k:], rows, columns) @ H.T for k in range(2 * blocks)])
        A, left, _, values = _factor(*(block_hankel(correlations[k:], blocks, blocks) for k in (0, 1)))
        first_column = np.vstack([markov[k : k + rows].reshape(len(H), -1) for k in range(blocks)])
        G = left.T @ first_column / values[: len(A), None]
        return cls(A, G, left[: markov.shape[1]], values)

    def matrices(self, order: int) -> tuple[Array, Array, Array]:
        """`A`, `G` and `C` with `order` states."""
        return self.A[:order, :order], self.G[:order], self.C[:, :order]


def _factor(matrix: Array, shifted: Array) -> tuple[Array, Array, Array, Array]:
    """`A`, `left` and `right` with ``matrix = left right`` and ``shifted = left A right``, and the singular values."""
    U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    rank = int(np.sum(values > 1e-15 * values[0]))
    U, root, Vt = U[:, :rank], np.sqrt(values[:rank]), Vt[:rank]
    return U.T @ shifted @ Vt.T / np.outer(root, root), U * root, root[:, None] * Vt, values
