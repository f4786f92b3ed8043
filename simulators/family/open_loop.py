"""Takes the record of an open-loop test."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator, SeedSequence, default_rng

from streamid.arrays import Array
from streamid.simulators.family.random_rig import SAMPLES, RandomRig
from streamid.simulators.family.signals import Signal, white
from streamid.simulators.family.structures import Modes, between
from streamid.simulators.family.system import LinearSystem


@dataclass(frozen=True)
class Experiment:
    """A plant and the way it is tested. Each noise is a signal and its size, as a share of the outputs' RMS."""

    rate: float
    plant: LinearSystem  # discrete; its last input is the unmeasured force
    modes: Modes
    excitation: Signal
    force: tuple[Signal, float]
    sensor: tuple[Signal, float]
    interference: tuple[Signal, float] = (white, 0.0)
    input_noise: float = 0.0  # where the input is measured, not commanded
    resolution: float | None = None  # the converter's step, as a share of the RMS; 12 to 16 bits by default
    nonlinear: Callable[[Array], Array] | None = None  # what really happens, in place of `plant.run`
    samples: int = SAMPLES


def run(kind: str, design: Callable[[Generator], Experiment], seeds: SeedSequence, samples: int | None) -> RandomRig:
    for_rig, for_record, for_score = seeds.spawn(3)
    random, noise = default_rng(for_rig), default_rng(for_record)
    test = design(random)
    outputs, inputs = len(test.plant.D), test.plant.D.shape[1] - 1
    plant, samples = test.plant.first_inputs(inputs), samples or test.samples

    u = test.excitation(noise, (samples, inputs))
    size = plant.run(u).std(axis=0)
    force = test.force[0](noise, (samples, 1))
    force *= test.force[1] / (test.plant.run(np.hstack([0 * u, force])).std(axis=0) / size).max()
    y = (test.nonlinear or test.plant.run)(np.hstack([u, force]))
    for source, share in (test.sensor, test.interference):
        y += share * size * source(noise, y.shape)
    step = size * (test.resolution or between(random, 20 / 2**16, 20 / 2**12))
    u = u + test.input_noise * u.std(axis=0) * white(noise, (samples, inputs))

    # Each channel has units of its own, and a zero that is off.
    u_unit, y_unit = 10 ** random.uniform(-1, 1, inputs), 10 ** random.uniform(-2, 2, outputs)
    u_offset = u_unit * random.uniform(-2, 2, inputs) * random.integers(2)
    y_offset = y_unit * size * random.uniform(-5, 5, outputs)
    return RandomRig(
        kind,
        u * u_unit + u_offset,
        np.round((y + y_offset / y_unit) / step) * step * y_unit,
        1 / test.rate,
        plant.scaled(1 / u_unit, y_unit),
        u_offset,
        y_offset,
        test.modes.in_hertz(test.rate),
        lambda: u_unit * test.excitation(default_rng(for_score), (max(test.samples, SAMPLES), inputs)),
        controller=None,
        dither=None,
        settings={},
        traits={},
    )
