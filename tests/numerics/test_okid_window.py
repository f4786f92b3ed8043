"""The sliding Gram matrix and OKID against plain least squares on the window."""

import known
import numpy as np
import pytest
from streamid.engine.history import History, SlidingWindow

from streamid import Model
from streamid.analysis.segments import Scaling, Segments
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import ObserverRegression, Realiser

HORIZON = 6


def lagged_rows(z, horizon=HORIZON):
    rows = np.array([z[k - horizon : k + 1][::-1].ravel() for k in range(horizon, len(z))])
    return rows[np.isfinite(rows).all(axis=1)]


@pytest.mark.parametrize("delay", [0, 3, -2])
def test_the_sliding_sums_give_the_covariance_of_the_window(delay):
    rng = np.random.default_rng(0)
    z = rng.standard_normal((1500, 3)) * [1, 1e-3, 50] + [1e5, 0, -7]
    z[rng.integers(1500, size=25), rng.integers(3, size=25)] = np.nan
    shifted = np.column_stack([np.roll(z[:, 0], max(delay, 0)), np.roll(z[:, 1:], max(-delay, 0), axis=0)])
    shifted[: abs(delay)] = np.nan
    history, scaling = History(1, 2, 500), Scaling(np.array([1e5, 0.0, -5.0]), np.array([2, 1e-3, 40]))
    window = SlidingWindow(history, HORIZON, 400, delay)
    for stop in range(25, 1501, 25):
        history.extend(25)[:] = z[stop - 25 : stop]
        window.slide(stop - 10)
        sums, reference = window.sums()
        rows = scaling.apply(shifted[max(stop - 410, 0) : stop - 10])
        found = lagged_covariance(sums, Segments.cut(rows, 1), Scaling(scaling.offset - reference, scaling.scale))
        np.testing.assert_allclose(found, np.cov(lagged_rows(rows).T, bias=True), atol=1e-9)


@pytest.mark.parametrize("horizon", [2, HORIZON])
def test_markov_parameters_are_the_least_squares_ones(horizon):
    z = np.hstack(known.beam().record(800))
    samples, rows = Segments.cut(z, 2), lagged_rows(z)
    regression = ObserverRegression(lagged_covariance(LagSums.of(samples, HORIZON), samples), 2, 2)
    regressors = np.column_stack([rows[:, :2], rows[:, 4 : 4 + 4 * horizon], np.ones(len(rows))])
    solution = np.linalg.lstsq(regressors, rows[:, 2:4])[0]
    np.testing.assert_allclose(regression.markov_parameters(horizon), solution[:-1].T, atol=1e-6)
    residual = np.cov((rows[:, 2:4] - regressors @ solution).T, bias=True)
    np.testing.assert_allclose(regression.error_covariances()[horizon], residual, atol=1e-8)


def test_the_realisation_alone_is_near_the_kalman_filter():
    truss = known.built_in("truss")
    samples = Segments.cut(np.hstack(truss.record(7500)), 2)
    regression = ObserverRegression(lagged_covariance(LagSums.of(samples, 40), samples), 2, 2)
    F, G, C, D = Realiser.of(regression, 40, 20).matrices(14)
    K = G[:, 2:]
    model = Model(F + K @ C, G[:, :2] + K @ D, C, D, truss.dt, K=K)
    assert truss.gain_ratio(model) < 1.05
    assert truss.modal_errors(model, 3)[0] < 1e-3
