"""The example's damper, the simulated truss and an engine in one loop. Without sockets, a seed repeats exactly."""

import math
import runpy
from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import solve_discrete_are

from streamid import Engine, Follower, Gain, Model, Observer
from streamid.client.gain import Verdict
from streamid.simulators import Rig, load_plant

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "lqg_damper.py"))
TRUSS = load_plant("truss")
BATCH = 25  # samples to a message


class InLine(Executor):
    """Designs at once, so that no result depends on a thread's timing."""

    def submit(self, work, *arguments):
        future = Future()
        future.set_result(work(*arguments))
        return future


class FixedLaw:
    """One feedback matrix and one observer for good, with a `Follower`'s two calls."""

    state = "fixed"

    def __init__(self, F, observer):
        self.F, self.observer = F, observer

    def command(self, _):
        return self.observer.model.u_offset - self.F @ self.observer.forecast

    def observe(self, u, y):
        self.observer.step(u, y)


class Loop:
    """Set `dither`, `learning` and `law` between runs. The law is at first the example's follower, or none."""

    def __init__(self, seed, dither=0.7, *, damping=True, learning=True, grace=EXAMPLE["GRACE"], **settings):
        self.dither, self.learning = dither, learning
        self.rig = Rig(TRUSS, seed, replace(TRUSS.excitation, level=0.0))
        self.engine = Engine(TRUSS.dt, **settings)
        self.follower = Follower(self, EXAMPLE["design"], grace=grace, executor=InLine())
        self.law = self.follower if damping else None
        self.gains, self.states = [], []  # each gain, and the law's state after each batch, with the time
        self.standing = self._interim = self._changed_at = None
        self._random, self._recent = np.random.default_rng([seed, 1]), deque(maxlen=2500)
        poles, vectors = np.linalg.eig(TRUSS.A)
        lowest = np.argsort(np.where(poles.imag > 0, np.angle(poles), np.inf))[:2]
        self._to_modes = np.linalg.inv(vectors)[lowest]

    @property
    def now(self):
        return self.rig.samples * TRUSS.dt

    def latest(self):
        return self.gains[-1][1] if self.gains else None

    def interim(self):
        return self._interim

    def run(self, seconds):
        """Go on, and return the RMS of the two lowest modes' true coordinates and of the damper's command."""
        sizes, no_force = [], np.zeros(2)
        for _ in range(round(seconds / TRUSS.dt / BATCH)):
            samples = []
            for noise in self._random.standard_normal((BATCH, 2)):
                command = no_force if self.law is None else self.law.command(no_force)
                sizes.append([*abs(self._to_modes @ self.rig.state), np.sqrt(np.mean(command**2))])
                u, y = self.rig.advance(1, command + self.dither * noise)
                if self.law is not None:
                    self.law.observe(u, y)
                samples.append(np.hstack([u, y]))
            self._recent += samples
            self.states.append((self.now, self.law and self.law.state))
            if self.learning:
                self._learn(np.vstack(samples))
        return np.sqrt(np.mean(np.square(sizes), axis=0))

    def fix(self, F, model):
        """Go on with this law, whatever happens."""
        self.law = FixedLaw(F, Observer(model))
        for row in self._recent:
            self.law.observe(*np.hsplit(row, 2))

    def drop_frequencies(self, share):
        """Lower the two lowest modes."""
        self.rig.change_plant(TRUSS.with_frequencies_scaled([1 - share] * 2 + [1] * 5))

    def _learn(self, rows):
        """Keeps what a GainClient would."""
        for kind, body in ((update.kind, update.body) for update in self.engine.push(rows[:, :2], rows[:, 2:])):
            if kind == "gain":
                self.gains.append((self.now, _as_gain(body, self.latest())))
                if body["reason"] != "change":
                    self._interim = self._changed_at = None
                elif self._changed_at is None:
                    self._changed_at = body["t"]
            elif kind == "model" and body["estimator"] == "okid" and body["t"] > (self._changed_at or math.inf):
                self._interim = Model.from_dict(body)
            elif kind == "metrics":
                self.standing = body


def true_law(weight):
    """An LQR matrix for the two lowest modes at this price of force, and the truss's own model to run it on."""
    model = Model(TRUSS.A, TRUSS.B, TRUSS.C, TRUSS.D, dt=TRUSS.dt, K=TRUSS.kalman_gain())
    weights = np.zeros(len(model.A))
    for mode in model.modes[:2]:
        weights[list(mode.states)] = np.sum(model.C[:, mode.states] ** 2)
    A, B, R = model.A, model.B, weight * np.eye(2)
    P = solve_discrete_are(A, B, np.diag(weights), R)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), model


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
