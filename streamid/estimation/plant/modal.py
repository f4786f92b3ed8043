"""A plant as a sum of modes."""

from dataclasses import dataclass, replace

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices, Mask
from streamid.estimation.system import System
from streamid.kernels.lines import resolvent
from streamid.model.modal import Blocks, blocks_of, logarithm, modal_matrix


@dataclass(frozen=True)
class Plant:
    """``x+ = pole x + B u`` for each block, and ``y = Re(C x) + D u``. A block is a real pole or a conjugate pair."""

    poles: ComplexArray
    paired: Mask
    B: ComplexArray  # blocks x inputs
    C: ComplexArray  # outputs x blocks
    D: Array

    @classmethod
    def of(cls, system: System) -> "Plant":
        """The blocks of a modal system that its inputs drive; the first, if they drive none."""
        blocks = blocks_of(system.A)
        B = blocks.shapes(system.B.T).T.conj()
        whole = cls(blocks.poles, blocks.paired == 1, B, blocks.shapes(system.C), system.D)
        return whole.only(whole.driven) if B.any() else replace(whole, B=B + 1, C=0 * whole.C).only(np.arange(1))

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.poles) + int(self.paired.sum())

    @property
    def driven(self) -> Mask:
        """The blocks that the inputs drive. The others only carry a transient, such as a tone."""
        return np.asarray(self.B.any(axis=1))

    def only(self, blocks: Mask | Indices) -> "Plant":
        """With these blocks alone."""
        return Plant(self.poles[blocks], self.paired[blocks], self.B[blocks], self.C[:, blocks], self.D)

    def ranks(self) -> Indices:
        """The driven blocks from the slowest to the fastest."""
        order = np.argsort(abs(logarithm(self.poles)), kind="stable")
        return order[self.driven[order]]

    def joined(self, poles: ComplexArray, B: ComplexArray) -> "Plant":
        """With more blocks, which no output sees yet."""
        C = np.hstack([self.C, np.zeros((len(self.C), len(poles)))])
        return Plant(np.r_[self.poles, poles], np.r_[self.paired, poles.imag != 0], np.vstack([self.B, B]), C, self.D)

    def system(self) -> System:
        """In real modal form, with the same blocks in the same order, and without a noise model."""
        lower = self.poles.imag < 0
        poles = self.poles.real + 1j * np.maximum(abs(self.poles.imag), 1e-12) * self.paired
        drives, shapes = np.where(lower[:, None], self.B.conj(), self.B), np.where(lower, self.C.conj(), self.C)
        last, outputs = np.cumsum(1 + self.paired) - 1, len(self.C)
        first, B, C = last - self.paired, np.empty((self.order, self.B.shape[1])), np.empty((outputs, self.order))
        B[last], C[:, last] = -drives.imag, shapes.imag
        B[first], C[:, first] = drives.real, shapes.real
        A = modal_matrix(Blocks(first, last, poles))
        return System(A, B, C, self.D, np.zeros(C.T.shape), np.eye(outputs), np.zeros(outputs))

    def resolvents(self, z: ComplexArray) -> ComplexArray:
        """2 x blocks x lines: ``1 / (z - pole)``, and the same for each pole's conjugate."""
        return resolvent(mirrored(self.poles).ravel(), z).reshape(2, len(self.poles), len(z))

    def outputs(self, z: ComplexArray, U: ComplexArray) -> ComplexArray:
        """Outputs x lines: the steady response to the lines `U`, which are inputs x lines."""
        return seen(self.C, self.resolvents(z) * (mirrored(self.B) @ U)) + self.D @ U


def mirrored(values: ComplexArray) -> ComplexArray:
    """The values and their conjugates, along a new first axis."""
    return np.array([values, values.conj()], complex)


def seen(C: ComplexArray, states: ComplexArray) -> ComplexArray:
    """The lines of ``Re(C x)``, from those of `x` and of its conjugate."""
    return np.asarray(np.hstack([C, C.conj()]) / 2 @ states.reshape(-1, states.shape[-1]))
