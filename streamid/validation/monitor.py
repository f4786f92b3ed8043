"""A model against the latest samples: the gate's comparison, with a short regression that one second can carry."""

from typing import NamedTuple

import numpy as np

from streamid.analysis.predictor import Fit, Predictor, evaluate
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.validation import limits
from streamid.validation.criteria import Assessment
from streamid.validation.statistics import ErrorModel

_LAGS, _ROWS_PER_REGRESSOR, _LEAST_ROWS = 2, 6, 200
SPANS = 4  # the longer test takes so many times the rows of the shorter


class Retest(NamedTuple):
    """The errors are shares of the response's power by which the model is off, beyond chance."""

    latest: float  # on the shorter span
    lasting: float  # on all the samples
    fit: Fit


def span(system: System, stride: int, period: int) -> int:
    """The rows of the shorter test: a period of the gate, or as many as the regression needs."""
    return max(period, stride * max(_LEAST_ROWS, _ROWS_PER_REGRESSOR * (len(system.A) + _LAGS * sum(system.D.shape))))


def retest(system: System, assessment: Assessment, samples: Segments, stride: int, rows: int, *, direct: bool) -> Retest:
    """Test `system` on the last `rows` of `samples`, and on all of them.

    Errors that only grow, as in a gust, widen the scatter as much as the deviation, and so count for nothing.
    """
    fit = evaluate(Predictor.of(system), samples, system.S)
    weight = assessment.weights.sum(axis=(1, 2))
    angles, weights, shares = assessment.angles[weight > 0], assessment.weights[weight > 0], []
    for since in dict.fromkeys([max(len(samples) - rows, 0), 0]):
        reference = ErrorModel(fit, samples, stride, _LAGS, direct=direct, since=since)
        if not samples.inputs:
            shares.append(max(reference.gained - assessment.unpredicted, 0) * limits.REFUTED / limits.REFUTED_AMBIENT)
            continue
        found = reference.compare(angles)
        shares.append(float(np.vdot(weights, np.maximum(abs(found.deviation) - limits.SIGNIFICANT * found.scatter, 0) ** 2)))
    return Retest(shares[0], shares[-1], fit)
