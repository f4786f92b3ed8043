"""The named scenarios, and a rig on which they can be switched while it runs."""

import math
import re
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, real_array
from streamid.errors import ConfigError
from streamid.simulators import faults
from streamid.simulators.excitation import Excitation
from streamid.simulators.plant import Plant
from streamid.simulators.rig import Rig, checked_command, joined_dither

ONSET = 5000  # samples: 20 s of the truss, by when a first gain is valid
_MORPH_EVERY = 25  # samples between two steps of a drifting plant


class Scenario(NamedTuple):
    """`fault` is None if it happens to messages. It lasts from sample `start` to `stop` unless told otherwise."""

    fault: type[faults.Fault] | None
    start: int = 0
    stop: float = math.inf
    whole_run: bool = False  # a rig's first message fixes it


# Faults are applied in this order: the damper sees true readings, and a mode is added after the others have moved.
SCENARIOS = {
    "crossing": Scenario(faults.Crossing, ONSET),
    "damage": Scenario(faults.Damage, ONSET),
    "new-mode": Scenario(faults.NewMode, ONSET),
    "one-sine": Scenario(faults.OneSine, ONSET, 2 * ONSET),
    "identical-inputs": Scenario(faults.IdenticalInputs, ONSET, 2 * ONSET),
    "rest": Scenario(faults.Rest, ONSET, 2 * ONSET),
    "feedback": Scenario(faults.Feedback),
    "hum": Scenario(faults.Hum),
    "spikes": Scenario(faults.Spikes),
    "clipping-sensor": Scenario(faults.ClippingSensor, ONSET, ONSET + 1250),
    "drift": Scenario(faults.Drift),
    "offsets": Scenario(faults.Offsets),
    "units": Scenario(faults.Units),
    "delay": Scenario(faults.Delay),
    "lead": Scenario(faults.Lead),
    "stuck-sensor": Scenario(faults.StuckSensor, ONSET, ONSET + 1250),
    "missing-sensor": Scenario(faults.MissingSensor, ONSET, ONSET + 1250),
    "lost-messages": Scenario(None),
    "repeated-messages": Scenario(None),
    "reordered-messages": Scenario(None),
    "restart": Scenario(None, ONSET, ONSET + 1),
    "wrong-rate": Scenario(None, whole_run=True),
    "separate-streams": Scenario(None, whole_run=True),
}


