"""How well a model accounts for samples."""

from itertools import pairwise

import numpy as np

from streamid.analysis.predictor import Predictor, evaluate
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.arrays import Array, by_channel

WHITENESS_LAGS = 40
_MOST_GROWTH = 4.0  # log of the factor by which an unstable simulation may grow before it is started afresh


def simulation_errors(system: System, samples: Segments) -> Array:
    """The outputs less their free simulation, each segment from its best initial state."""
    simulator = Predictor.of(system._replace(K=np.zeros(system.K.shape)))
    growth = np.log(abs(simulator.blocks.poles).max() + 1e-300)
    if growth * len(samples) > _MOST_GROWTH:
        piece = max(int(_MOST_GROWTH / growth), 2 * simulator.order)
        starts = [np.arange(start, stop, piece) for start, stop in pairwise(samples.bounds)]
        samples = Segments(samples.z, np.concatenate([*starts, [len(samples)]]), samples.inputs)
    return evaluate(simulator, samples, np.eye(len(system.C))).errors


def unexplained(errors: Array, y: Array) -> Array:
    """For each output, the errors' share of its variance."""
    return np.asarray(by_channel(errors).var(axis=1) / np.maximum(by_channel(y).var(axis=1), 1e-300))


def autocorrelation(errors: Array) -> Array:
    """Lags x outputs: each output's autocorrelation at lags 1, 2, ..., `WHITENESS_LAGS`."""
    centred = np.ascontiguousarray((errors - errors.mean(axis=0)).T)
    padded = np.pad(centred, ((0, 0), (0, WHITENESS_LAGS)))
    products = np.array([np.correlate(long, short) for long, short in zip(padded, centred, strict=True)]).T
    return np.asarray(products[1:] / np.maximum(products[0], 1e-300))


def white_bound(samples: int) -> float:
    """The size that 95 % of a white sequence's autocorrelations stay under."""
    return 1.96 / float(np.sqrt(samples))


def whiteness(errors: Array) -> float:
    """The share of the autocorrelations inside their bounds: about 0.95 for white errors."""
    return float(np.mean(abs(autocorrelation(errors)) <= white_bound(len(errors))))
