"""A PID controller that answers each reading within the same sample, and the scan that it may follow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array

Matrices = tuple[Array, Array, Array, Array]

_SHARPNESS = 0.98  # of a scan's turns: 1 would be a corner, which takes an infinite force


class Scan(NamedTuple):
    """A set point that goes to and fro about zero. `mass` times its acceleration is fed forward."""

    travel: float
    period: float
    mass: float

    def at(self, samples: Array, dt: float) -> tuple[Array, Array]:
        """The set point and the feed-forward at these sample numbers."""
        before, now, after = (
            self.travel / 2 * rounded_triangle(np.maximum(samples + shift, 0) * dt / self.period)
            for shift in (-1, 0, 1)
        )
        return now, self.mass * (before - 2 * now + after) / dt**2


@dataclass(frozen=True, eq=False)
class Controller:
    """Discrete `A`, `B`, `C` and `D` from the outputs, less their set point, to the inputs, sign included."""

    A: Array
    B: Array
    C: Array
    D: Array
    scan: Scan | None = None

    def closed_round(self, A: Array, B: Array, C: Array) -> Matrices:
        """The loop with a plant that has no direct term, from what is added to the inputs to the outputs."""
        loop = np.block([[A + B @ self.D @ C, B @ self.C], [self.B @ C, self.A]])
        own = (0, len(self.A))
        return loop, np.pad(B, (own, (0, 0))), np.pad(C, ((0, 0), own)), np.zeros(self.D.T.shape)


def pid(gains: tuple[float, float, float], roll_off: float | None, dt: float, inputs: int, outputs: int) -> Matrices:
    """From the first output to the first input. Its states are the error's sum, if needed, and the error smoothed."""
    proportional, integral, derivative = gains
    keep = 0.0 if roll_off is None else math.exp(-math.tau * roll_off * dt)
    slope = derivative * (1 - keep) / dt
    used = slice(0 if integral else 1, None)  # an idle sum would count as a pole on the unit circle
    A, B, C = np.diag([1.0, keep])[used, used], np.array([[1.0], [1 - keep]])[used], np.array([[integral * dt, -slope]])
    read, drive = np.eye(1, outputs), -np.eye(inputs, 1)
    return A, B @ read, drive @ C[:, used], (proportional + integral * dt + slope) * drive @ read


def rounded_triangle(turns: Array) -> Array:
    """From rest at 0 out to 1, back to -1 and so on, at a steady speed between rounded turns."""
    triangle = np.arcsin(_SHARPNESS * np.sin(math.tau * turns)) / math.asin(_SHARPNESS)
    return np.asarray(triangle * np.tanh(20 * turns) ** 2)
