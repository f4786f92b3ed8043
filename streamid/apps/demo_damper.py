"""The demo's rig, with a certified damper that a button switches on."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array
from streamid.client import Follower, GainClient
from streamid.errors import ConfigError
from streamid.simulators import Plant, ScenarioRig
from streamid.simulators.rig import joined_dither

GRACE = 30.0  # seconds, as in examples/lqg_damper.py
SHOWN = 240  # seconds of the response's history
COMPARED = 10  # seconds of it, with the damper and before it, that the fall is taken from
# With these, a command is not the input that is reported, and so not the input of the model.
MISREPORTED = ("units", "offsets", "lead", "feedback")


class DampedRig(ScenarioRig):
    """While the damper is on, it takes one sample at a time and adds a `Follower`'s command to each."""

    def __init__(self, plant: Plant, seed: int, scenarios: Sequence[str]) -> None:
        super().__init__(plant, seed, scenarios=scenarios)
        self._clashes = [name for text in scenarios if (name := text.partition("@")[0]) in MISREPORTED]
        self._switching, self._running = threading.Lock(), threading.Lock()
        self._damper: tuple[GainClient, Follower] | None = None
        self._second: list[Array] = []
        self._history: deque[tuple[float, float]] = deque(maxlen=SHOWN)
        self._undamped: float | None = None  # the RMS before the last switching on
        self._report: dict[str, Any] | None = None

    @property
    def damping(self) -> bool:
        """Whether the damper is switched on."""
        return self._damper is not None

    def start_damping(self, publish: str, control: str) -> None:
        """Follow the gains at these endpoints, as any controller would. Any thread may call it."""
        if self._clashes:
            raise ConfigError(f"the damper cannot run with the scenario {self._clashes[0]}; start the demo without it")
        with self._switching:
            if self._damper is None:
                gains = GainClient(self.plant.name, publish=publish, control=control)
                with self._running:
                    self._damper, self._undamped = (gains, Follower(gains, grace=GRACE)), self._recent_rms()
                    self._update_report()

    def stop_damping(self) -> None:
        """Any thread may call it."""
        with self._switching:
            with self._running:
                damper, self._damper = self._damper, None
                self._update_report()
            for part in reversed(damper or ()):
                part.close()

    def report(self) -> dict[str, Any] | None:
        """What the page shows of the damper; None until it has been switched on. It never waits."""
        return self._report

    def advance(self, samples: int, command: ArrayLike | None = None) -> tuple[Array, Array]:
        """As `ScenarioRig.advance`."""
        with self._running:
            if self._damper is None or samples <= 0:
                u, y = super().advance(samples, command)
            else:
                u, y = self._damp(samples, self._damper[1])
            self._second.append(y)
            if sum(map(len, self._second)) * self.plant.dt >= 1:
                readings = np.ma.masked_invalid(np.vstack(self._second))
                self._history.append((self.samples * self.plant.dt, float(np.sqrt(readings.var(axis=0).mean()))))
                self._second.clear()
                self._update_report()
            return u, y

    def _damp(self, samples: int, follower: Follower) -> tuple[Array, Array]:
        no_force, taken = np.zeros(len(self.plant.inputs)), []
        for _ in range(samples):
            u, y = super().advance(1, follower.command(no_force))
            follower.observe(u, y, self.dither)
            taken.append((u, y, self.dither))
        inputs, outputs, dithers = zip(*taken, strict=True)
        self.dither = joined_dither(inputs, dithers)
        return np.vstack(inputs), np.vstack(outputs)

    def _recent_rms(self) -> float | None:
        recent = [rms for _, rms in self._history][-COMPARED:]
        return math.sqrt(np.mean(np.square(recent))) if recent else None

    def _update_report(self) -> None:
        if self._damper is None and self._report is None:
            return
        follower = self._damper and self._damper[1]
        certificate = follower.certificate if follower else None
        self._report = {
            "state": follower.state if follower else "off",
            "detail": follower.detail if follower else "",
            "margin": None if certificate is None or math.isinf(certificate.margin) else certificate.margin,
            "frequency": None if certificate is None else certificate.frequency,
            "undamped": self._undamped,
            "response": self._recent_rms(),
            "history": list(self._history),
        }
