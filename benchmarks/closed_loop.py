"""The example's damper, the simulated truss and an engine in one loop. Without sockets, a seed repeats exactly."""

import math
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamid import Engine, Gain, Model
from streamid.client.gain import Verdict
from streamid.simulators import Rig, load_plant

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "lqg_damper.py"))
TRUSS = load_plant("truss")
BATCH = 25  # samples to a message


class Loop:
    """Set `dither`, `damping` and `learning` between runs. A gain put in `fixed` overrides the engine's."""

    def __init__(
        self, seed, dither=0.7, input_weight=EXAMPLE["INPUT_WEIGHT"], *, damping=True, learning=True, **settings
    ):
        self.dither, self.damping, self.learning = dither, damping, learning
        self.rig = Rig(TRUSS, seed, replace(TRUSS.excitation, level=0.0))
        self.engine, self.damper = Engine(TRUSS.dt, **settings), EXAMPLE["Damper"](2, input_weight)
        self.gains = []  # each with the time at which it came
        self.fixed = self.standing = None
        self._random = np.random.default_rng([seed, 1])
        poles, vectors = np.linalg.eig(TRUSS.A)
        lowest = np.argsort(np.where(poles.imag > 0, np.angle(poles), np.inf))[:2]
        self._to_modes = np.linalg.inv(vectors)[lowest]

    @property
    def now(self):
        return self.rig.samples * TRUSS.dt

    @property
    def gain(self):
        return self.gains[-1][1] if self.gains else None

    def run(self, seconds):
        """Go on, and return the RMS of the two lowest modes' true coordinates and of the damper's command."""
        sizes = []
        for _ in range(round(seconds / TRUSS.dt / BATCH)):
            samples = []
            for noise in self._random.standard_normal((BATCH, 2)):
                command = self.damping * self.damper.command(self.fixed or self.gain)
                sizes.append([*abs(self._to_modes @ self.rig.state), np.sqrt(np.mean(command**2))])
                u, y = self.rig.advance(1, command + self.dither * noise)
                self.damper.observe(u, y)
                samples.append(np.hstack([u, y]))
            if self.learning:
                self._learn(np.vstack(samples))
        return np.sqrt(np.mean(np.square(sizes), axis=0))

    def drop_frequencies(self, share):
        """Lower the two lowest modes."""
        self.rig.change_plant(TRUSS.with_frequencies_scaled([1 - share] * 2 + [1] * 5))

    def _learn(self, rows):
        for update in self.engine.push(rows[:, :2], rows[:, 2:]):
            if update.kind == "gain":
                self.gains.append((self.now, _as_gain(update.body, self.gain)))
            elif update.kind == "metrics":
                self.standing = update.body


def true_gain():
    """The truss's own matrices and Kalman gain, as if they had been published."""
    model = Model(TRUSS.A, TRUSS.B, TRUSS.C, TRUSS.D, dt=TRUSS.dt, K=TRUSS.kalman_gain())
    return Gain(model, "okid", 1, 1, 0.0, 0.0, Verdict("valid", None, None), 0.0, math.inf)


def explained(model, plant):
    """Percent of the plant's open-loop response to white input that `model` explains, averaged over the outputs."""
    circle = np.exp(1j * np.linspace(0, np.pi, 8000))  # several points within the sharpest resonance
    truth, error = _response(plant, circle), _response(model, circle) * circle[:, None, None] ** -model.delay
    error -= truth
    return 100 * np.mean(1 - np.sum(abs(error) ** 2, axis=(0, 2)) / np.sum(abs(truth) ** 2, axis=(0, 2)))


def _response(system, circle):
    poles, vectors = np.linalg.eig(system.A)
    return (system.C @ vectors / (circle[:, None, None] - poles)) @ np.linalg.solve(vectors, system.B) + system.D


def _as_gain(body, last):
    """What a GainClient would make of this message."""
    identity = body["estimator"], body["version"], body["basis"]
    model = last.model if last and (last.estimator, last.version, last.basis) == identity else Model.from_dict(body)
    verdict = Verdict(body["status"], body["reason"], body["detail"])
    return Gain(model, *identity, body["t"], body["valid_t"], verdict, 0.0, math.inf)
