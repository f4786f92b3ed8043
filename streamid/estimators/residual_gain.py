"""A Kalman gain for a known plant, from its output residuals (Juang, Chen and Phan 1992)."""

import numpy as np

from streamid.analysis.predictor import Predictor, evaluate
from streamid.analysis.scores import simulation_errors
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.arrays import Array
from streamid.estimators.okid import ObserverRegression
from streamid.model.modal import spectral_radius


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
