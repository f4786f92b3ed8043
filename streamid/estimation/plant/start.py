"""The poles and `B` from which the fit starts: OKID's."""

from dataclasses import replace

import numpy as np

from streamid.estimation.okid import ObserverRegression, Realiser, affordable_horizon, supported_lags
from streamid.estimation.plant.modal import Plant
from streamid.estimation.plant.pool import Pool
from streamid.estimation.plant.regression import Regression, admissible, polished
from streamid.estimation.plant.search import MOST_STATES
from streamid.estimation.preprocess.dataset import Settings
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.band import thinned
from streamid.estimation.spectra.lines import Lines
from streamid.estimation.system import System

_ROWS, _LEAST_ROWS = 6000, 400  # of the regression, once thinned
_REGRESSORS, _LAGS = 160, (6, 30)
_RIDGE = 1e-6
_FILLED = 0.77 * np.pi  # the angle that the band reaches once the samples are thinned
_FAINT = 1e-5  # of the strongest state's share of the future


def okid_start(samples: Segments, lines: Lines, settings: Settings) -> Pool:
    """The residual of OKID's plant, polished. The samples are thinned to the band, so that the lags span its modes."""
    supported_lags(samples, 1, settings.horizon, settings.order)
    stride = max(min(int(_FILLED / lines.excited), int(np.diff(samples.bounds).max()) // _LEAST_ROWS), 1)
    low, channels = thinned(samples.liveliest(_ROWS * stride), stride), samples.z.shape[1]
    lags = affordable_horizon(low, settings.horizon or int(np.clip(_REGRESSORS // channels, *_LAGS)))
    regression = ObserverRegression.of(low, lags, feedthrough=lines.direct or stride > 1).with_ridge(_RIDGE)
    realiser = Realiser.of(regression, lags, MOST_STATES)
    chance = max(3 * lags**2 * channels / len(low), _FAINT * realiser.strengths[0])
    F, G, C, D = realiser.matrices(max(int(np.sum(realiser.strengths > chance)), 1))
    B, K = np.split(G, [samples.inputs], axis=1)
    plant = Plant.of(System(F + K @ C, B + K @ D, C, D, K, realiser.S, np.zeros(len(C))).modal())
    # A negative real pole has no counterpart at another rate.
    poles = np.where(plant.paired | (stride == 1), plant.poles, abs(plant.poles)) ** (1 / stride)
    plant = replace(plant, poles=admissible(np.where(plant.paired, poles, poles.real), lines), C=0 * plant.C, D=0 * D)
    pool = Pool(lines, plant)
    flat = pool.floored(np.broadcast_to(lines.density, pool.power.shape))
    return polished(Regression(flat if lines.stable else pool.local(), plant), 4).pooled()
