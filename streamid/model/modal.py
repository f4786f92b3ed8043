"""Real modal form: blocks ``[[a, b], [-b, a]]`` with ``b > 0`` for the pole pairs ``a ± jb``, and real poles."""

from functools import lru_cache
from typing import NamedTuple, SupportsIndex

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices


class Blocks(NamedTuple):
    """Where the diagonal blocks of a modal matrix lie, one entry per block."""

    first: Indices
    last: Indices  # the same as `first` for a real pole
    poles: ComplexArray  # of a pair, the one above the real axis

    def states(self, block: SupportsIndex) -> slice:
        """The states of one block."""
        return slice(int(self.first[block]), int(self.last[block]) + 1)

    def shapes(self, C: Array) -> ComplexArray:
        """What the outputs see of each block's eigenvector: outputs x blocks."""
        shapes: ComplexArray = C[:, self.first] + 1j * C[:, self.last] * self.paired
        return shapes

    @property
    def paired(self) -> Indices:
        """1 for each pole pair and 0 for each real pole."""
        return self.last - self.first


def blocks_of(A: Array) -> Blocks:
    """The blocks of a matrix that is in real modal form."""
    first, last, paired = _layout((A.diagonal(1) != 0).tobytes())
    return Blocks(first, last, A.diagonal()[first] + A[first, last] * paired)


@lru_cache(maxsize=256)
def _layout(above_diagonal: bytes) -> tuple[Indices, Indices, ComplexArray]:
    """Each block's first and last state, and j for a pair. The arrays are shared, so they are read-only."""
    opens_pair = np.append(np.frombuffer(above_diagonal, bool), False)
    first = np.flatnonzero(~np.append(False, opens_pair[:-1]))
    layout = first, first + opens_pair[first], 1j * opens_pair[first]
    for array in layout:
        array.flags.writeable = False
    return layout


def modal_matrix(blocks: Blocks) -> Array:
    """The matrix that has these blocks."""
    first, last, poles = blocks
    A = np.zeros((last[-1] + 1, last[-1] + 1))
    A[first, last], A[last, first] = poles.imag, -poles.imag
    A[first, first] = A[last, last] = poles.real
    return A


def is_modal(A: Array) -> bool:
    """Whether `A` is exactly in real modal form."""
    blocks = blocks_of(A)
    return bool(blocks.last[-1] == len(A) - 1 and (blocks.poles.imag >= 0).all() and (modal_matrix(blocks) == A).all())


def modal_form(A: Array) -> tuple[Array, Array]:
    """`A` in real modal form, lowest frequency first, and the matrix T with ``x = T x_modal``."""
    values, vectors = np.linalg.eig(A)
    kept = np.flatnonzero(values.imag >= 0)
    kept = kept[np.argsort(abs(logarithm(values[kept])), kind="stable")]
    poles, vectors = values[kept].astype(complex), vectors[:, kept]
    sizes = 1 + (poles.imag > 0)
    last = np.cumsum(sizes) - 1
    first = last + 1 - sizes
    T = np.empty(A.shape)
    T[:, last] = vectors.imag
    T[:, first] = vectors.real
    return modal_matrix(Blocks(first, last, poles)), T


def logarithm(poles: ComplexArray) -> ComplexArray:
    """Discrete poles as continuous ones, per sample; finite for a pole at zero too."""
    return np.asarray(np.log(np.maximum(abs(poles), 1e-300)) + 1j * np.angle(poles))


def frequency_and_damping(poles: ComplexArray, dt: float) -> tuple[Array, Array]:
    """Undamped frequency in Hz and damping ratio of discrete poles."""
    rates = logarithm(poles)
    size = np.maximum(abs(rates), 1e-300)
    return size / (2 * np.pi * dt), -rates.real / size


def spectral_radius(A: Array) -> float:
    """The size of the largest eigenvalue; infinite for a matrix that is not finite."""
    return float(abs(np.linalg.eigvals(A)).max()) if np.isfinite(A).all() else np.inf
