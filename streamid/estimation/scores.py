"""How well a model accounts for samples."""

from itertools import pairwise

import numpy as np

from streamid.arrays import Array, by_channel
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.segments import Segments
from streamid.estimation.system import System
from streamid.kernels.dense import moments
from streamid.kernels.gram import lagged_products

WHITENESS_LAGS = 40
_MOST_GROWTH = 4.0  # log of the factor by which an unstable simulation may grow before it is started afresh


def simulator_of(system: System) -> Predictor:
    """The predictor that takes no notice of the outputs."""
    return Predictor.of(system._replace(K=np.zeros(system.K.shape)))


def simulation_errors(system: System | Predictor, samples: Segments) -> Array:
    """The outputs less their free simulation by a system or its simulator, each segment from its best initial state."""
    simulator = simulator_of(system) if isinstance(system, System) else system
    growth = np.log(abs(simulator.blocks.poles).max() + 1e-300)
    if growth * len(samples) > _MOST_GROWTH:
        piece = max(int(_MOST_GROWTH / growth), 2 * simulator.order)
        starts = [np.arange(start, stop, piece) for start, stop in pairwise(samples.bounds)]
        samples = Segments(samples.z, np.concatenate([*starts, [len(samples)]]), samples.inputs)
    return evaluate(simulator, samples, np.eye(len(simulator.C))).errors


def unexplained(errors: Array, y: Array) -> Array:
    """For each output, the errors' share of its variance."""
    return np.asarray(moments(errors)[1] / np.maximum(moments(y)[1], 1e-300))


def autocorrelation(errors: Array) -> Array:
    """Lags x outputs: each output's autocorrelation at lags 1, 2, ..., `WHITENESS_LAGS`."""
    centred = by_channel(errors - moments(errors)[0])[:, :, None]
    products = np.concatenate([lagged_products(each, each, WHITENESS_LAGS + 1) for each in centred]).T
    return np.asarray(products[1:] / np.maximum(products[0], 1e-300))


def white_bound(samples: int) -> float:
    """The size that 95 % of a white sequence's autocorrelations stay under."""
    return 1.96 / float(np.sqrt(samples))


def whiteness(errors: Array) -> float:
    """The share of the autocorrelations inside their bounds: about 0.95 for white errors."""
    return float(np.mean(abs(autocorrelation(errors)) <= white_bound(len(errors))))
