"""Coulomb friction: a force of constant size against the motion.

On an axis that dithers at rest it looks like heavy damping, which is gone once the axis cruises. So it is fitted as a
term of its own and taken off the inputs, and the linear model is that of the running machine.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from streamid.arrays import Array
from streamid.estimation.okid import ObserverRegression, affordable_horizon
from streamid.estimation.segments import Scaling, Segments
from streamid.kernels.gram import lagged_combination

_TEST_LAGS, _LAGS = 12, 40
_MOST_ROWS, _MOST_OUTPUTS = 20000, 6
_LEADS = np.arange(-1, 6)  # rows by which friction may act before an input does, which has an amplifier to pass
_PAYS, _CHANCE = 0.02, 1e-6  # log of the error power that the term must save; and that it does so by chance
_ALIKE = 0.95  # share of its effect that an input could have had too
_ONE_WAY = 0.9  # mean direction from which friction is no more than an offset


class Friction(NamedTuple):
    """What one input would have to do to act as the friction of one axis does."""

    input: int
    output: int  # that measures the axis
    speed: bool  # it measures that, or else a position
    taps: Array  # for each of `_LEADS`, the weight of the motion's direction, in the input's units


def find_frictions(samples: Segments, scaling: Scaling, earlier: Sequence[Friction]) -> tuple[Friction, ...]:
    """At most one for each input: where an output's direction helps a regression, and acts as a force against it.

    Those that were found `earlier` need less proof.
    """
    (rows, outputs), inputs = samples.y.shape, samples.inputs
    if outputs > _MOST_OUTPUTS or affordable_horizon(samples, 2 * _LAGS) < 2 * _LAGS:
        return ()
    samples, gains = samples.liveliest(_MOST_ROWS), {}
    plain = ObserverRegression.of(samples, _TEST_LAGS).error_covariances()[-1].diagonal()
    readings = samples.y + (scaling.offset / scaling.scale)[inputs:]
    for output, speed in np.ndindex(outputs, 2):
        direction = _direction(readings[:, output], bool(speed))
        if abs(direction.mean()) < _ONE_WAY:
            # The test sees only the past, since a direction gives away the next reading.
            past = _ahead(np.sign(readings[:, output]), -1) if speed else _ahead(direction, -2)
            errors = _regression(samples, past, _TEST_LAGS, at_once=True).error_covariances()[-1]
            known = any(each[1:3] == (output, speed) for each in earlier)
            least = _PAYS / (1 + 3 * known) + special.chdtri(_TEST_LAGS, _CHANCE) / min(rows, _MOST_ROWS)
            gains[output, bool(speed)] = np.log(plain[output] / errors[output, output]) / least
    found: dict[int, Friction] = {}
    for output, speed in sorted((each for each in gains if gains[each] > 1), key=gains.__getitem__, reverse=True):
        if mimic := _as_an_input(samples, _direction(readings[:, output], speed), output):
            found.setdefault(mimic[0], Friction(mimic[0], output, speed, mimic[1] * scaling.scale[mimic[0]]))
    return tuple(found.values())


def net_inputs(z: Array, inputs: int, frictions: Sequence[Friction], delay: int = 0) -> Array:
    """Rows in the user's units, with the frictions taken off their inputs. Those may have been moved by a `delay`."""
    z = z.copy() if frictions else z
    for each in frictions:
        direction = _direction(z[:, inputs + each.output], each.speed)
        for lead, weight in zip(_LEADS - delay, each.taps, strict=True):
            z[:, each.input] += weight * _ahead(direction, lead)
    return z


def friction_sizes(frictions: Sequence[Friction], inputs: int) -> list[float]:
    """For each input, how much of it the friction takes."""
    return [sum((abs(float(each.taps.sum())) for each in frictions if each.input == k), 0.0) for k in range(inputs)]


def _direction(y: Array, speed: bool) -> Array:
    """Of the motion from each row to the next; 0 where that is unknown."""
    return np.nan_to_num(np.sign(y + _ahead(y, 1) if speed else _ahead(np.diff(y), 0, len(y))))


def _ahead(values: Array, lead: int | np.integer, rows: int | None = None) -> Array:
    return values.take(np.arange(rows or len(values)) + lead, axis=0, mode="clip")


def _regression(samples: Segments, direction: Array, lags: int, *, at_once: bool) -> ObserverRegression:
    """With the direction as a first input."""
    wider = Segments(np.column_stack([direction, samples.z]), samples.bounds, samples.inputs + 1)
    return ObserverRegression.of(wider, lags, feedthrough=at_once)


def _as_an_input(samples: Segments, direction: Array, output: int) -> tuple[int, Array] | None:
    """The input whose part in a regression mimics the direction's, and its taps; None unless that slows the motion."""
    inputs, direction = samples.inputs, direction - direction.mean()
    weights = _regression(samples, direction, _LAGS, at_once=False).markov_parameters(_LAGS)[output, inputs + 1 :]
    weights = np.ascontiguousarray(weights.reshape(_LAGS, -1).T[: inputs + 1])
    own, *others = lagged_combination(weights, direction[:, None]).T
    mimics = [np.column_stack([_ahead(each, lead) for lead in _LEADS]) for each in others]
    taps = [np.linalg.lstsq(each, own, rcond=1e-6)[0] for each in mimics]
    left = [np.var(own - each @ weight) for each, weight in zip(mimics, taps, strict=True)]
    best = int(np.argmin(left))
    return (best, taps[best]) if left[best] < (1 - _ALIKE) * np.var(own) and weights[0].sum() < 0 else None
