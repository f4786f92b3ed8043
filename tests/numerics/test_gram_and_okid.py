"""The lagged covariance and OKID against plain least squares on the rows themselves."""

import known
import numpy as np
import pytest

from streamid import Model
from streamid.estimation.gram import lagged_covariance, lagged_factor, lagged_gram
from streamid.estimation.okid import ObserverRegression, Realiser
from streamid.estimation.segments import Segments
from streamid.kernels.gram import lagged_combination, lagged_products

HORIZON = 6


def lagged_rows(z, horizon=HORIZON):
    rows = np.array([z[k - horizon : k + 1][::-1].ravel() for k in range(horizon, len(z))])
    return rows[np.isfinite(rows).all(axis=1)]


def least_squares(rows, horizon, feedthrough=True):
    """Coefficients and residual covariance of two outputs on two inputs and the past."""
    regressors = np.column_stack([rows[:, : 2 * feedthrough], rows[:, 4 : 4 + 4 * horizon], np.ones(len(rows))])
    solution = np.linalg.lstsq(regressors, rows[:, 2:4])[0]
    return solution[:-1].T, np.cov((rows[:, 2:4] - regressors @ solution).T, bias=True)


@pytest.mark.parametrize("horizon", [1, HORIZON, 30])
@pytest.mark.parametrize("holes", [0, 25])
def test_the_covariance_is_that_of_the_rows_with_an_unbroken_past(horizon, holes):
    rng, scale = np.random.default_rng(0), np.array([1, 1e-3, 50])
    z = rng.standard_normal((1500, 3)) * scale + [1e5, 0, -7]
    z[rng.integers(1500, size=holes), rng.integers(3, size=holes)] = np.nan
    rows, units = lagged_rows(z, horizon), np.outer(*[np.tile(scale, horizon + 1)] * 2)
    found, count = lagged_covariance(Segments.cut(z, 1), horizon)
    assert count == len(rows)
    np.testing.assert_allclose(found / units, np.cov(rows.T, bias=True) / units, atol=1e-9)


@pytest.mark.parametrize(("lengths", "channels", "lags"), [([600], 1, 1), ([3, 700, 1], 3, 9), ([40, 41], 17, 5)])
def test_lagged_products_are_those_of_rows_with_zeros_before_them(lengths, channels, lags):
    rng = np.random.default_rng(0)
    parts = [rng.standard_normal((length, channels)) for length in lengths]
    tables = [lagged_rows(np.pad(part, ((lags - 1, 0), (0, 0))), lags - 1) for part in parts]
    np.testing.assert_allclose(lagged_gram(parts, lags), sum(table.T @ table for table in tables), atol=1e-9)
    for part, table in zip(parts, tables, strict=True):
        left, weights = rng.standard_normal((len(part), 7)), rng.standard_normal((2, lags * channels))
        np.testing.assert_allclose(lagged_products(left, part, lags), left.T @ table, atol=1e-9)
        np.testing.assert_allclose(lagged_combination(weights, part), table @ weights.T, atol=1e-9)


def test_the_factor_keeps_an_innovation_that_squaring_would_round_away():
    rng = np.random.default_rng(0)
    z = np.column_stack([rng.standard_normal(2000), np.sin(0.003 * np.arange(2000)) + 1e-9 * rng.standard_normal(2000)])
    rows, columns = lagged_rows(z), np.r_[0, 2 : 2 * HORIZON + 2, 1]
    rows = (rows - rows.mean(axis=0))[:, columns]
    left = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=1e-15)[0]
    exact, _, count = lagged_factor(Segments.cut(z, 1), HORIZON, columns)
    assert count == len(rows)
    assert abs(exact[-1, -1]) == pytest.approx(left.std(), rel=1e-3, abs=0)


@pytest.mark.parametrize("horizon", [2, HORIZON])
@pytest.mark.parametrize("feedthrough", [True, False])
def test_markov_parameters_are_the_least_squares_ones(horizon, feedthrough):
    z = np.hstack(known.beam().record(800))
    z[300, 1] = z[500:520] = np.nan
    regression = ObserverRegression.of(Segments.cut(z, 2), HORIZON, feedthrough=feedthrough)
    coefficients, residual = least_squares(lagged_rows(z), horizon, feedthrough)
    expected = coefficients if feedthrough else np.hstack([np.zeros((2, 2)), coefficients])
    np.testing.assert_allclose(regression.markov_parameters(horizon), expected, atol=1e-6)
    np.testing.assert_allclose(regression.error_covariances()[horizon], residual, atol=1e-8)


def test_the_realisation_alone_is_near_the_kalman_filter():
    truss = known.built_in("truss")
    regression = ObserverRegression.of(Segments.cut(np.hstack(truss.record(7500)), 2), 40)
    F, G, C, D = Realiser.of(regression, 40, 20).matrices(14)
    K = G[:, 2:]
    model = Model(F + K @ C, G[:, :2] + K @ D, C, D, truss.dt, K=K)
    assert truss.gain_ratio(model) < 1.05
    assert truss.modal_errors(model, 3)[0] < 1e-3
