"""The open-loop kinds: tests as laboratories run them. Frequencies are in cycles per sample."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy import linalg

from streamid.arrays import Array
from streamid.simulators.family import signals
from streamid.simulators.family.open_loop import Experiment
from streamid.simulators.family.signals import Signal, white
from streamid.simulators.family.structures import (
    NO_MODES,
    RATES,
    Modes,
    amplifiers,
    anti_alias,
    between,
    draw_modes,
    signed,
    structure,
)
from streamid.simulators.family.system import LinearSystem, beside, gain, lag, system


def _shaken(
    random: Generator,
    *,
    band: tuple[float, float] = (0.02, 0.3),
    measure: str = "acceleration",
    inputs: int | None = None,
    most_modes: int = 5,
    damping: tuple[float, float] = (0.005, 0.04),
    amplified: bool = True,
) -> Experiment:
    """A structure under white noise, with one more mode beyond half the sample rate."""
    inputs, outputs = inputs or int(random.integers(1, 3)), int(random.integers(1, 5))
    modes = draw_modes(random, int(random.integers(1, most_modes + 1)), *band, damping)
    every = Modes(np.r_[modes.cycles, random.uniform(0.7, 1.4)], np.r_[modes.damping, between(random, 0.02, 0.05)])
    count = len(every.cycles)
    sensors = signed(random, outputs, count) * np.r_[np.ones(count - 1), 0.5]
    plant = structure(every, signed(random, count, inputs + 1), sensors, measure).then(anti_alias(random, outputs))
    if amplified:
        plant = amplifiers(random, inputs, modes.cycles[-1]).then(plant)
    return _noisy(random, float(random.choice(RATES)), plant.held(), modes, white)


def _noisy(random: Generator, rate: float, plant: LinearSystem, modes: Modes, excitation: Signal) -> Experiment:
    force, sensor = (white, between(random, 0.01, 0.08)), (white, between(random, 0.003, 0.05))
    return Experiment(rate, plant, modes, excitation, force, sensor)


def _pink(random: Generator) -> Experiment:
    return replace(_shaken(random), excitation=signals.pink)


def _band_limited(random: Generator) -> Experiment:
    test = _shaken(random, band=(0.015, 0.15))
    low, high = test.modes.cycles[0] * random.uniform(0.3, 0.6), test.modes.cycles[-1] * random.uniform(1.2, 1.8)
    return replace(test, excitation=signals.band_limited(low * random.integers(2), high))


def _oversampled(random: Generator) -> Experiment:
    """The rate is 50 to 500 times the top of the band that holds the modes."""
    top = 1 / between(random, 50, 500)
    test = _shaken(random, band=(top / 3, top), most_modes=3, damping=(0.015, 0.05))
    excitation = signals.band_limited(0, test.modes.cycles[-1] * random.uniform(1.4, 2.5))
    return replace(test, excitation=excitation, samples=max(test.samples, round(80 / test.modes.cycles[0])))


def _multisine(random: Generator) -> Experiment:
    test = _shaken(random, band=(0.02, 0.18), damping=(0.01, 0.04))
    high = test.modes.cycles[-1] * random.uniform(1.2, 1.6)
    lines = signals.multisine(int(random.choice([1024, 2048])), high, int(random.integers(1, 3)))
    second, third = random.uniform(0.005, 0.03), random.uniform(0.002, 0.012)
    # These polynomials are uncorrelated with a Gaussian input, so the overtones leave the linear part as it is.
    return _distorted(replace(test, excitation=lines), lambda u: u + second * (u**2 - 1) + third * (u**3 - 3 * u))


def _sweeps(random: Generator, *, logarithmic: bool) -> Experiment:
    test = _shaken(random, band=(0.02, 0.22), inputs=1)
    low, high = test.modes.cycles[0] * random.uniform(0.2, 0.6), test.modes.cycles[-1] * random.uniform(1.3, 1.8)
    return replace(test, excitation=signals.sweep(int(random.integers(1200, 3000)), low, high, logarithmic=logarithmic))


def _bursts(random: Generator) -> Experiment:
    excitation = signals.bursts(int(random.choice([1024, 2048])), random.uniform(0.4, 0.8))
    return replace(_shaken(random), excitation=excitation)


def _hammer(random: Generator) -> Experiment:
    test = _shaken(random, band=(0.02, 0.2), inputs=1, amplified=False)
    excitation = signals.blows(int(random.integers(600, 1400)), int(random.integers(1, 4)))
    return replace(test, excitation=excitation, input_noise=between(random, 0.002, 0.01))


def _prbs(random: Generator) -> Experiment:
    excitation = signals.prbs(int(random.integers(10, 14)), int(random.integers(1, 4)))
    return replace(_shaken(random, band=(0.015, 0.2)), excitation=excitation)


def _steps(random: Generator) -> Experiment:
    test = _shaken(random, band=(0.015, 0.08), measure="displacement", most_modes=3, damping=(0.015, 0.08))
    return replace(test, excitation=signals.steps(int(random.integers(100, 400))))


def _changing_level(random: Generator, *, level: Callable[[int], Signal], time: tuple[int, int]) -> Experiment:
    excitation = signals.modulated(level(int(random.integers(*time))), between(random, 3, 10))
    return replace(_shaken(random), excitation=excitation)


def _gusts(random: Generator) -> Experiment:
    strength = signals.band_limited(0, 1 / between(random, 400, 1500), order=2)
    force = signals.modulated(strength, between(random, 3, 7)), between(random, 0.06, 0.15)
    return replace(_shaken(random), force=force)


def _heavy_tails(random: Generator) -> Experiment:
    test, noise = _shaken(random), signals.student(random.uniform(3, 5))
    return replace(test, force=(noise, test.force[1]), sensor=(noise, test.sensor[1]))


def _hum(random: Generator) -> Experiment:
    rate, mains = float(random.choice([each for each in RATES if each >= 400])), random.choice([50, 60])
    tones = signals.hum((mains + random.uniform(-0.05, 0.05)) / rate)
    return replace(_shaken(random), rate=rate, interference=(tones, between(random, 0.1, 0.6)))


def _drift(random: Generator) -> Experiment:
    return replace(_shaken(random), interference=(signals.wander, between(random, 0.3, 2)))


def _saturating(random: Generator) -> Experiment:
    """The record has the command. The truth has the gain that is left on average (Bussgang's theorem)."""
    limit = random.uniform(1.6, 2.5)
    return _distorted(_shaken(random), lambda u: np.clip(u, -limit, limit) / math.erf(limit / math.sqrt(2)))


def _distorted(test: Experiment, actuator: Callable[[Array], Array]) -> Experiment:
    return replace(test, nonlinear=lambda drive: test.plant.run(np.hstack([actuator(drive[:, :-1]), drive[:, -1:]])))


def _stiffening(random: Generator) -> Experiment:
    """A cubic spring on the lowest mode, which raises its frequency by a fraction of its half bandwidth."""
    outputs, modes = (
        int(random.integers(1, 4)),
        draw_modes(random, int(random.integers(1, 4)), 0.02, 0.15, (0.01, 0.04)),
    )
    count = len(modes.cycles)
    frame = structure(modes, signed(random, count, 2), signed(random, outputs, count), "velocity")
    plant = amplifiers(random, 1, modes.cycles[-1]).then(frame).then(anti_alias(random, outputs)).held()
    stretch = 1  # the mode's first state, after the amplifier's
    variance = linalg.solve_discrete_lyapunov(plant.A, plant.B[:, :1] @ plant.B[:, :1].T)[stretch, stretch]
    # The plant has the spring's mean stiffness. The rest is a kick at each sample: a held force would lag, and undamp.
    kick = -2 * random.uniform(0.1, 0.35) * modes.damping[0] * math.tau * modes.cycles[0] * plant.A[:, stretch + 1]

    def respond(drive: Array) -> Array:
        states = np.vstack([np.zeros(len(plant.A)), drive @ plant.B.T])
        for now, following in pairwise(states):
            following += plant.A @ now + kick * (now[stretch] ** 3 / (3 * variance) - now[stretch])
        return np.asarray(states[:-1] @ plant.C.T)

    return replace(_noisy(random, float(random.choice(RATES)), plant, modes, white), nonlinear=respond)


def _oven(random: Generator) -> Experiment:
    heater, walls = (lag(1 / (math.tau * between(random, *seconds))) for seconds in ((8, 40), (100, 400)))
    plant = beside(heater, gain(1.0)).then(gain([[1.0, 1.0]])).then(walls).held().late(int(random.integers(5, 31)))
    test = _noisy(random, 1.0, plant, NO_MODES, signals.prbs(9, int(random.integers(30, 90))))
    return replace(test, sensor=(white, between(random, 0.003, 0.015)), resolution=between(random, 0.05, 0.2))


def _mirror(random: Generator) -> Experiment:
    """Tip and tilt: a mode for each axis, which the other sees a little, and two modes of the mount."""
    modes = draw_modes(random, 4, 0.05, 0.3, (0.01, 0.05))
    axes = np.array([[1, 0.1], [0.1, 1], [0.6, 0.6], [0.6, 0.6]])
    actuators = np.column_stack([axes * signed(random, 4, 2), signed(random, 4)])
    mirror = structure(modes, actuators, axes.T * signed(random, 2, 4), "displacement")
    plant = amplifiers(random, 2, modes.cycles[1]).then(mirror).then(anti_alias(random, 2)).held()
    return _noisy(random, 6000.0, plant.late(int(random.integers(1, 3))), modes, white)


def _thermal(random: Generator) -> Experiment:
    """Six blocks in a ring, each losing heat to the room, with a heater in every other one."""
    links = np.roll(np.diag(random.uniform(0.02, 0.08, 6)), 1, axis=1)
    links += links.T
    flow = links - np.diag(links.sum(axis=1) + random.uniform(0.015, 0.04, 6))
    blocks = system(flow, np.column_stack([np.eye(6)[:, ::2], np.ones(6)]), np.eye(6))
    plant = amplifiers(random, 3, 0.02).then(blocks).held()
    test = _noisy(
        random, 1 / random.choice([1.0, 2.0, 5.0]), plant, NO_MODES, signals.prbs(7, int(random.integers(8, 16)))
    )
    return replace(test, interference=(signals.wander, random.uniform(0.7, 1.2)), samples=1250)


KINDS: dict[str, Callable[[Generator], Experiment]] = {
    "white": _shaken,
    "displacement": partial(_shaken, band=(0.025, 0.15), measure="displacement", most_modes=4),
    "pink": _pink,
    "band-limited": _band_limited,
    "oversampled": _oversampled,
    "multisine": _multisine,
    "linear-sweep": partial(_sweeps, logarithmic=False),
    "log-sweep": partial(_sweeps, logarithmic=True),
    "bursts": _bursts,
    "hammer": _hammer,
    "prbs": _prbs,
    "steps": _steps,
    "stepped-level": partial(_changing_level, level=signals.steps, time=(1200, 2500)),
    "swelling-level": partial(_changing_level, level=signals.swell, time=(4000, 10_000)),
    "gusts": _gusts,
    "heavy-tails": _heavy_tails,
    "hum": _hum,
    "drift": _drift,
    "stiffening": _stiffening,
    "saturating": _saturating,
    "oven": _oven,
    "mirror": _mirror,
    "thermal": _thermal,
}
