"""A model against the latest samples: the gate's comparison, with a short regression that one second can carry."""

import numpy as np

from streamid.analysis.predictor import Fit
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.validation import limits
from streamid.validation.criteria import Assessment, Weights
from streamid.validation.statistics import ErrorModel

_LAGS, _ROWS_PER_REGRESSOR, _LEAST_ROWS = 2, 6, 200
_CYCLES = 2  # in the rows, under which a slow error may be a drift


def span(system: System, stride: int, period: int) -> int:
    """The rows of the shorter test: a period of the gate, or as many as the regression needs."""
    return max(period, stride * max(_LEAST_ROWS, _ROWS_PER_REGRESSOR * (len(system.A) + _LAGS * sum(system.D.shape))))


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
    if not samples.inputs:
        return max(reference.gained - assessment.unpredicted, 0) * limits.REFUTED / limits.REFUTED_AMBIENT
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
