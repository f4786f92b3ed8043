"""Plants with known answers, and scores that share no code with the product."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import linalg, signal

from streamid import Model
from streamid.simulators import load_plant

MEASURED = Path(__file__).resolve().parents[2] / "shared" / "data" / "measured"


@dataclass(frozen=True)
class Known:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    dt: float
    force_noise: float = 0.05
    sensor_noise: float = 0.05

    @property
    def Q(self):
        return self.force_noise**2 * self.B @ self.B.T

    @property
    def R(self):
        states = linalg.solve_discrete_lyapunov(self.A, self.B @ self.B.T)
        return self.sensor_noise**2 * np.diag(np.diag(self.C @ states @ self.C.T + self.D @ self.D.T))

    def kalman(self):
        """The Riccati solution's gain and error covariance."""
        P = linalg.solve_discrete_are(self.A.T, self.C.T, self.Q, self.R)
        S = self.C @ P @ self.C.T + self.R
        return self.A @ P @ self.C.T @ np.linalg.inv(S), S

    def modes(self):
        poles = np.log([pole for pole in np.linalg.eigvals(self.A) if pole.imag > 0]) / self.dt
        return sorted((abs(pole) / (2 * np.pi), -pole.real / abs(pole)) for pole in poles)

    def response(self, hertz):
        """Frequencies x outputs x inputs."""
        z = np.exp(2j * np.pi * self.dt * np.atleast_1d(hertz))[:, None, None]
        return self.C @ np.linalg.solve(z * np.eye(len(self.A)) - self.A, self.B[None]) + self.D

    def respond(self, u, rng=None, x=None):
        """The outputs, noise-free without `rng`, and the final state."""
        x = np.zeros(len(self.A)) if x is None else x
        force, y = u @ self.B.T, u @ self.D.T
        if rng is not None:
            force = force + self.force_noise * rng.standard_normal(u.shape) @ self.B.T
            y = y + rng.standard_normal(y.shape) @ np.sqrt(self.R)
        states = np.empty(force.shape)
        for k, push in enumerate(force):
            states[k], x = x, self.A @ x + push
        return y + states @ self.C.T, x

    def record(self, samples, seed=0):
        rng = np.random.default_rng(seed)
        u = rng.standard_normal((samples, self.B.shape[1]))
        return u, self.respond(u, rng)[0]

    def explained(self, model, sections=None):
        """Percent of a fresh noise-free response that `model` simulates, to white noise through these filters."""
        u, y = self._fresh if sections is None else (signal.sosfilt(sections, each, axis=0) for each in self._fresh)
        return 100 * np.mean(1 - np.var((y - model.simulate(u))[500:], axis=0) / np.var(y[500:], axis=0))

    @cached_property
    def _fresh(self):
        u = np.random.default_rng(99).standard_normal((3000, self.B.shape[1]))
        return u, self.respond(u)[0]

    def gain_ratio(self, model):
        """Prediction error power of `model` over the true Kalman filter's, on the same fresh samples."""
        u, y, best = self._filtered
        return np.mean(np.mean((y - model.predict(u, y))[500:] ** 2, axis=0) / np.mean(best[500:] ** 2, axis=0))

    @cached_property
    def _filtered(self):
        u, y = self.record(6000, 98)
        K, x, best = self.kalman()[0], np.zeros(len(self.A)), np.empty(y.shape)
        for k in range(len(y)):
            best[k] = y[k] - self.C @ x - self.D @ u[k]
            x = self.A @ x + self.B @ u[k] + K @ best[k]
        return u, y, best

    def modal_errors(self, model, count=None):
        """Worst relative error in frequency and in damping."""
        errors = []
        for hertz, damping in self.modes()[:count]:
            mode = min(model.modes, key=lambda mode: abs(mode.frequency - hertz))
            errors.append((abs(mode.frequency / hertz - 1), abs(mode.damping / damping - 1)))
        return np.max(errors, axis=0)

    def but(self, **changes):
        return replace(self, **changes)


def beam(hertz=(5.0, 17.0), damping=(0.02, 0.015, 0.02), dt=0.004):
    """Up to three modes, two forces and two accelerometers."""
    count = len(hertz)
    omega = 2 * np.pi * np.array(hertz)
    shapes = np.array([[1.0, 0.7, 0.6], [0.5, -0.9, 0.9]])[:, :count]
    forces = np.array([[0.9, 0.3], [-0.4, 1.0], [0.8, -0.6]])[:count]
    restoring = np.hstack([-np.diag(omega**2), -np.diag(2 * np.array(damping[:count]) * omega)])
    A, B = np.vstack([np.eye(count, 2 * count, count), restoring]), np.vstack([0 * forces, forces])
    return Known(*signal.cont2discrete((A, B, shapes @ restoring, shapes @ forces), dt)[:4], dt)


def built_in(name):
    plant = load_plant(name)
    return Known(plant.A, plant.B, plant.C, plant.D, plant.dt)


def bodies(updates, kind, /, **fields):
    """The bodies of the updates of one kind that have these fields."""
    return [update.body for update in updates if update.kind == kind and fields.items() <= update.body.items()]


def valid_models(updates, after=-np.inf):
    """Each model that was a valid gain later than `after`, once."""
    gains = {body["version"]: body for body in bodies(updates, "gain", status="valid") if body["t"] > after}
    return [Model.from_dict(body) for body in gains.values()]


def alarms(updates):
    """The events that a healthy rig must never raise."""
    kinds = ("change", "sensor", "noise", "disturbance")
    return [(body["t"], body["message"]) for body in bodies(updates, "event") if body["kind"] in kinds]


def bound_holds(plant, model):
    """The share of the frequencies and entries with a finite bound at which it holds the plant's true response."""
    low, high = model.band
    hertz = np.linspace(low, high, 402)[1:-1]
    radius = model.response_bound(hertz)
    finite = np.isfinite(radius)
    assert finite.mean() > 0.5, "the bound says nothing in most of the band"
    return np.mean((abs(model.response(hertz) - plant.response(hertz)) <= radius)[finite])
