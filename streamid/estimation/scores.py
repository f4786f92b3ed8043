"""How well a model accounts for samples."""

from itertools import pairwise

import numpy as np

from streamid.arrays import Array, Mask, by_channel
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.segments import Segments
from streamid.estimation.system import System
from streamid.kernels.dense import moments
from streamid.kernels.gram import lagged_products
from streamid.kernels.modal_filter import subtract_response
from streamid.model.modal import blocks_of, spectral_radius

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


def explained_by_inputs(system: System, samples: Segments, rows: Mask | slice) -> Array:
    """For each output, the percent of its variance in these rows that a simulation explains; 0 if that diverges.

    What the fitted initial states explain is left out of the account, since they can hold a tone for ever.
    """
    blocks = blocks_of(system.A)
    driven = np.repeat(np.logical_or.reduceat(system.B.any(axis=1), blocks.first), 1 + blocks.paired)
    system = system.without(np.flatnonzero(~driven)) if driven.any() else system._replace(A=0 * system.A)
    if np.log(spectral_radius(system.A) + 1e-300) * np.diff(samples.bounds).max() > _MOST_GROWTH:
        return np.zeros(len(system.C))
    fit, forced = evaluate(simulator_of(system), samples, np.eye(len(system.C))), samples.y.copy()
    own = fit.predictor
    subtract_response(*own.blocks, own.G[:, :0], own.C, fit.starts, samples.z, samples.bounds, len(samples), forced)
    missed = np.maximum(*(unexplained(fit.errors[rows], each[rows]) for each in (samples.y, forced)))
    return np.asarray(100 * (1 - np.fmin(missed, 1e6)))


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
