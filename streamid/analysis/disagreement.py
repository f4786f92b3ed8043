"""How far two models of one plant, in the same states, are apart."""

import numpy as np

from streamid.analysis.system import System
from streamid.arrays import Array, ComplexArray, Mask
from streamid.model.modal import blocks_of


def disagreement(one: System, other: System, counted: Mask) -> float:
    """The power of the difference in the `counted` modes' response to white inputs, as a share of the response's.

    It is summed mode by mode, and averaged over the outputs.
    """
    first, second = _residues(one, counted), _residues(other, counted)
    power, own = _overlap(second, second), _overlap(first, first)
    return float(np.mean((own + power - 2 * _overlap(first, second)) / (power + np.sum(other.D**2, axis=1) + 1e-300)))


def _residues(system: System, counted: Mask) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Each block's pole, shape and drive."""
    blocks = blocks_of(system.A)
    poles = blocks.poles / np.maximum(abs(blocks.poles) + 1e-7, 1)
    return poles[counted], blocks.shapes(system.C)[:, counted], blocks.shapes(system.B.T).conj()[:, counted]


def _overlap(left: tuple[ComplexArray, ...], right: tuple[ComplexArray, ...]) -> Array:
    """For each output, the inner product of two impulse responses, each mode with its own counterpart."""
    poles, shapes, drives = (a * b.conj() for a, b in zip(left, right, strict=True))
    return np.asarray(0.5 * (shapes @ (drives.sum(axis=0) / (1 - poles))).real)
