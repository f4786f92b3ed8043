"""What can go wrong on a simulated rig. A fault alters the plant, the drive or the readings."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from streamid.arrays import Array, Mask
from streamid.errors import ConfigError
from streamid.simulators.plant import Plant


class Fault:
    """One spell of a fault. `age` counts the samples since it began; results do not depend on the batch size."""

    def __init__(self, plant: Plant, level: float, random: np.random.Generator) -> None:
        self.healthy, self.level, self.random, self.age = plant, level, random, 0
        self.size = _output_size(plant, level)

    def plant(self, plant: Plant) -> Plant:
        """The structure as it now is."""
        return plant

    def drive(self, u: Array) -> Array:
        """What is asked of the actuators in place of the excitation `u`."""
        return u

    def misread(self, u: Array, y: Array) -> None:
        """Turn the true inputs and outputs into what is reported, in place."""

    def misread_dither(self, dither: Array) -> None:
        """The same for the dither, which is logged with the inputs."""

    def _ages(self, rows: Array) -> Array:
        return self.age + np.arange(len(rows), dtype=np.float64)[:, None]


def _output_size(plant: Plant, level: float) -> Array:
    """Each output's RMS under white excitation, from a pulse response cut short so that any plant has one."""
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    if plant.controller is not None:
        A, B, C, D = plant.controller.closed_round(A, B, C)
    power, state = (D**2).sum(axis=1), B
    for _ in range(2000):
        power, state = power + ((C @ state) ** 2).sum(axis=1), A @ state
        if power.max() > 1e100:
            break
    return np.where(power > 0, level * np.sqrt(power), 1.0)


class Offsets(Fault):
    def misread(self, u: Array, y: Array) -> None:
        u += 3 * self.level
        y += self.size * np.resize([20.0, -5.0], y.shape[1])


class Drift(Fault):
    def misread(self, u: Array, y: Array) -> None:
        y += self.size * np.resize([1.0, -0.5], y.shape[1]) * self._ages(y) / 15_000


class Units(Fault):
    def misread(self, u: Array, y: Array) -> None:
        u *= np.resize([1e-3, 1e3], u.shape[1])
        y *= np.resize([1e4, 1e-6], y.shape[1])

    def misread_dither(self, dither: Array) -> None:
        dither *= np.resize([1e-3, 1e3], dither.shape[1])


class Delay(Fault):
    SAMPLES = 7

    def __init__(self, plant: Plant, level: float, random: np.random.Generator) -> None:
        super().__init__(plant, level, random)
        self._lines: dict[str, Array] = {}

    def misread(self, u: Array, y: Array) -> None:
        self._hold_back("y", y)

    def _hold_back(self, name: str, rows: Array) -> None:
        line = np.vstack([self._lines.get(name, np.zeros((self.SAMPLES, rows.shape[1]))), rows])
        rows[:], self._lines[name] = line[: len(rows)], line[len(rows) :]


class Lead(Delay):
    SAMPLES = 2

    def misread(self, u: Array, y: Array) -> None:
        self._hold_back("u", u)

    def misread_dither(self, dither: Array) -> None:
        self._hold_back("dither", dither)


class Spikes(Fault):
    def misread(self, u: Array, y: Array) -> None:
        y += 100 * self.size * (self.random.random(y.shape) < 1e-3 / y.shape[1])


class MissingSensor(Fault):
    def misread(self, u: Array, y: Array) -> None:
        y[:, -1] = np.nan


class StuckSensor(Fault):
    def misread(self, u: Array, y: Array) -> None:
        if self.age == 0:
            self._reading = y[0, -1]
        y[:, -1] = self._reading


class ClippingSensor(Fault):
    def misread(self, u: Array, y: Array) -> None:
        y[:, -1] = np.clip(y[:, -1], -0.4 * self.size[-1], 0.4 * self.size[-1])


class Hum(Fault):
    def misread(self, u: Array, y: Array) -> None:
        y += 0.5 * self.size * np.sin(math.tau * min(50 * self.healthy.dt, 0.2) * self._ages(y))


class BlankRows(Fault):
    """What lost messages leave in a stored record: the last five rows in every 500."""

    def misread(self, u: Array, y: Array) -> None:
        u[self._lost(u)] = y[self._lost(y)] = np.nan

    def misread_dither(self, dither: Array) -> None:
        dither[self._lost(dither)] = np.nan

    def _lost(self, rows: Array) -> Mask:
        return self._ages(rows)[:, 0] % 500 >= 495


