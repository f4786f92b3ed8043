"""A Kalman gain for a known plant, from its output residuals (Juang, Chen and Phan 1992)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.estimation.okid import ObserverRegression
from streamid.estimation.papers.options import supported_horizon, whole
from streamid.estimation.predictor import Fit, Predictor, evaluate
from streamid.estimation.scores import autocorrelation, simulation_errors, whiteness
from streamid.estimation.segments import Segments
from streamid.estimation.stored.finish import Scores
from streamid.estimation.stored.records import Records
from streamid.estimation.system import System
from streamid.model import Diagnostics, Model
from streamid.model.modal import spectral_radius
from streamid.model.riccati import solve_riccati


def residual_gain(system: System, residuals: Segments, horizon: int) -> tuple[Array, Array]:
    """The gain from an autoregression of `horizon` lags on the residuals (eq. 12-17), and its error covariance."""
    A, C = system.A, system.C
    outputs = len(C)
    size = residuals.z.std() + 1e-150
    residuals = Segments(residuals.z / size, residuals.bounds, 0)
    regression = ObserverRegression.of(residuals, horizon)
    alpha = regression.markov_parameters(horizon).reshape(outputs, horizon, outputs).swapaxes(0, 1).reshape(-1, outputs)
    # The gain's Markov parameters (eq. 16), kept side by side from the latest to the first.
    beta = np.zeros((outputs, horizon * outputs))
    observability = np.empty((horizon, outputs, len(A)))
    for k in range(horizon):
        known = (horizon - k) * outputs
        beta[:, known - outputs : known] = (
            alpha[k * outputs : (k + 1) * outputs] + beta[:, known:] @ alpha[: k * outputs]
        )
        observability[k] = observability[k - 1] @ A if k else C
    S = regression.error_covariances()[horizon]
    whiten = np.linalg.inv(np.linalg.cholesky(S))
    markov = beta.reshape(outputs, horizon, outputs).swapaxes(0, 1)[::-1]
    left, right = (whiten @ observability).reshape(-1, len(A)), (whiten @ markov).reshape(-1, outputs)
    return np.asarray(np.linalg.lstsq(left, right, rcond=1e-10)[0], float), S * size**2


def with_residual_gain(system: System, samples: Segments, horizon: int) -> System:
    """`system` with the gain from its residuals and that gain's error covariance.

    The method assumes an exact, stable plant and no feedback, so the result is checked: the gain that came with
    `system` stays if the new one is unstable, or its error power is higher.
    """
    present = evaluate(Predictor.of(system), samples, system.S)
    residuals = Segments(simulation_errors(system, samples), samples.bounds, 0)
    proposal = system._replace(K=residual_gain(system, residuals, horizon)[0])
    if spectral_radius(proposal.A - proposal.K @ proposal.C) < 1:
        fit = evaluate(Predictor.of(proposal), samples, present.S)
        if fit.cost <= present.cost:
            return proposal._replace(S=fit.S)
    return system._replace(S=present.S)


_HORIZONS = (10, 20, 40, 80, 160)
_MOST_COEFFICIENTS = 1500  # per output, in a regression whose horizon was not given
_ROUNDS = 4
_WORTH_A_ROUND = 0.01  # relative fall in prediction error power
_LEAST_WHITENESS = 0.7


class _Trial(NamedTuple):
    K: Array
    fit: Fit
    horizon: int | None  # None for a gain that did not come from the residuals


def kalman_gain(model: Model, u: Any, y: Any, *, horizon: int | None = None) -> Model:
    """Find the Kalman gain of a known plant from its residuals (Juang, Chen and Phan 1992, eq. 12-17).

    Parameters
    ----------
    model : Model
        The plant. It needs no gain, and nothing need be known of the noise.
    u, y : array_like, or lists of them for several records
        Samples x channels at the model's rate, as for `identify`. `u` is None for a model without inputs.
    horizon : int, optional
        Lags of the autoregression on the residuals. By default the one that predicts best.

    Returns
    -------
    Model
        The same plant in the same states, with a new `K` and `S`. Its ``diagnostics.details`` hold
        ``whiteness_before`` and ``whiteness_after``. The gain that it came with stays if none predicts better.

    Examples
    --------
    >>> from scipy import signal
    >>> u, force, noise = np.random.default_rng(0).standard_normal((3, 20000))
    >>> y = signal.lfilter([0, 1], [1, -0.9], u + force) + noise
    >>> kalman_gain(Model([[0.9]], [[1]], [[1]], [[0]], dt=0.01), u, y).K.round(1).tolist()
    [[0.5]]
    """
    if not isinstance(model, Model):
        raise DataError(f"model is a {type(model).__name__}; give a streamid.Model(A, B, C, D, dt)")
    records = Records.of(u, y, model.dt).delayed(model.delay)
    given, wanted = ((len(each.inputs), len(each.outputs)) for each in (records, model))
    if given != wanted:
        raise DataError(
            "the samples have {} inputs and {} outputs, the model {} and {};".format(*given, *wanted)
            + " give the model's channels, in its order"
        )
    samples, outputs = records.samples, len(model.outputs)
    if horizon is None:
        longest = supported_horizon(samples, outputs, min(_HORIZONS[-1], _MOST_COEFFICIENTS // outputs), insist=False)
        horizons = sorted({min(each, longest) for each in _HORIZONS})
    else:
        horizons = [supported_horizon(samples, outputs, whole(horizon, "horizon"), insist=True)]

    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        system = _diagonalisable(System.of(model, records.scaling)._replace(S=np.eye(outputs)))
        before = _trial(system, samples, system.K, None)
        after = _improved(system, samples, before or _stabilised(system, samples), horizons)
        system = system._replace(K=after.K, S=after.fit.S)
        scores = Scores.of(system, samples)
    details = {
        "horizon": after.horizon,
        **_figures("before", before, records),
        **_figures("after", after, records),
    }
    diagnostics = Diagnostics(
        "residual-gain",
        tuple(scores.fit.tolist()) if model.inputs else None,
        tuple(scores.prediction.tolist()),
        scores.whiteness,
        False,
        len(samples),
        records.notes + _warnings(after, scores),
        details,
    )
    arrays = system.in_units(records.scaling)
    return replace(model, K=model.K if after is before else arrays["K"], S=arrays["S"], diagnostics=diagnostics)


def _improved(system: System, samples: Segments, best: _Trial, horizons: list[int]) -> _Trial:
    """The gain that predicts best, of `best` and those from the residuals.

    The paper takes the residuals of a free simulation. Those of an observer with gain `K0` obey the same equations,
    with ``A - K0 C`` for `A` and ``K - K0`` for `K`, and they also serve an unstable plant or one under feedback.
    """
    source = _trial(system, samples, np.zeros(system.K.shape), None) or best
    for taken in range(_ROUNDS):
        observer = system._replace(A=system.A - source.K @ system.C)
        residuals, cost = Segments(source.fit.errors, samples.bounds, 0), best.fit.cost
        for horizon in horizons:
            try:
                trial = _trial(system, samples, source.K + residual_gain(observer, residuals, horizon)[0], horizon)
            except np.linalg.LinAlgError:  # residuals that are all but zero
                continue
            if trial and trial.fit.cost < best.fit.cost:
                best = trial
        if best is source or (taken and cost - best.fit.cost < _WORTH_A_ROUND * samples.y.size):
            break
        source = best
    return best


def _trial(system: System, samples: Segments, K: Array, horizon: int | None) -> _Trial | None:
    """How the gain `K` predicts; None if its observer is unstable."""
    if not spectral_radius(system.A - K @ system.C) < 1:
        return None
    return _Trial(K, evaluate(Predictor.of(system._replace(K=K)), samples, system.S), horizon)


def _stabilised(system: System, samples: Segments) -> _Trial:
    """Any stable observer, to take residuals from."""
    A, C = system.A, system.C
    try:
        P = solve_riccati(A.T, C.T, np.eye(len(A)) / np.sum(C**2), system.S)
        trial = _trial(system, samples, A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + system.S), None)
    except ValueError:  # LinAlgError is one
        trial = None
    if trial is None:
        raise DataError("the outputs do not see an unstable pole, so no gain is stable; remove it, or add a sensor")
    return trial


def _diagonalisable(system: System) -> System:
    """`system` with repeated poles, such as a free mass or a delay has, parted a little: scoring needs a modal form."""
    if np.linalg.cond(np.linalg.eig(system.A)[1]) < 1e12:
        return system
    return system._replace(A=system.A + 1e-12 * np.random.default_rng(0).standard_normal(system.A.shape))


def _figures(when: str, trial: _Trial | None, records: Records) -> dict[str, Any]:
    scale = records.scaling.scale[len(records.inputs) :]
    return {
        f"whiteness_{when}": trial and whiteness(trial.fit.errors),
        f"error_rms_{when}": trial and (np.sqrt(trial.fit.S.diagonal()) * scale).tolist(),
        f"autocorrelation_{when}": trial and autocorrelation(trial.fit.errors).T.tolist(),
    }


def _warnings(after: _Trial, scores: Scores) -> tuple[str, ...]:
    found, errors = [], after.fit.errors
    if after.horizon is None:
        found.append("no gain from the residuals predicted better than the one at the start, so that was kept")
    if scores.whiteness < _LEAST_WHITENESS:
        found.append(
            "the prediction errors are still not white: the plant may differ from the model, or the noise may have"
            " dynamics that the model has no states for; streamid.identify finds both"
        )
    if (abs(errors.mean(axis=0)) > 0.5 * errors.std(axis=0) + 1e-5).any():
        found.append("the prediction errors do not average zero; give the model its u_offset and y_offset")
    return tuple(found)
