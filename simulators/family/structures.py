"""Random flexible structures, and the instruments about them. Time is in samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from streamid.arrays import Array
from streamid.simulators.family.system import LinearSystem, beside, gain, lag, low_pass

RATES = (100, 128, 200, 250, 256, 400, 500, 512, 1000, 1024, 2000, 2048, 2560, 5000)
_APART = 1.2  # the least ratio between neighbouring modes


class Modes(NamedTuple):
    """Cycles per sample and damping ratio of each mode, lowest first."""

    cycles: Array
    damping: Array

    def in_hertz(self, rate: float) -> tuple[tuple[float, float], ...]:
        """Those below half the sample rate."""
        return tuple((float(cycles * rate), float(zeta)) for cycles, zeta in zip(*self, strict=True) if cycles < 0.5)


NO_MODES = Modes(np.empty(0), np.empty(0))


def between(random: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** random.random())


def signed(random: Generator, *shape: int) -> Array:
    """Entries of mode shapes, with no sensor or actuator right on a node."""
    return np.asarray(random.choice([-1.0, 1.0], shape) * random.uniform(0.4, 1.0, shape))


def draw_modes(random: Generator, count: int, low: float, high: float, damping: tuple[float, float]) -> Modes:
    slack = math.log(high / low) - (count - 1) * math.log(_APART)
    cycles = low * np.exp(np.sort(random.uniform(0, slack, count))) * _APART ** np.arange(count)
    return Modes(cycles, np.array([between(random, *damping) for _ in range(count)]))


def structure(modes: Modes, actuators: Array, sensors: Array, measure: str) -> LinearSystem:
    """Modes of unit mass, with the states (omega q, dq/dt). Shapes are modes x inputs and outputs x modes."""
    omega = math.tau * modes.cycles
    blocks = [[[0, each], [-each, -2 * zeta * each]] for each, zeta in zip(omega, modes.damping, strict=True)]
    A = linalg.block_diag(*blocks)
    B = np.kron(actuators, [[0], [1]])
    if measure == "acceleration":
        return LinearSystem(A, B, sensors @ A[1::2], sensors @ B[1::2])
    C = np.kron(sensors, [0.0, 1.0]) if measure == "velocity" else np.kron(sensors / omega, [1.0, 0.0])
    return LinearSystem(A, B, np.asarray(C, float), np.zeros((len(C), B.shape[1])))


def amplifiers(random: Generator, inputs: int, top: float) -> LinearSystem:
    """A lag above the highest mode on each input, and none on one more, which is the unmeasured force."""
    return beside(*(lag(top * between(random, 1.5, 6)) for _ in range(inputs)), gain(1.0))


def anti_alias(random: Generator, outputs: int) -> LinearSystem:
    """The same Butterworth filter, of order 2 or 4, before each converter."""
    corner = random.uniform(0.33, 0.45)
    second = low_pass(corner, math.sqrt(0.5))
    fourth = low_pass(corner, math.cos(math.pi / 8)).then(low_pass(corner, math.sin(math.pi / 8)))
    return beside(*[second if random.random() < 0.5 else fourth] * outputs)
