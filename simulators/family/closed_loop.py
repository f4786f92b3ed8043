"""Closes a stable loop round a plant, and takes its record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, SeedSequence, default_rng

from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.simulators.family.laws import Law
from streamid.simulators.family.random_rig import SAMPLES, RandomRig
from streamid.simulators.family.signals import binary, white
from streamid.simulators.family.structures import Modes, between
from streamid.simulators.family.system import LinearSystem
from streamid.simulators.plant import spectral_radius

_DITHER = {"none": (0.0, 0.0), "faint": (0.2, 1.5), "ample": (8.0, 30.0), "stops": (8.0, 30.0)}  # over the force's RMS
_GIVEN = ("feedthrough", "dither", "nothing")
_SLOWEST = 1 - 2e-4  # the loop's slowest pole settles within a usual record
_PEAK_SENSITIVITY = 5.0  # nobody would run a loop that is closer to the edge


@dataclass(frozen=True)
class Loop:
    """A plant that is waiting for its law."""

    rate: float
    plant: LinearSystem  # discrete
    modes: Modes
    crossover: float  # cycles per sample
    u_offset: float
    force: float  # RMS of the unmeasured force on each input
    y_offset: float = 0.0
    sensor: float | None = None  # noise, as a share of what the force does to each output; 2 to 20 % by default
    set_point: Callable[[int], Array] | None = None
    mass: float = 0.0  # for the feed-forward of a set point


class Kind(NamedTuple):
    plant: Callable[[Generator], Loop]
    laws: Mapping[str, Law]
    lags: tuple[int, ...] = (0, 1)


def run(name: str, kind: Kind, seeds: SeedSequence, samples: int | None, fixed: Mapping[str, object]) -> RandomRig:
    for_traits, for_rig, for_record, for_score = seeds.spawn(4)
    options: dict[str, Sequence[Any]] = {"law": [*kind.laws], "lag": kind.lags, "dither": [*_DITHER], "given": _GIVEN}
    traits = _choose(default_rng(for_traits), name, options, fixed)
    random, noise, samples = default_rng(for_rig), default_rng(for_record), samples or SAMPLES
    loop, law, closed = _stable_loop(random, kind, traits)
    outputs, inputs = loop.plant.D.shape

    force = loop.force * white(noise, (samples, inputs))
    shaken = closed.run(np.hstack([0 * force, force, np.zeros((samples, outputs))]))[:, inputs:].std(axis=0)
    sensor = (loop.sensor or between(random, 0.02, 0.2)) * shaken * white(noise, (samples, outputs))
    shape = white if random.random() < 0.7 else binary
    added = loop.force * random.uniform(*_DITHER[traits["dither"]]) * shape(noise, (samples, inputs))
    if traits["dither"] == "stops":
        added[samples // 2 :] = 0
    if loop.set_point:
        path = loop.set_point(samples + 1)
        pull = np.diff(path, 2, axis=0, prepend=0) * loop.rate**2
        added += 0.97 * loop.mass * pull - law.run(path[:-1])  # the feed-forward's mass is never quite right
    u, y = np.hsplit(closed.run(np.hstack([added, force, sensor])), [inputs])

    u_offset, y_offset = np.full(inputs, loop.u_offset), np.full(outputs, loop.y_offset)
    return RandomRig(
        name,
        u + u_offset,
        y + y_offset,
        1 / float(loop.rate),
        loop.plant,
        u_offset,
        y_offset,
        loop.modes.in_hertz(loop.rate),
        lambda: loop.force * shape(default_rng(for_score), (SAMPLES, inputs)),
        controller=law,
        dither=added if traits["given"] == "dither" else None,
        settings={"feedthrough": bool(loop.plant.D.any())} if traits["given"] == "feedthrough" else {},
        traits=traits,
    )


def _choose(
    random: Generator, name: str, options: Mapping[str, Sequence[Any]], fixed: Mapping[str, object]
) -> dict[str, Any]:
    for trait, value in fixed.items():
        if trait not in options:
            raise ConfigError(f"a loop has no trait {trait!r}; choose from {', '.join(options)}")
        if value not in options[trait]:
            raise ConfigError(f"{trait} is {value!r}; for {name}, choose from {', '.join(map(str, options[trait]))}")
    return {trait: values[int(random.integers(len(values)))] for trait, values in options.items()} | dict(fixed)


def _stable_loop(random: Generator, kind: Kind, traits: Mapping[str, Any]) -> tuple[Loop, LinearSystem, LinearSystem]:
    """Draws plants and tunings until the loop is one that an engineer would keep."""
    while True:
        loop = kind.plant(random)
        law = kind.laws[traits["law"]](random, loop.plant, loop.modes, loop.crossover, traits["lag"])
        closed, inputs = loop.plant.closed(law), loop.plant.D.shape[1]
        if spectral_radius(closed.A) < _SLOWEST:
            cycles = np.r_[
                np.geomspace(loop.crossover / 10, 0.5, 60), abs(np.angle(np.linalg.eigvals(closed.A))) / 2 / np.pi
            ]
            sensitivity = closed.first_inputs(inputs).at(cycles)[:, :inputs]
            if np.linalg.norm(sensitivity, 2, axis=(1, 2)).max() < _PEAK_SENSITIVITY:
                return loop, law, closed
