"""The closed-loop kinds: plants that are only ever run under control."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from streamid.simulators.controller import rounded_triangle
from streamid.simulators.family import laws
from streamid.simulators.family.closed_loop import Kind, Loop
from streamid.simulators.family.structures import NO_MODES, RATES, Modes, between, draw_modes, signed, structure
from streamid.simulators.family.system import LinearSystem, beside, gain, lag, system

GRAVITY = 9.81


def _accelerometers(random: Generator) -> Loop:
    inputs, outputs = int(random.integers(1, 3)), int(random.integers(1, 4))
    modes = draw_modes(random, int(random.integers(2, 5)), 0.02, 0.25, (0.005, 0.02))
    count = len(modes.cycles)
    plant = structure(modes, signed(random, count, inputs), signed(random, outputs, count), "acceleration").held()
    crossover = modes.cycles[0] * (1 + modes.damping[0] * random.uniform(2, 6))  # on the lowest mode's flank
    return Loop(float(random.choice(RATES)), plant, modes, crossover, 1.0, 0.01, sensor=between(random, 0.1, 1))


def _levitator(random: Generator) -> Loop:
    """A ball under a coil whose pull goes as (current / gap) squared. Amperes in, and metres upwards out."""
    rate, gap, current = random.choice([500.0, 1000.0, 2000.0]), between(random, 0.008, 0.03), random.uniform(0.5, 2)
    pole = math.sqrt(2 * GRAVITY / gap)
    ball = system([[0, pole], [pole, 0]], [[0.0], [pole]], [[gap / current, 0]])
    plant = lag(pole * between(random, 8, 25) / math.tau).then(ball).held(1 / rate)
    crossover = pole * random.uniform(2, 3.5) / math.tau / rate
    return Loop(rate, plant, NO_MODES, crossover, current, 0.002 * current, y_offset=-gap)


def _pendulum(random: Generator) -> Loop:
    """A rod upright on a cart. Newtons in; the cart's metres and the rod's radians out."""
    rate, cart, rod = random.choice([100.0, 200.0, 250.0]), random.uniform(0.5, 2), random.uniform(0.1, 0.3)
    length, friction = random.uniform(0.2, 0.6), random.uniform(0.5, 5)
    along = np.array([0, -friction, -rod * GRAVITY, 0, 1]) / cart  # from (x, speed, angle, spin, force)
    about = (np.array([0, 0, GRAVITY, 0, 0]) - along) / length
    rates = np.array([np.eye(5)[1], along, np.eye(5)[3], about])
    plant = system(rates[:, :4], rates[:, 4:], np.eye(4)[::2]).held(1 / rate)
    crossover = math.sqrt(GRAVITY / length) * random.uniform(1, 2.5) / math.tau / rate
    return Loop(rate, plant, NO_MODES, crossover, 0.0, 0.03)


def _stage(random: Generator) -> Loop:
    """A free mass with flexible modes, behind a current amplifier. Newtons in, and metres out."""
    rate, mass = random.choice([2000.0, 2500.0, 4000.0, 5000.0]), between(random, 2, 20)
    modes = draw_modes(random, int(random.integers(1, 4)), 0.05, 0.25, (0.01, 0.03))
    count = len(modes.cycles)
    flexible = structure(modes, np.ones((count, 1)), 0.5 * signed(random, 1, count), "displacement")
    body = gain([[1], [1]]).then(beside(system([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]), flexible)).then(gain([[1, 1]]))
    plant = lag(random.uniform(0.2, 0.45)).then(body).held().scaled(outputs=1 / (mass * rate**2))
    return Loop(rate, plant, modes, modes.cycles[0] / between(random, 5, 12), 0.0, 0.02 * mass, mass=mass)


def _scanning_stage(random: Generator) -> Loop:
    loop, period = _stage(random), random.uniform(2500, 5000)
    return replace(loop, set_point=lambda samples: 0.01 * rounded_triangle(np.arange(samples)[:, None] / period))


def _negative_damping(random: Generator) -> Loop:
    """Flutter: the lowest mode draws energy from a flow. The sensor sits at the actuator."""
    cycles, damping = draw_modes(random, int(random.integers(1, 4)), 0.015, 0.12, (0.01, 0.04))
    modes = Modes(cycles, np.r_[-between(random, 0.005, 0.03), damping[1:]])
    shape = signed(random, len(cycles), 1)
    plant = structure(modes, shape, shape.T, "displacement").held()
    return Loop(float(random.choice(RATES)), plant, modes, cycles[0] * random.uniform(1.05, 1.3), 0.0, 0.01)


def _tank(random: Generator) -> Loop:
    """A level that integrates the flow through a slow valve and a length of pipe. Percent in, and metres out."""
    slowness, dead = between(random, 2, 10), int(random.integers(0, 6))
    plant = lag(1 / (math.tau * slowness)).then(system(0.0, 1.0, between(random, 1e-4, 1e-3))).held().late(dead)
    crossover = random.uniform(0.2, 0.5) / (slowness + dead + 2) / math.tau
    return Loop(random.choice([1.0, 2.0, 10.0]), plant, NO_MODES, crossover, 50.0, 0.3, y_offset=random.uniform(1, 3))


def _two_by_two(random: Generator) -> Loop:
    """Two actuators with lags, each of which also reaches the other's output, by a slower path."""
    quick = between(random, 0.02, 0.06)
    actuators = beside(lag(quick), lag(quick * random.uniform(1.2, 2)))
    paths: list[LinearSystem] = [lag(quick / between(random, *slower)) for slower in ((3, 6), (6, 15), (6, 15), (3, 6))]
    across = 0.7 * signed(random, 2)
    mixing = gain([[1, across[0], 0, 0], [0, 0, across[1], 1]])
    plant = actuators.then(gain(np.vstack([np.eye(2)] * 2))).then(beside(*paths)).then(mixing).held()
    return Loop(random.choice([5.0, 10.0, 50.0]), plant, NO_MODES, quick * random.uniform(0.3, 0.7), 10.0, 0.05)


_MOTION = {"pid": laws.pid, "notch": laws.notch, "lqg": laws.lqg}
_PROCESS = {"pid": laws.process_pid, "lqg": laws.lqg}

KINDS = {
    "static-feedback": Kind(_accelerometers, {"static": laws.static}, lags=(1,)),
    "lqg-damper": Kind(_accelerometers, {"lqg": laws.lqg}, lags=(1,)),
    "levitator": Kind(_levitator, {"pid": laws.pid, "lead": laws.lead, "lqg": laws.lqg}),
    "pendulum": Kind(_pendulum, {"lqg": laws.lqg}),
    "stage": Kind(_stage, _MOTION),
    "scanning-stage": Kind(_scanning_stage, {"pid": laws.pid, "notch": laws.notch}),
    "negative-damping": Kind(_negative_damping, {"lead": laws.lead, "lqg": laws.lqg}),
    "tank": Kind(_tank, _PROCESS),
    "two-by-two": Kind(_two_by_two, _PROCESS),
}
