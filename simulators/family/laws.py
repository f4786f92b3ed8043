"""Control laws, tuned for a crossover in cycles per sample. Each goes from outputs to inputs, sign included."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import linalg

from streamid.arrays import Array
from streamid.simulators.family.structures import Modes, between, signed
from streamid.simulators.family.system import LinearSystem, beside, gain, system

Law = Callable[[Generator, LinearSystem, Modes, float, int], LinearSystem]
"""From the plant, its modes, the crossover and the samples of lag."""


def lead(random: Generator, plant: LinearSystem, modes: Modes, crossover: float, lag: int) -> LinearSystem:
    return _tuned(_lead(random, crossover), plant, crossover).late(lag)


def pid(random: Generator, plant: LinearSystem, modes: Modes, crossover: float, lag: int) -> LinearSystem:
    return _tuned(_integral(random, crossover).then(_lead(random, crossover)), plant, crossover).late(lag)


def process_pid(random: Generator, plant: LinearSystem, modes: Modes, crossover: float, lag: int) -> LinearSystem:
    """With little derivative action, as on a process."""
    shape = _integral(random, crossover).then(_lead(random, 3 * crossover, spread=(1.1, 1.8)))
    return _tuned(shape, plant, crossover).late(lag)


def notch(random: Generator, plant: LinearSystem, modes: Modes, crossover: float, lag: int) -> LinearSystem:
    """A PID with a notch close to the lowest mode."""
    omega = 2 * math.tan(math.pi * modes.cycles[0] * random.uniform(0.98, 1.02))  # Tustin's rule warps it back
    width, depth = random.uniform(0.3, 0.6), random.uniform(0.02, 0.05)
    dip = system([[0, omega], [-omega, -2 * width * omega]], [[0.0], [omega]], [[0, 2 * (depth - width)]], 1.0)
    return _tuned(_integral(random, crossover).then(_lead(random, crossover)).then(dip), plant, crossover).late(lag)


def static(random: Generator, plant: LinearSystem, modes: Modes, crossover: float, lag: int) -> LinearSystem:
    """One matrix of gains, on readings that are one to three samples old."""
    gains = signed(random, *plant.D.T.shape)
    loop_gain = np.linalg.norm(plant.at(modes.cycles) @ gains, 2, axis=(1, 2)).max()
    return gain(gains * between(random, 0.7, 4) / loop_gain).late(lag + int(random.integers(3)))


def lqg(random: Generator, plant: LinearSystem, modes: Modes, crossover: float, lag: int) -> LinearSystem:
    """Weights of the size of the response at the crossover put the regulator's bandwidth there."""
    size = np.linalg.norm(plant.at(crossover)[0], axis=1)
    A, B, C, D = plant.scaled(outputs=1 / size)
    F = _regulator(A, B, C)
    P = linalg.solve_discrete_are(A.T, C.T, between(random, 2, 20) * B @ B.T, np.eye(len(C)))
    L = P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(len(C)))
    if lag:  # from the predicted state
        return LinearSystem(A + B @ F - A @ L @ (C + D @ F), A @ L, F, np.zeros(D.T.shape)).scaled(1 / size)
    keep = np.eye(len(A)) - L @ C
    return LinearSystem((A + B @ F) @ keep, (A + B @ F) @ L, F @ keep, F @ L).scaled(1 / size)


def _regulator(A: Array, B: Array, C: Array) -> Array:
    effort = np.eye(B.shape[1])
    cost = linalg.solve_discrete_are(A, B, C.T @ C, effort)
    return np.asarray(-np.linalg.solve(effort + B.T @ cost @ B, B.T @ cost @ A))


def _lead(random: Generator, centre: float, spread: tuple[float, float] = (2.5, 5)) -> LinearSystem:
    ratio = between(random, *spread)
    zero, pole = math.tau * centre / ratio, math.tau * centre * ratio
    return system(-pole, 1.0, zero - pole, 1.0)


def _integral(random: Generator, crossover: float) -> LinearSystem:
    return system(0.0, 1.0, math.tau * crossover / between(random, 5, 15), 1.0)


def _tuned(shape: LinearSystem, plant: LinearSystem, crossover: float) -> LinearSystem:
    """Negative feedback from each output to its own input, with a loop gain of 1 at the crossover."""
    law = shape.tustin()
    sizes = abs(np.diag(plant.at(crossover)[0]) * law.at(crossover).item())
    return beside(*(law.scaled(outputs=-1 / size) for size in sizes))
