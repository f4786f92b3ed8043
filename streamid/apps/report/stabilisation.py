"""The poles of OKID realisations of rising order, and which of them stay put."""

from typing import NamedTuple

import numpy as np

from streamid.analysis.modes import assurance
from streamid.analysis.segments import Segments
from streamid.estimators.okid import ObserverRegression, Realiser
from streamid.fitting.order import ROWS_PER_REGRESSOR, longest_horizon
from streamid.model.mode import Mode, every_mode

# The usual tolerances of modal analysis, from one order to the next.
FREQUENCY_TOLERANCE = 0.01
DAMPING_TOLERANCE = 0.1
LEAST_ASSURANCE = 0.98
_MOST_ROWS = 40


class Pole(NamedTuple):
    order: int
    frequency: float
    kind: str  # "stable", "frequency" if only that stays put, or "new"


def stabilisation(samples: Segments, dt: float, order: int) -> list[Pole]:
    """Each oscillating pole at even orders up to about twice `order`; none if the samples are too few."""
    channels, outputs = samples.z.shape[1], samples.y.shape[1]
    highest = max(2 * order, order + 20)
    horizon = min(
        max(longest_horizon(channels), highest // outputs + 2),
        len(samples) // (ROWS_PER_REGRESSOR * channels),
        int(np.diff(samples.bounds).max()) // 2,
    )
    if horizon < 2:
        return []
    step = 2 * -(-highest // (2 * _MOST_ROWS))
    poles: list[Pole] = []
    previous: tuple[Mode, ...] = ()
    try:
        realiser = Realiser.of(ObserverRegression.of(samples, horizon), horizon, highest)
        for size in range(step, realiser.highest_order + 1, step):
            F, G, C, _ = realiser.matrices(size)
            modes = every_mode(F + G[:, samples.inputs :] @ C, C, dt)
            poles += [Pole(size, mode.frequency, _kind(mode, previous)) for mode in modes]
            previous = modes
    except np.linalg.LinAlgError:
        pass  # the orders so far still make a diagram
    return poles


def _kind(mode: Mode, previous: tuple[Mode, ...]) -> str:
    near = [other for other in previous if abs(other.frequency / mode.frequency - 1) < FREQUENCY_TOLERANCE]
    for other in near:
        alike = assurance(np.array(mode.shape)[:, None], np.array(other.shape)[:, None]).item() > LEAST_ASSURANCE
        if alike and abs(other.damping - mode.damping) < DAMPING_TOLERANCE * mode.damping:
            return "stable"
    return "frequency" if near else "new"
