"""Linear systems, and the ways to connect and run them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from streamid.arrays import Array, ComplexArray
from streamid.simulators.plant import zero_order_hold


class LinearSystem(NamedTuple):
    """State-space matrices: continuous until `held` or `tustin` has sampled them."""

    A: Array
    B: Array
    C: Array
    D: Array

    def then(self, other: "LinearSystem") -> "LinearSystem":
        """This system feeding `other`. Its own states come first."""
        A = np.block([[self.A, np.zeros((len(self.A), len(other.A)))], [other.B @ self.C, other.A]])
        return LinearSystem(
            A, np.vstack([self.B, other.B @ self.D]), np.hstack([other.D @ self.C, other.C]), other.D @ self.D
        )

    def scaled(self, inputs: ArrayLike = 1.0, outputs: ArrayLike = 1.0) -> "LinearSystem":
        """With a gain on each input and on each output."""
        before, after = np.asarray(inputs, float), np.asarray(outputs, float).reshape(-1, 1)
        return LinearSystem(self.A, self.B * before, after * self.C, after * self.D * before)

    def first_inputs(self, count: int) -> "LinearSystem":
        """Without the inputs after the first `count`."""
        return LinearSystem(self.A, self.B[:, :count], self.C, self.D[:, :count])

    def held(self, dt: float = 1.0) -> "LinearSystem":
        """Sampled exactly, with each input held for `dt`."""
        return LinearSystem(*zero_order_hold(self.A, self.B, dt), self.C, self.D)

    def tustin(self) -> "LinearSystem":
        """Sampled at unit steps by the trapezoidal rule, as a control law is."""
        back = np.linalg.inv(np.eye(len(self.A)) - self.A / 2)
        return LinearSystem(
            2 * back - np.eye(len(back)), back @ self.B, self.C @ back, self.D + self.C @ back @ self.B / 2
        )

    def late(self, samples: int) -> "LinearSystem":
        """With its inputs delayed."""
        inputs = self.B.shape[1]
        size = samples * inputs
        shift = np.eye(size + inputs)  # from (line, input) to (output, next line)
        line = LinearSystem(shift[inputs:, :size], shift[inputs:, size:], shift[:inputs, :size], shift[:inputs, size:])
        return line.then(self)

    def closed(self, law: "LinearSystem") -> "LinearSystem":
        """The loop ``u = law(y) + added``, from (added, force on the input, sensor noise) to (u, y)."""
        outputs, inputs = self.D.shape
        both = beside(law, self)  # from (y, u + force) to (u - added, y - noise)
        swap = np.roll(np.eye(inputs + outputs), outputs, axis=0)
        enters, force = np.zeros((2, inputs + outputs, 2 * inputs + outputs))
        enters[:inputs, :inputs] = force[outputs:, inputs : 2 * inputs] = np.eye(inputs)
        enters[inputs:, 2 * inputs :] = np.eye(outputs)
        solved = np.linalg.inv(np.eye(inputs + outputs) - both.D @ swap)
        C, D = solved @ both.C, solved @ (both.D @ force + enters)
        return LinearSystem(both.A + both.B @ swap @ C, both.B @ (swap @ D + force), C, D)

    def at(self, cycles: ArrayLike) -> ComplexArray:
        """The response at so many cycles per sample: frequencies x outputs x inputs."""
        z = np.exp(1j * math.tau * np.atleast_1d(np.asarray(cycles, float)))[:, None, None]
        return np.asarray(self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B[None]) + self.D)

    def run(self, u: Array) -> Array:
        """The outputs from rest.

        The record is cut into stretches that are stepped side by side: once from rest, which tells the state that each
        really starts from, and then from there.
        """
        length = math.isqrt(len(u)) + 1
        pushes = np.pad(u @ self.B.T, ((0, length**2 - len(u)), (0, 0))).reshape(length, length, len(self.A))
        states, ends = np.zeros(pushes.shape), np.zeros((length, len(self.A)))
        for step in range(length):
            ends = ends @ self.A.T + pushes[:, step]
        leap = np.linalg.matrix_power(self.A, length)
        for stretch in range(1, length):
            states[stretch, 0] = leap @ states[stretch - 1, 0] + ends[stretch - 1]
        for step in range(1, length):
            states[:, step] = states[:, step - 1] @ self.A.T + pushes[:, step - 1]
        return states.reshape(length**2, len(self.A))[: len(u)] @ self.C.T + u @ self.D.T


def system(A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike = 0.0) -> LinearSystem:
    """A system from nested lists."""
    a, b, c = (np.atleast_2d(np.asarray(matrix, float)) for matrix in (A, B, C))
    return LinearSystem(a, b, c, np.zeros((len(c), b.shape[1])) + np.asarray(D, float))


def gain(matrix: ArrayLike) -> LinearSystem:
    """A system with no states."""
    D = np.atleast_2d(np.asarray(matrix, float))
    return LinearSystem(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)


def beside(*parts: LinearSystem) -> LinearSystem:
    """Separate systems as one, each with its own channels."""
    return LinearSystem(*(linalg.block_diag(*matrices) for matrices in zip(*parts, strict=True)))


def lag(cycles: float) -> LinearSystem:
    """A first-order low-pass with its corner at so many cycles per unit of time."""
    return system(-math.tau * cycles, math.tau * cycles, 1.0)


def low_pass(cycles: float, damping: float) -> LinearSystem:
    """A second-order low-pass."""
    omega = math.tau * cycles
    return system([[0, omega], [-omega, -2 * damping * omega]], [[0.0], [omega]], [[1, 0]])
