"""Faults in a record that spoil its model, and that no fit can name."""

import numpy as np
from scipy import special

from streamid.arrays import Array
from streamid.estimation.gram import lagged_factor
from streamid.estimation.okid import affordable_horizon
from streamid.estimation.preprocess.dataset import condensed
from streamid.estimation.segments import Segments

_JUMP = 0.75  # of a channel's range, which only a wrap covers in one row
_CHANGES = 20  # the fewest from which an input's rhythm is judged
_LAGS, _MOST_HELD = 20, 50
_CHANCE = 1e-6  # that the inputs to come seem to help
_MATERIAL = 0.02  # log of the error power that they must save


def wraps(y: Array) -> bool:
    """Whether a channel jumps from one end of its range to the other, and runs on smoothly as if it had not."""
    steps, span = np.diff(y), np.ptp(y)
    jumps = abs(steps) > _JUMP * span
    unwrapped = steps - span * np.sign(steps) * (abs(steps) > span / 2)
    two_levels = np.mean((y - y.min() < span / 20) | (y.max() - y < span / 20)) > 0.9
    sharp = np.sum(abs(abs(steps) / span - 0.5) < 0.2) < jumps.sum()
    return bool(jumps.any() and sharp and not two_levels and np.diff(unwrapped).var() < np.diff(steps).var() / 2)


def logging_period(samples: Segments, channel: int) -> int:
    """The rows between two fresh readings of an input that moves between them; 1 if there is no sign of that.

    An input that is really held looks the same, but then no output can answer a reading before it has come.
    """
    longest = max(samples.parts(), key=len)
    gaps = np.diff(np.flatnonzero(np.diff(longest[:, channel])))
    period = int(np.median(gaps)) if len(gaps) >= _CHANGES else 1
    if not 1 < period <= _MOST_HELD or np.mean(abs(gaps - period) <= 1) < 0.8:
        return 1
    samples = condensed(Segments.join([longest], samples.inputs))
    coming = [np.column_stack([part[period - 1 :, channel], part[: 1 - period]]) for part in samples.parts()]
    samples, channels = Segments.join(coming, samples.inputs + 1), samples.z.shape[1] + 1
    lags = affordable_horizon(samples, max(_LAGS, 2 * period))
    if lags < period:
        return 1
    at = np.arange((lags + 1) * channels).reshape(-1, channels)
    known, outputs = np.r_[at[1:, 1:].ravel(), at[0, 1 : samples.inputs]], at[0, samples.inputs :]
    _, factor, rows = lagged_factor(samples, lags, np.r_[known, at[: period - 1, 0], outputs])
    errors = factor[len(known) :, -len(outputs) :] ** 2
    gain = np.log(errors.sum(axis=0) / errors[period - 1 :].sum(axis=0)).max()
    return period if gain > _MATERIAL + special.chdtri(period - 1, _CHANCE) / (rows - len(factor)) else 1