class Rest(Fault):
    def drive(self, u: Array) -> Array:
        return np.zeros(u.shape)


class OneSine(Fault):
    def drive(self, u: Array) -> Array:
        return np.asarray(math.sqrt(2) * self.level * np.sin(math.tau * 0.04 * self._ages(u) + np.arange(u.shape[1])))


class IdenticalInputs(Fault):
    def __init__(self, plant: Plant, level: float, random: np.random.Generator) -> None:
        if len(plant.inputs) < 2:
            raise ConfigError(f"identical-inputs needs two inputs, and {plant.name!r} has fewer; try the truss")
        super().__init__(plant, level, random)

    def drive(self, u: Array) -> Array:
        return np.repeat(u[:, :1], u.shape[1], axis=1)


class Damage(Fault):
    def __init__(self, plant: Plant, level: float, random: np.random.Generator) -> None:
        if not plant.modes():
            raise ConfigError(f"damage needs a mode, and {plant.name!r} has none; try the truss or the stage")
        super().__init__(plant, level, random)

    def plant(self, plant: Plant) -> Plant:
        return plant.with_frequencies_scaled(0.95)


class Crossing(Fault):
    SAMPLES = 45_000

    def __init__(self, plant: Plant, level: float, random: np.random.Generator) -> None:
        hertz = np.array([frequency for frequency, _ in plant.modes()[:3]])
        if len(hertz) < 2:
            raise ConfigError(f"crossing needs two modes, and {plant.name!r} has fewer; try the truss")
        super().__init__(plant, level, random)
        lower = int(np.argmin(hertz[1:] / hertz[:-1]))
        self._finally = np.ones(len(plant.modes()))
        self._finally[lower + 1] = 0.95 * hertz[lower] / hertz[lower + 1]

    def plant(self, plant: Plant) -> Plant:
        return plant.with_frequencies_scaled(self._finally ** min(self.age / self.SAMPLES, 1))


class NewMode(Fault):
    def __init__(self, plant: Plant, level: float, random: np.random.Generator) -> None:
        if plant.controller is not None:
            raise ConfigError(f"new-mode could make the loop of {plant.name!r} unstable; try the truss")
        super().__init__(plant, level, random)

    def plant(self, plant: Plant) -> Plant:
        taken = [frequency * plant.dt for frequency, _ in self.healthy.modes()]
        edges = np.array([0, *(share for share in taken if share < 0.25), 0.25])
        widest = np.argmax(np.diff(edges))
        pole = np.exp(math.tau * edges[widest : widest + 2].mean() * (-0.01 + 1j))
        outputs, inputs = plant.D.shape
        push = np.resize([1.0, 0.6], inputs)
        push *= math.sqrt(2 * (1 - abs(pole) ** 2)) / np.linalg.norm(push) / self.level  # for states of unit RMS
        shape = 0.4 * self.size * np.resize([1.0, -0.7], outputs)
        return replace(
            plant,
            A=linalg.block_diag(plant.A, [[pole.real, pole.imag], [-pole.imag, pole.real]]),
            B=np.vstack([plant.B, 0 * push, push]),
            C=np.column_stack([plant.C, shape, 0 * shape]),
            Q=np.pad(plant.Q, (0, 2)),
        )


class Feedback(Fault):
    """An LQG damper, designed on the healthy plant, that acts beside the excitation."""

    def __init__(self, plant: Plant, level: float, random: np.random.Generator) -> None:
        if plant.controller is not None:
            raise ConfigError(f"{plant.name!r} is under feedback already; leave that scenario out")
        super().__init__(plant, level, random)
        A, B, seen = plant.A, plant.B, plant.C / self.size[:, None]
        effort = 4 * np.eye(B.shape[1]) / level**2
        try:
            cost = linalg.solve_discrete_are(A, B, seen.T @ seen, effort)
        except ValueError:
            raise ConfigError(f"no damper can be designed for {plant.name!r}; let the inputs reach its modes") from None
        self._law = -np.linalg.solve(effort + B.T @ cost @ B, B.T @ cost @ A)
        self._gain, self._state = plant.kalman_gain(), np.zeros(len(A))

    def command(self) -> Array:
        """What the damper adds to the next sample."""
        return np.asarray(self._law @ self._state)

    def misread(self, u: Array, y: Array) -> None:
        plant, state = self.healthy, self._state
        self._state = plant.A @ state + plant.B @ u[0] + self._gain @ (y[0] - plant.C @ state - plant.D @ u[0])
