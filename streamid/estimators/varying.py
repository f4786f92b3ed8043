"""Time-varying OKID (Majji, Juang and Junkins): a regression per step, the Markov recursion, then ERA per step.

Samples are runs x steps x channels. The paper's observer gain `G` is ``-K``.
"""

from dataclasses import dataclass

import numpy as np

from streamid.arrays import Array, Indices
from streamid.errors import DataError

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