class ScenarioRig(Rig):
    """A `Rig` whose readings, drive and plant can be made to go wrong. `plant` is always the true, present one.

    Parameters
    ----------
    plant, seed, excitation
        As for `Rig`.
    scenarios : sequence of str
        Each is ``NAME``, ``NAME@START`` or ``NAME@START-STOP``, with times in seconds (docs/simulators.md).
    stored : bool
        Whether the samples go to a file, where lost messages are blank rows and other faults of messages are refused.

    Attributes
    ----------
    spells : Counter
        How often each scenario has been switched on.

    Examples
    --------
    >>> from streamid.simulators import load_plant
    >>> rig = ScenarioRig(load_plant("truss"), scenarios=["damage@10"])
    >>> rig.switch("missing-sensor")
    >>> bool(np.isnan(rig.advance(5)[1][:, 1]).all())
    True
    """

    def __init__(
        self,
        plant: Plant,
        seed: int = 0,
        excitation: Excitation | str | None = None,
        scenarios: Sequence[str] = (),
        *,
        stored: bool = False,
    ) -> None:
        super().__init__(plant, seed, excitation)
        self.spells: Counter[str] = Counter()
        self._healthy, self._seed, self._stored = plant, seed, stored
        self._faults: dict[str, faults.Fault] = {}
        self._lock = threading.RLock()
        self._healthy_drive, self._excite = self._excite, self._drive
        self._schedule: list[tuple[float, bool, str]] = []
        for text in scenarios:
            name, start, stop = _parse(text, plant.dt)
            self._fault(name).plant(plant)  # so that one that does not suit the plant is refused at once
            self._schedule += [(start, True, name), (stop, False, name)]
        self._schedule.sort()
        self._follow_schedule()

    @property
    def active(self) -> tuple[str, ...]:
        """The scenarios that are switched on."""
        return tuple(self._faults)

    def switch(self, name: str, *, on: bool = True) -> None:
        """Begin or end a scenario with the next sample. Any thread may call it."""
        with self._lock:
            if _scenario(name).whole_run and self.samples:
                raise ConfigError(f"{name} lasts a whole run; start a new rig with or without it")
            if on == (name in self._faults):
                return
            wanted = self._faults | {name: self._fault(name)} if on else self._faults
            ordered = {each: wanted[each] for each in SCENARIOS if each in wanted and (on or each != name)}
            self._morph(ordered)
            self._faults = ordered
            self.spells[name] += on

    def advance(self, samples: int, command: ArrayLike | None = None) -> tuple[Array, Array]:
        """As `Rig.advance`, but returns what the faulty rig reports."""
        with self._lock:
            if samples <= 0 or not (self._faults or self._schedule):
                return super().advance(samples, command)
            parts, dithers, done = [], [], 0
            given = None if command is None else real_array(command, "command")
            per_sample = given if given is not None and given.ndim == 2 and len(given) == samples else None
            while done < samples:
                count = min(samples - done, self._steady_for())
                parts.append(self._take(count, command if per_sample is None else per_sample[done : done + count]))
                dithers.append(self.dither)
                done += count
            self.dither = joined_dither([u for u, _ in parts], dithers)
            return np.vstack([u for u, _ in parts]), np.vstack([y for _, y in parts])

    def _steady_for(self) -> int:
        """Samples that can be taken in one piece."""
        if "feedback" in self._faults:
            return 1
        crossing = self._faults.get("crossing")
        limit = 2**62 if crossing is None else _MORPH_EVERY - crossing.age % _MORPH_EVERY
        return int(min(limit, self._schedule[0][0] - self.samples if self._schedule else limit))

    def _take(self, samples: int, command: ArrayLike | None) -> tuple[Array, Array]:
        if isinstance(damper := self._faults.get("feedback"), faults.Feedback):
            inputs = len(self.plant.inputs)
            command = damper.command() + (0.0 if command is None else checked_command(command, samples, inputs))
        u, y = super().advance(samples, command)
        for fault in self._faults.values():
            fault.misread(u, y)
            if self.dither is not None:
                fault.misread_dither(self.dither)
            fault.age += samples
        if (crossing := self._faults.get("crossing")) and crossing.age % _MORPH_EVERY == 0:
            self._morph(self._faults)
        self._follow_schedule()
        return u, y

    def _follow_schedule(self) -> None:
        while self._schedule and self._schedule[0][0] <= self.samples:
            _, on, name = self._schedule.pop(0)
            self.switch(name, on=on)

    def _drive(self, samples: int) -> Array:
        u = self._healthy_drive(samples)
        for fault in self._faults.values():
            u = fault.drive(u)
        return u

    def _fault(self, name: str) -> faults.Fault:
        kind = faults.BlankRows if self._stored and name == "lost-messages" else SCENARIOS[name].fault
        if kind is None and self._stored:
            raise ConfigError(f"{name} happens to messages, and a file has none; drop it, or send to a socket")
        random = np.random.default_rng([self._seed, self.samples, list(SCENARIOS).index(name)])
        return (kind or faults.Fault)(self._healthy, self.excitation.level or 1.0, random)

    def _morph(self, active: dict[str, faults.Fault]) -> None:
        plant = self._healthy
        for fault in active.values():
            plant = fault.plant(plant)
        if len(plant.A) < len(self.plant.A):  # a mode that has gone leaves its states behind, idle
            spare = 0, len(self.plant.A) - len(plant.A)
            A, Q = np.pad(plant.A, spare), np.pad(plant.Q, spare)
            plant = replace(plant, A=A, B=np.pad(plant.B, (spare, (0, 0))), C=np.pad(plant.C, ((0, 0), spare)), Q=Q)
        if plant is not self.plant:
            self.change_plant(plant)


def _scenario(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise ConfigError(f"scenario is {name!r}; choose from {', '.join(sorted(SCENARIOS))}")
    return SCENARIOS[name]


def _parse(text: str, dt: float) -> tuple[str, int, float]:
    """A scenario's name, and the samples at which it starts and stops."""
    name, timed, times = text.partition("@")
    usual = _scenario(name)
    if not timed:
        return name, usual.start, usual.stop
    if usual.whole_run:
        raise ConfigError(f"{name} lasts a whole run; give it without a time")
    if found := re.fullmatch(r"(\d{1,9}(?:\.\d*)?)(?:-(\d{1,9}(?:\.\d*)?))?", times):
        start = round(float(found[1]) / dt)
        stop = start + usual.stop - usual.start if found[2] is None else round(float(found[2]) / dt)
        if stop > start:
            return name, start, stop
    raise ConfigError(f"scenario is {text!r}; give a start in seconds and perhaps a later stop, as in {name}@30-45")
