"""Random structures under forces that nobody measures, and records that hold no structure at all."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.simulators.family import signals
from streamid.simulators.family.signals import Shape, Signal
from streamid.simulators.family.structures import NO_MODES, RATES, Modes, between, draw_modes, signed

_FORCES = 3  # points at which the structure is pushed
_STRETCH = 250  # samples for which a wandering frequency stays put


class AmbientRig(NamedTuple):
    """A record, and the undamped Hz and damping ratio of each mode in it, lowest first."""

    y: Array
    dt: float
    modes: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Site:
    """Ranges from which a rig is drawn. Frequencies are in cycles per sample, and sizes relative to the response."""

    modes: tuple[int, int] = (2, 6)
    sensors: tuple[int, int] = (2, 6)
    cycles: tuple[float, float] = (0.015, 0.3)
    samples: int = 20_000
    force: Signal = signals.white
    noise: tuple[float, float] = (0.02, 0.2)
    drift: float = 0.0
    hum: float = 0.0
    wander: float = 0.0  # of the frequencies, from the record's start to its end
    close_pair: bool = False


def _lorries(random: Generator, shape: Shape) -> Array:
    """Ten times the background, for a hundred samples or so in each two thousand."""
    level = np.ones(shape[0])
    for start in random.integers(shape[0], size=shape[0] // 2000):
        passage = level[start : start + int(between(random, 60, 300))]
        passage += between(random, 3, 20) * signal.windows.hann(len(passage))
    return signals.white(random, shape) * level[:, None]


def _footsteps(random: Generator, shape: Shape) -> Array:
    """Blows at each point in turn, over a faint background."""
    blows = (random.random(shape) < 1 / 600) * random.uniform(0.3, 1, shape)
    return np.asarray(signal.lfilter([0.5, 1, 0.5], [1], blows, axis=0) + 0.01 * signals.white(random, shape))


def _wind(random: Generator, shape: Shape) -> Array:
    """Gusts whose power falls with frequency."""
    gusts = signals.modulated(signals.band_limited(0, 5e-4, 2), 2.5)
    return np.asarray(signal.lfilter([1], [1, -0.9], gusts(random, shape), axis=0))


SITES = {
    "steady": Site(),
    "traffic": Site(force=_lorries),
    "footsteps": Site(force=_footsteps),
    "wind": Site(force=_wind),
    "one sensor": Site(modes=(1, 4), sensors=(1, 1)),
    "noisy": Site(noise=(0.5, 1.0)),
    "drift and hum": Site(drift=3.0, hum=0.5),
    "warming": Site(wander=0.02),
    "close pair": Site(sensors=(3, 6), close_pair=True),
    "dense": Site(modes=(8, 12), sensors=(6, 12)),
    "oversampled": Site(cycles=(0.001, 0.008), samples=200_000),
    "wide": Site(modes=(3, 5), cycles=(0.001, 0.2), samples=200_000),
}


def _rumble(random: Generator, shape: Shape) -> Array:
    return np.asarray(signal.lfilter([1], np.poly(random.uniform(0.5, 0.99, 2)), signals.white(random, shape), axis=0))


def _handled(random: Generator, shape: Shape) -> Array:
    """A sensor that is picked up and put down."""
    hand = np.zeros((shape[0], 1))
    start, length = random.integers(shape[0] // 2), int(between(random, 500, 3000))
    hand[start : start + length, 0] = signal.windows.hann(length)
    moved = hand * _rumble(random, shape)
    return np.asarray(moved / moved.std() + between(random, 1e-3, 0.05) * signals.white(random, shape))


NOTHING: dict[str, Signal] = {
    "white noise": signals.white,
    "rumble": _rumble,
    "bursts": _lorries,
    "handled": _handled,
}
KINDS = (*SITES, *NOTHING)


def draw(kind: str, seed: int, samples: int | None = None) -> AmbientRig:
    """A new structure, rate and sensors of this kind, which is one of `KINDS`."""
    if kind not in KINDS:
        raise ConfigError(f"kind is {kind!r}; choose from {', '.join(KINDS)}")
    random = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    rate, site = float(random.choice(RATES[:8])), SITES.get(kind, Site())
    site = replace(site, samples=samples or site.samples)
    shape = site.samples, int(random.integers(*site.sensors, endpoint=True))
    if kind in NOTHING:
        return AmbientRig(NOTHING[kind](random, shape), 1 / rate, NO_MODES.in_hertz(rate))

    modes = draw_modes(random, int(random.integers(*site.modes, endpoint=True)), *site.cycles, (0.005, 0.04))
    if site.close_pair:
        modes.cycles[1] = modes.cycles[0] * (1 + between(random, 0.01, 0.05))
    forces = site.force(random, (site.samples, _FORCES)) @ signed(random, _FORCES, len(modes.cycles))
    swings = _swings(modes, forces, site.wander)
    y = swings / swings.std(axis=0) * random.uniform(0.3, 1, len(modes.cycles)) @ _shapes(random, site, modes, shape[1])
    added = between(random, *site.noise) * signals.white(random, shape) + site.drift * signals.wander(random, shape)
    added += site.hum * signals.hum(between(random, 0.05, 0.2))(random, shape)
    return AmbientRig(y + y.std(axis=0) * added, 1 / rate, modes.in_hertz(rate))


def _shapes(random: Generator, site: Site, modes: Modes, sensors: int) -> Array:
    shapes = signed(random, len(modes.cycles), sensors)
    if site.close_pair:  # such as a tower's two directions of bending
        shapes[1] -= shapes[0] * (shapes[0] @ shapes[1]) / (shapes[0] @ shapes[0])
        shapes[1] *= np.linalg.norm(shapes[0]) / np.linalg.norm(shapes[1])
    return shapes


def _swings(modes: Modes, forces: Array, wander: float) -> Array:
    """Each mode's velocity, as the real part of its complex coordinate."""
    rates = math.tau * modes.cycles * (1j * np.sqrt(1 - modes.damping**2) - modes.damping)
    swings, step = np.empty(forces.shape), _STRETCH if wander else len(forces)
    for mode, rate in enumerate(rates):
        last = 0j
        for start in range(0, len(forces), step):
            pole = np.exp(rate * (1 + wander * ((start + step / 2) / len(forces) - 0.5)))
            swing = signal.lfilter([1], [1, -pole], forces[start : start + step, mode], zi=[pole * last])[0]
            swings[start : start + step, mode], last = swing.real, swing[-1]
    return swings
