"""`streamid.identify_varying`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamid.arrays import Array, Indices, channel_names, real_array, sample_period
from streamid.errors import ConfigError, DataError
from streamid.estimators.varying import observer_parameters, realise, runs_needed
from streamid.model.varying import VaryingModel

_POOR_FIT = 0.3  # of an output's RMS
_EXACT_FIT = 1e-6


def identify_varying(
    u: Any,
    y: Any,
    dt: float,
    *,
    order: int,
    horizon: int | Sequence[int] | None = None,
    free_decay: Any = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> VaryingModel:
    """Find a model for each step of a plant that varies in the same way in every experiment.

    Parameters
    ----------
    u, y : array_like
        Runs x samples x channels, or runs x samples for one channel. Every run starts from rest, at the same point
        of the variation, and has its own random inputs. NaN is a missing reading.
    dt : float
        Seconds per sample.
    order : int
        The number of states.
    horizon : int or sequence of int, optional
        Past samples in the regression: one number, or one for each step. It takes
        ``inputs + horizon * (inputs + outputs)`` runs. The default is the shortest, ``order / outputs`` rounded up,
        which gives a deadbeat observer; noise calls for a longer one.
    free_decay : array_like, optional
        The outputs of `order` or more runs with no input, from different initial states. They supply the states
        that the inputs cannot reach in the first steps.
    inputs, outputs : sequence of str, optional
        Channel names.

    Returns
    -------
    VaryingModel

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal((5, 20, 1))
    >>> y = np.zeros_like(u)
    >>> for k in range(19):
    ...     y[:, k + 1] = 0.05 * k * y[:, k] + u[:, k]
    >>> identify_varying(u, y, dt=0.1, order=1).eigenvalues()[4:7, 0].real.round(3).tolist()
    [0.2, 0.25, 0.3]
    """
    dt, u, y = sample_period(dt), _runs(u, "u"), _runs(y, "y")
    if u.shape[:2] != y.shape[:2]:
        raise DataError(
            "u has {} runs of {} samples and y has {} of {}; give the same".format(*u.shape[:2], *y.shape[:2])
        )
    names = channel_names(inputs, "inputs", u.shape[2]), channel_names(outputs, "outputs", y.shape[2])
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or order < 1:
        raise ConfigError(f"order is {order!r}; give a whole number, 1 or more")
    horizons = _horizons(horizon, order, *y.shape[1:])
    longest = int(horizons.max())
    needed = runs_needed(longest, u.shape[2], y.shape[2])
    if len(u) < needed:
        raise DataError(
            f"{needed} experiments are needed for {u.shape[2]} input(s), {y.shape[2]} output(s) and a horizon of"
            f" {longest}, and there are {len(u)}; add {needed - len(u)} more"
        )
    # Twice the blocks that could just hold the order: that averages noise, and allows for channels that are alike.
    depth = max(longest, 2 * math.ceil(order / min(u.shape[2], y.shape[2])))
    free = _free_decays(free_decay, y, order, depth)
    u_size, y_size = _sizes(u, names[0]), _sizes(y, names[1])
    free = free / y_size
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        try:
            observer = observer_parameters(u / u_size, y / y_size, horizons, free)
            found = realise(observer, order, depth, free)
        except np.linalg.LinAlgError as error:
            raise DataError(f"the runs fit no linear model ({error}); add experiments or lower the order") from None
        per_output = y_size[:, None]
        matrices = found.A, found.B / u_size, found.C * per_output, found.D * per_output / u_size, found.K / y_size
        model = VaryingModel(*matrices, dt, *names, singular_values=found.singular_values)
        return replace(model, warnings=_doubts(model, u, y, needed))


def _runs(values: Any, name: str) -> Array:
    if isinstance(values, list | tuple):
        lengths = {len(run) for run in values if isinstance(run, list | tuple) or np.ndim(run)}
        if len(lengths) > 1:
            raise DataError(f"the runs of {name} have {min(lengths)} to {max(lengths)} samples; cut them to one length")
    runs = real_array(values, name)
    if runs.ndim not in (2, 3) or not runs.size:
        raise DataError(f"{name} has shape {runs.shape}; give runs x samples x channels, with at least one of each")
    runs[abs(runs) > 1e100] = np.nan
    return np.atleast_3d(runs)


def _horizons(horizon: Any, order: int, steps: int, outputs: int) -> Indices:
    shortest = math.ceil(order / outputs)
    given = np.array(shortest if horizon is None else horizon, dtype=object)
    whole = all(isinstance(each, int | np.integer) and not isinstance(each, bool) for each in given.flat)
    if not whole or given.shape not in ((), (steps,)):
        raise ConfigError(f"horizon must be a whole number, or one for each of the {steps} steps")
    if given.max() >= steps:
        raise DataError(f"a horizon of {given.max()} needs runs of more than their {steps} samples; record longer ones")
    horizons = np.broadcast_to(np.maximum(given, -1), steps).astype(np.int64)
    if (horizons < np.minimum(shortest, np.arange(steps))).any():
        raise ConfigError(
            f"the horizon is too short to observe {order} states through {outputs} output(s); give {shortest} or more"
        )
    return horizons


def _free_decays(values: Any, y: Array, order: int, depth: int) -> Array:
    if values is None:
        return np.empty((0, *y.shape[1:]))
    free, samples = _runs(values, "free_decay"), min(y.shape[1], 2 * depth)
    if len(free) < order or free.shape[1] < samples or free.shape[2] != y.shape[2]:
        raise DataError(
            "free_decay is {} runs x {} samples x {} outputs;".format(*free.shape)
            + f" give at least {order} runs of at least {samples} samples, with {y.shape[2]} output(s)"
        )
    if np.isnan(free[:, :samples]).any():
        raise DataError(f"free_decay misses readings in its first {samples} samples; leave those runs out")
    return free


def _sizes(runs: Array, names: Sequence[str]) -> Array:
    """Each channel's RMS, so that its unit does not weigh in the factorisations."""
    sizes: Array = np.sqrt(np.mean(np.nan_to_num(runs) ** 2, axis=(0, 1)))
    if not sizes.all():
        raise DataError(f"channel {names[int(sizes.argmin())]} is zero or missing throughout; leave it out")
    return sizes


def _doubts(model: VaryingModel, u: Array, y: Array, needed: int) -> tuple[str, ...]:
    doubts, errors = [], model.relative_error(u, y)
    if not errors.max() <= _POOR_FIT:
        doubts.append(
            f"the simulation misses {model.outputs[errors.argmax()]} by {errors.max():.0%} of its RMS; check the order,"
            " and that every run starts from rest with no offset, or use a longer horizon and more experiments"
        )
    if len(u) < 2 * needed and not errors.max() <= _EXACT_FIT:
        doubts.append(
            f"the runs do not fit exactly, and {len(u)} are too few to average noise out;"
            f" use several times the least number, {needed}"
        )
    if model.orders.max() < model.order:
        doubts.append(f"the runs show only {model.orders.max()} of the {model.order} states; lower the order")
    return tuple(doubts)
