"""Time-varying OKID (Majji, Juang and Junkins): a regression per step, the Markov recursion, then ERA per step.

Samples are runs x steps x channels. The paper's observer gain `G` is ``-K``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamid.arrays import Array, Indices, channel_names, real_array, sample_period
from streamid.errors import ConfigError, DataError
from streamid.model.varying import VaryingModel

_ROUNDING = 1e-12  # a singular value this far under the largest is taken for zero


def runs_needed(horizon: int, inputs: int, outputs: int) -> int:
    """The unknowns of one output's regression at one step."""
    return inputs + horizon * (inputs + outputs)


def observer_parameters(u: Array, y: Array, horizons: Indices, free: Array) -> Array:
    """Eq. 19. Entry ``[k, j]`` weighs the inputs and outputs of step ``k - j`` in the prediction of step k."""
    (_, steps, inputs), outputs = u.shape, y.shape[2]
    forced = np.concatenate([u, y], axis=2)
    decaying = np.concatenate([np.zeros((*free.shape[:2], inputs)), free], axis=2)
    parameters = np.zeros((steps, horizons.max() + 1, outputs, inputs + outputs))
    for k, horizon in enumerate(horizons):
        lags = min(k, horizon)
        windows = forced[:, k - lags : k + 1]
        if horizon <= k < free.shape[1]:  # only a whole horizon makes the regression forget the initial state
            windows = np.concatenate([windows, decaying[:, k - lags : k + 1]])
        parameters[k, : lags + 1] = _regress(windows[:, ::-1], inputs, k)
    return parameters


def _regress(windows: Array, inputs: int, step: int) -> Array:
    """The weights, lags x outputs x channels, from runs x lags x channels with the newest sample first."""
    _, lags, channels = windows.shape
    windows = windows[np.isfinite(windows).all(axis=(1, 2))]
    if len(windows) < (needed := runs_needed(lags - 1, inputs, channels - inputs)):
        raise DataError(
            f"missing readings leave {len(windows)} experiments at step {step}, and {needed} are needed;"
            " add experiments or shorten the horizon"
        )
    sizes = np.linalg.norm(windows, axis=0)
    sizes[sizes == 0] = 1
    scaled = windows / sizes
    if np.linalg.matrix_rank(scaled[:, :, :inputs].reshape(len(windows), -1), tol=1e-9) < lags * inputs:
        raise DataError(
            f"the inputs up to step {step} are zero, repeated or too smooth to tell their effects apart;"
            " drive every input with a fresh random signal in each experiment, from the first sample on"
        )
    regressors = np.ones((lags, channels), dtype=bool)
    regressors[0, inputs:] = False
    weights = np.zeros((lags, channels, channels - inputs))
    weights[regressors] = np.linalg.lstsq(scaled[:, regressors], windows[:, 0, inputs:], rcond=_ROUNDING)[0]
    weights /= sizes[:, :, None]
    return weights.swapaxes(1, 2)


def markov_parameters(observer: Array, lags: int) -> Array:
    """Eq. 28 and 34. Entry ``[k, j]`` is the response at step k to each input and innovation at step ``k - j``."""
    steps, known, outputs, channels = observer.shape
    inputs = channels - outputs
    markov = np.zeros((steps, lags + 1, outputs, channels))
    markov[:, :known, :, :inputs] = observer[:, : lags + 1, :, :inputs]
    markov[:, 0, :, inputs:] = np.eye(outputs)
    for k in range(1, steps):
        for back in range(1, min(k, known - 1, lags) + 1):
            markov[k, back:] += observer[k, back, :, inputs:] @ markov[k - back, : lags + 1 - back]
    return markov


@dataclass(frozen=True)
class VaryingRealisation:
    """A matrix for each step, in that step's own basis; zeros pad a step with fewer states than the order."""

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array
    singular_values: Array


def realise(observer: Array, order: int, depth: int, free: Array) -> VaryingRealisation:
    """Factor a Hankel matrix of `depth` x `depth` blocks at each step. Free decays add columns to the first ones."""
    markov = markov_parameters(observer, 2 * depth)
    steps, _, outputs, channels = markov.shape
    inputs = channels - outputs
    A, C = np.zeros((steps, order, order)), np.zeros((steps, outputs, order))
    gains, spectra = np.zeros((steps, order, channels)), np.zeros((steps, depth * outputs))
    carried = np.empty((0, 0))  # what each state of the step before contributes to the outputs from this step on
    for k in range(steps):
        ahead, behind = np.arange(min(depth + 1, steps - k)), np.arange(1, min(depth, k) + 1)
        blocks = markov[k + ahead[:, None], ahead[:, None] + behind].swapaxes(1, 2)
        hankel = blocks[..., :inputs].reshape(len(ahead) * outputs, -1)
        if k < depth and len(free):
            hankel = np.hstack([hankel, free[:, k + ahead].reshape(len(free), -1).T / np.sqrt(len(free))])
        U, values, Vt = np.linalg.svd(hankel[: depth * outputs], full_matrices=False)
        spectra[k, : len(values)] = values
        states = min(order, int(np.sum(values > _ROUNDING * values.max(initial=0))))
        root = np.sqrt(values[:states])
        C[k, :, :states] = U[:outputs, :states] * root
        if k:
            to_states = (U[:, :states] / root).T
            A[k - 1, :states, : carried.shape[1]] = to_states @ carried
            gains[k - 1, :states] = to_states @ blocks[:depth, :, 0].reshape(-1, channels)  # eq. 40
        carried = hankel[outputs:] @ Vt[:states].T / root
    return VaryingRealisation(A, gains[..., :inputs], C, markov[:, 0, :, :inputs], gains[..., inputs:], spectra)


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
