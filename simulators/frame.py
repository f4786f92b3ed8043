"""A stand-in for the flexible frame of Crassidis and Mook.

The paper prints the frame's frequencies and damping ratios, but no matrices. The mode shapes, the sample rate, the
size of the hum and the errors of the finite-element model are made up here, so no result is the paper's own.
"""

import math
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.simulators.excitation import Excitation
from streamid.simulators.plant import Plant, zero_order_hold
from streamid.simulators.rig import Rig

DT = 1 / 256
FREQUENCIES = np.array([1.91, 3.96, 10.07, 15.57, 23.14, 29.5, 37.09, 47.34, 49.1, 54.35, 56.2])
DAMPING = np.array([0.38, 0.21, 0.21, 0.15, 0.11, 0.16, 0.11, 0.39, 0.33, 0.26, 0.25]) / 100
HUM = 60.0  # Hz, from the lights, in the optical sensors

_NUMBERS = np.arange(1, 12)
_ACTUATORS = np.sin(np.outer(_NUMBERS, [0.7, 1.9]) + 0.4) * FREQUENCIES[:, None]  # struts bend, so favour high modes
_SENSORS = np.cos(np.outer([0.5, 2.3], _NUMBERS) + 0.2)
_NOMINAL_ERROR = 1 + 0.004 * _NUMBERS  # as in the paper, the higher modes are modelled worse
_HUM_SHARE = 0.2  # of the noise variance


class FrameRecord(NamedTuple):
    """Inputs, measured outputs, the outputs without noise and hum, and the variances of those two together."""

    u: Array
    y: Array
    clean: Array
    noise: Array


def stand_in_matrices() -> dict[str, Array]:
    """The stand-in's imperfect finite-element model, as the arguments of `streamid.Structure`."""
    rates = math.tau * FREQUENCIES * _NOMINAL_ERROR
    return {
        "mass": np.eye(len(rates)),
        "damping": np.diag(2 * 0.003 * rates),
        "stiffness": np.diag(rates**2),
        "actuators": _ACTUATORS.copy(),
        "displacement": _SENSORS.copy(),
    }


def stand_in_record(samples: int, noise: float, seed: int = 0, *, quiet: int = 512) -> FrameRecord:
    """`quiet` samples at rest, then `samples` under white forces; `noise` is a share of each output's RMS."""
    if samples < 2 or quiet < 0 or not 0 <= noise < math.inf:
        raise ConfigError("give 2 samples or more, and quiet and noise of 0 or more")
    u, clean = Rig(_plant(), seed).advance(samples)
    sizes = noise * clean.std(axis=0)
    u, clean = (np.pad(each, ((quiet, 0), (0, 0))) for each in (u, clean))
    random = np.random.default_rng([seed, 1])
    hum = np.sin(math.tau * (HUM * DT * np.arange(len(u))[:, None] + random.random(len(sizes))))
    errors = math.sqrt(2 * _HUM_SHARE) * hum + math.sqrt(1 - _HUM_SHARE) * random.standard_normal(clean.shape)
    return FrameRecord(u, clean + sizes * errors, clean, sizes**2)


def _plant() -> Plant:
    rates, count = math.tau * FREQUENCIES, len(FREQUENCIES)
    A = np.vstack([np.eye(count, 2 * count, count), -np.hstack([np.diag(rates**2), np.diag(2 * DAMPING * rates)])])
    A, B = zero_order_hold(A, np.vstack([0 * _ACTUATORS, _ACTUATORS]), DT)
    C, none = np.hstack([_SENSORS, 0 * _SENSORS]), np.zeros((2, 2))
    names = ("control", "disturbance"), ("node15", "node18")
    return Plant("frame-stand-in", DT, A, B, C, none, 0 * A, none, *names, {}, Excitation())
