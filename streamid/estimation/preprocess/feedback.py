"""The part of a loop's inputs that answers the noise.

What is left of the inputs is driven by the dither, owes nothing to the noise, and serves the fit as its instrument.
Without dither there is then no information, so the inverse of the controller cannot come out as the plant.
"""

from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.estimation.okid import ObserverRegression, affordable_horizon
from streamid.estimation.segments import Segments
from streamid.kernels.gram import lagged_combination
from streamid.kernels.recursion import autoregress

_REGRESSORS, _LAGS, _DELAY = 160, (8, 30), 100
_DAMPINGS = (1.0, 0.999, 0.99, 0.9, 0.0)  # for each lag, tried in turn on a regression that is not stable


class Loop(NamedTuple):
    """A regression of inputs and outputs on their past and on the dither (VARX)."""

    whitening: Array  # from rows with the dither first, and their past, to the innovations
    past: Array  # channels x lags x channels, without the dither
    mean: Array
    inputs: int

    @classmethod
    def of(cls, samples: Segments, inputs: int, delay: int) -> "Loop":
        """The `samples` have the dither as their inputs, and all the rig's channels as their outputs."""
        dithers, channels = samples.inputs, samples.y.shape[1]
        lags = affordable_horizon(samples, int(np.clip(_REGRESSORS // samples.z.shape[1], *_LAGS) + min(delay, _DELAY)))
        at_once, lagged = np.split(ObserverRegression.of(samples, lags).markov_parameters(lags), [dithers], axis=1)
        whitening = np.hstack([-at_once, np.eye(channels), -lagged])
        return cls(whitening, lagged.reshape(channels, lags, -1)[:, :, dithers:], samples.mean, inputs)

    def fed_back(self, z: Array) -> Array:
        """What the noise drives of the inputs, in rows like those of the regression."""
        (channels, lags, _), u = self.past.shape, z[:, -len(self.past) :][:, : self.inputs]
        noise = lagged_combination(self.whitening, z - self.mean)
        known = np.isfinite(noise).all(axis=1) & (np.arange(len(z)) >= lags)
        noise = np.where(known[:, None], noise - noise[known].sum(axis=0) / max(known.sum(), 1), 0)
        for damping in _DAMPINGS:
            driven, weights = noise.copy(), self.past * damping ** np.arange(1, lags + 1)[:, None]
            autoregress(np.ascontiguousarray(weights[:, ::-1]).reshape(channels, -1), driven)
            if (driven[:, : self.inputs].var(axis=0) <= 2 * u.var(axis=0)).all():
                break
        return driven[:, : self.inputs]
