"""The GIF against a dense extended Kalman filter with numerical Jacobians."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg

from streamid.estimation.papers.gif import Gif, Variances
from streamid.estimation.system import System

INITIAL, DRIFT = Variances(1e-4, 2e-3, 3e-3, 4e-3, 5e-3), Variances(1e-8, 2e-8, 3e-8, 4e-8, 5e-8)
TIES = np.array([0, 2, 1])
POLES = np.array([-0.03, 0.4, -0.6, -0.1, 1.7])  # a pair, a real pole, a pair


def state_matrix(poles, euler):
    def pair(decay, angle):
        rates = np.array([[decay, angle], [-angle, decay]])
        return np.eye(2) + rates if euler else linalg.expm(rates)

    return linalg.block_diag(pair(*poles[:2]), poles[2], pair(*poles[3:]))


def small_system(inputs, euler=False):
    rng = np.random.default_rng(0)
    B, C, D, K, root = (rng.standard_normal(shape) for shape in ((5, inputs), (3, 5), (3, inputs), (5, 3), (3, 3)))
    poles = POLES * [1, 0.5, 1, 1, 0.2] if euler else POLES
    return poles, System(state_matrix(poles, euler), B, C, D, 0.1 * K, root @ root.T + np.eye(3), np.ones(3))


def covariance(gif):
    """P, with the zeros that pad it."""
    return gif.save()[1]


def dense_filter(poles, start, u, y, euler, follows):
    """The textbook filter on [states, parameters, noise]."""
    rows = np.column_stack([start.C, start.D, start.level])
    free = np.full(rows.shape, follows == "all")
    free[0, :2] = free[2, 2] = free[1, 3:5] = False
    parts = [np.zeros(5), poles, start.B.ravel() if follows != "poles" else np.zeros(0), rows[free], np.zeros(3)]
    sizes = [len(part) for part in parts]

    def unpack(z):
        x, poles, B, entries, e = np.split(z, np.cumsum(sizes)[:-1])
        now, B = rows.copy(), start.B if follows == "poles" else B
        now[free] = entries
        return x, state_matrix(poles, euler), B.reshape(start.B.shape), now[:, :5], now[:, 5:-1], now[:, -1], e

    def diagonal(states, variances):
        by_row = np.tile(np.repeat(variances[2:], [5, start.D.shape[1], 1]), (3, 1))
        return np.diag(np.r_[np.repeat([states, *variances[:2]], sizes[:3]), by_row[free], np.zeros(3)])

    def outputs(z, force):
        x, _, _, C, D, level, e = unpack(z)
        return C @ x + D @ force + level + e

    def step(z, force):
        x, A, B, *_, e = unpack(z)
        return np.r_[A @ x + B @ force + start.K @ e, z[5:-3], np.zeros(3)]

    def jacobian(function, z, force):
        return np.array([function(z + d, force) - function(z - d, force) for d in 1e-6 * np.eye(len(z))]).T / 2e-6

    z, P = np.concatenate(parts), diagonal(10, INITIAL)
    for reading, measured in zip(u, y, strict=True):
        P[-3:, -3:] = start.S
        force, seen = np.nan_to_num(reading), np.isfinite(measured) & np.isfinite(reading).all()
        H = jacobian(outputs, z, force)[seen]
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T)
        z, P = z + gain @ (measured - outputs(z, force))[seen], P - gain @ H @ P
        F = jacobian(step, z, force)
        z, P = step(z, force), F @ P @ F.T + diagonal(0, DRIFT)
        unknown = unpack(z)[2][:, np.isnan(reading)]
        P[:5, :5] += unknown @ unknown.T
    return unpack(z)[1:6], P[:-3, :-3]


@pytest.mark.parametrize(
    ("inputs", "euler", "follows"),
    [(2, False, "all"), (0, False, "all"), (1, True, "all"), (2, False, "inputs"), (2, False, "poles")],
)
def test_agrees_with_a_dense_filter(inputs, euler, follows):
    poles, start = small_system(inputs, euler)
    rng = np.random.default_rng(1)
    u, y = rng.standard_normal((16, inputs)), 3 * rng.standard_normal((16, 3))
    y[4, 0] = y[6, 1:] = y[9] = u[12, :1] = np.nan
    gif = Gif(start, TIES, INITIAL, euler=euler, follows=follows)
    gif.set_drift(DRIFT)
    gif.run(u, y)
    expected, P = dense_filter(poles, start, u, y, euler, follows)
    found = gif.system()
    for ours, theirs in zip((*found[:4], found.level), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7)
    np.testing.assert_allclose(covariance(gif)[: len(P), : len(P)], P, atol=1e-7)
    assert gif.trace() == pytest.approx(np.trace(P[5:, 5:]), rel=1e-6)


def test_covariance_stays_symmetric_and_positive():
    rng = np.random.default_rng(2)
    gif = Gif(small_system(2)[1], TIES, INITIAL)
    gif.set_drift(DRIFT)
    gif.run(rng.standard_normal((50000, 2)), rng.standard_normal((50000, 3)))
    live = 5 + 5 + 10 + 19  # states, poles, B, and the entries of C, D and the levels that are not tied
    P = covariance(gif)[:live, :live]
    assert np.array_equal(P, P.T)
    assert np.linalg.eigvalsh(P).min() > 0


def test_without_learning_the_parameters_and_their_covariance_stay():
    rng = np.random.default_rng(3)
    gif = Gif(small_system(2)[1], TIES, INITIAL)
    gif.set_drift(DRIFT)
    gif.run(rng.standard_normal((50, 2)), rng.standard_normal((50, 3)))
    before, trace = gif.system(), gif.trace()
    gif.run(rng.standard_normal((50, 2)), rng.standard_normal((50, 3)), learn=False)
    assert gif.trace() == trace
    assert all(np.array_equal(*pair) for pair in zip(before, gif.system(), strict=True))


def test_a_step_allocates_nothing():
    script = """
import numpy as np
from numba.core.runtime import rtsys
from test_gif_kernel import INITIAL, TIES, Gif, small_system
gif = Gif(small_system(2)[1], TIES, INITIAL)
for samples in (1, 1000):
    before = rtsys.get_allocation_stats().alloc
    gif.run(np.ones((samples, 2)), np.ones((samples, 3)))
    print(rtsys.get_allocation_stats().alloc - before)
"""
    environment = os.environ | {"NUMBA_NRT_STATS": "1", "PYTHONPATH": os.path.dirname(__file__)}
    one, many = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()
    assert one == many != "0"  # the call itself wraps its arguments
