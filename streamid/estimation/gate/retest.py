"""A model against the latest samples: the gate's comparison, with a short regression that one second can carry."""

import numpy as np

from streamid.arrays import Mask
from streamid.estimation.gate import limits
from streamid.estimation.gate.criteria import Assessment, Weights
from streamid.estimation.gate.reference import ErrorModel
from streamid.estimation.predictor import Fit
from streamid.estimation.segments import Segments
from streamid.estimation.system import System
from streamid.estimation.uncertainty.movement import movement
from streamid.model.modal import blocks_of, logarithm

_LAGS, _ROWS_PER_REGRESSOR, _LEAST_ROWS = 2, 6, 200
_CYCLES = 2  # in the rows, under which a slow error may be a drift
_AMBIENT_CYCLES = 25  # of the slowest mode, which fix its frequency to about 1 %


def span(system: System, modes: Mask, stride: int, period: int) -> int:
    """The rows of the shorter test: a period of the gate, or as many as the regression or an ambient mode needs."""
    rows = stride * max(_LEAST_ROWS, _ROWS_PER_REGRESSOR * (len(system.A) + _LAGS * sum(system.D.shape)))
    slowest = np.pi if system.B.size else np.angle(blocks_of(system.A).poles[modes]).min(initial=np.pi)
    return max(period, rows, int(_AMBIENT_CYCLES * 2 * np.pi / slowest))


def mode_error(system: System, modes: Mask, samples: Segments, rows: int) -> float:
    """Without inputs: how far the last `rows` show a mode to have moved, beyond chance, on the scale of a share.

    The errors' level and colour follow the forces, and say nothing of the structure. Nor does a mode that has sunk
    into the sensors' noise: its states then follow that noise, which biases its shift.
    """
    found, rates = movement(system, modes, samples, max(len(samples) - rows, 0)), logarithm(blocks_of(system.A).poles)
    beyond = np.maximum(abs(found.shift) - limits.SIGNIFICANT_MOVE * found.deviation, 0)
    beyond *= found.prominence > limits.LEAST_PROMINENCE
    allowed = np.maximum(2 * abs(rates.real), limits.MOVED * rates.imag)[modes]
    return limits.REFUTED * float(np.max(beyond / allowed, initial=0)) ** 2


def response_error(
    fit: Fit,
    assessment: Assessment,
    samples: Segments,
    stride: int,
    rows: int,
    *,
    direct: bool,
    drifting: bool,
    significant: float,
) -> float:
    """The share of the response's power by which the last `rows` show the model of `fit` to be off, beyond chance.

    Errors that only grow, as in a gust, widen the scatter as much as the deviation, and so count for nothing.
    """
    if rows < 2 * stride * (fit.predictor.order + _LAGS * samples.z.shape[1]):
        return 0.0
    reference = ErrorModel(fit, samples, stride, _LAGS, direct=direct, since=max(len(samples) - rows, 0))
    counts = assessment.weights.factor.any(axis=(1, 2))
    lowest = min(2 * np.pi * _CYCLES / rows, np.pi / stride)
    found = reference.compare(np.r_[lowest, assessment.angles[counts]])
    weights = Weights(*(each[counts] for each in assessment.weights))
    # An input at rest shows only its sensor's noise, to which the plant rightly does not respond.
    error, scatter = abs(found.deviation) * (samples.u[-rows:].std(axis=0) > limits.LEAST_TESTED_LEVEL), found.scatter
    shown = error > significant * scatter
    if drifting:  # the regression only extrapolates to slower errors, so they must show where the rows reach too
        shown[found.angles < lowest] &= shown[0]
    return weights.share(np.sqrt((error**2 - scatter**2) * shown)[1:])
