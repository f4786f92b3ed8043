"""Where a dither's power teaches most about a plant, and what it costs in response."""

from typing import NamedTuple

import numpy as np

from streamid.arrays import Array, ComplexArray, Mask
from streamid.control.loop import closed_loop
from streamid.errors import DataError
from streamid.model import Model
from streamid.model.forms import Matrices, with_delay_states
from streamid.model.model import used_outputs

_CONTRAST = 30.0  # between the strongest line and the weakest; 20 dB down, a frequency would leave the model's band
_FLANKS = np.tan(np.linspace(-1.54, 1.54, 17))  # half bandwidths from a resonance, with equal power between them
_TINY, _HUGE = 1e-300, 1e50  # the latter stands for the response right on a pole, and can still be squared


class PowerPlan(NamedTuple):
    """What a model says of each line of a multisine."""

    power: Array  # lines x inputs: its share of the input's
    cost: Array  # lines x outputs x inputs: an output's variance for each unit of the line's, at most
    doubt: float  # the bound's power over the response's, as the mean over the outputs; infinite without a bound


def shaped(model: Model, controller: Matrices | None, lines: Array, inside: Mask) -> PowerPlan:
    """The spectrum for the `lines` (Hz) that are `inside` the dither's band.

    The variance of an estimated response goes as 1 / power. So its sum is least, for a given cost, if the power goes
    as the bound's radius over the root of the cost. The cost is the input's own power plus that of the response.
    """
    hertz = _grid(model, controller, lines)
    response, radius = _capped(model.response(hertz)), model.response_bound(hertz)
    known = np.isfinite(radius)
    radius, size = np.where(known, _capped(radius), 0.0), abs(response)
    felt = size + radius
    if controller is not None:
        answer = Model(*controller, model.dt, modes=()).response(hertz) if len(controller[0]) else controller[3]
        sensitivity = np.linalg.pinv(np.eye(len(model.inputs)) - _capped(answer) @ response)
        felt = abs(response @ sensitivity) + radius @ abs(sensitivity)

    used = used_outputs(model)
    cost = _line_means(felt**2, hertz, lines) * used[:, None]
    doubt, power = (_line_means(each[:, used] ** 2, hertz, lines)[inside] for each in (radius, size * known))
    doubt = np.mean(doubt / (np.maximum(power, doubt / _HUGE).mean(axis=(0, 2), keepdims=True) + _TINY), axis=1)
    spent = np.mean(cost[inside][:, used] / (cost[inside][:, used].mean(axis=(0, 2), keepdims=True) + _TINY), axis=1)
    worth = np.sqrt(doubt / (1 + spent)) + _TINY
    unknown = _line_means(np.where(known[:, used].all(axis=1), 0.0, 1.0), hertz, lines)[inside] > 0.5
    worth = np.where(unknown, worth.max(axis=0), worth)
    wanted = np.zeros((len(lines), len(model.inputs)))
    wanted[inside] = np.maximum(worth / worth.max(axis=0), 1 / _CONTRAST)
    return PowerPlan(wanted / wanted.sum(axis=0), cost, np.inf if unknown.all() else float(doubt.mean()))


def _capped(values: ComplexArray) -> ComplexArray:
    return np.where(abs(values) < _HUGE, values, _HUGE)


def _grid(model: Model, controller: Matrices | None, lines: Array) -> Array:
    """Frequencies that resolve the plant, its bound and its loop. None is 0 Hz, where a free mass has no response."""
    poles = np.linalg.eigvals(model.A)
    if controller is not None:
        poles = np.r_[poles, _loop_poles(model, controller)]
    rates = np.log(poles[abs(poles) > 0.5].astype(complex)) / (2 * np.pi * model.dt)
    near = rates.imag[:, None] + np.maximum(abs(rates.real), 1e-6 * lines[1])[:, None] * _FLANKS
    hertz = np.r_[near.ravel(), np.linspace(0, lines[-1], 65), [] if model.bound is None else model.bound.hertz]
    return np.unique(np.clip(hertz[hertz >= 0], lines[1] / 100, lines[-1]))


def _loop_poles(model: Model, controller: Matrices) -> ComplexArray:
    loop = closed_loop(with_delay_states(model.A, model.B, model.C, model.D, max(model.delay, 0)), controller)
    if loop is None:
        raise DataError("the controller's D and the model's form a loop with no solution; change the former")
    return np.linalg.eigvals(loop[0])


def _line_means(values: Array, hertz: Array, lines: Array) -> Array:
    """The mean of `values` over the stretch that each line stands for, so that none misses a sharp resonance."""
    edges = np.r_[0, (lines[1:] + lines[:-1]) / 2, lines[-1]]
    fine = np.union1d(hertz, edges)
    columns = np.array([np.interp(fine, hertz, column) for column in values.reshape(len(hertz), -1).T])
    sums = np.add.reduceat((columns[:, 1:] + columns[:, :-1]) / 2 * np.diff(fine), np.searchsorted(fine, edges[:-1]), 1)
    return np.asarray((sums / np.diff(edges)).T.reshape(len(lines), *values.shape[1:]))
