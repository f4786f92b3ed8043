"""The score test of a mode's frequency, on samples of a known innovation model."""

import numpy as np
import pytest
from scipy import linalg, signal

from streamid.estimation.gate import limits
from streamid.estimation.gate.retest import mode_error
from streamid.estimation.segments import Segments
from streamid.estimation.system import System
from streamid.estimation.uncertainty.movement import movement

ROWS, ANGLE, RADIUS = 8000, 0.2, 0.995
ZEROS = [0.9999, 0.3]  # the observer's poles: like an accelerometer's, it all but integrates


def shift_and_deviation(moved, drift, seed):
    a, b = RADIUS * np.cos(ANGLE), RADIUS * np.sin(ANGLE)
    A, C = np.array([[a, b], [-b, a]]), np.array([[1.0, 0.0]])
    K = signal.place_poles(A.T, C.T, ZEROS).gain_matrix.T
    system = System(A, np.zeros((2, 0)), C, np.zeros((1, 0)), K, np.eye(1), np.zeros(1))
    poles = RADIUS * np.exp(np.array([1j, -1j]) * ANGLE * (1 + moved))
    y = signal.lfilter(np.poly(ZEROS), np.poly(poles).real, np.random.default_rng(seed).standard_normal(ROWS))
    y += drift * y.std() * np.linspace(-1, 1, ROWS)
    found = movement(system, np.ones(1, bool), Segments.cut(y[:, None], 0), ROWS // 2)
    return found.shift.item() / ANGLE, found.deviation.item() / ANGLE


@pytest.mark.parametrize("drift", [0.0, 0.003, 1.0])
@pytest.mark.parametrize("moved", [0.0, 0.05])
def test_a_shift_and_its_deviation_are_right_however_the_offset_drifts(moved, drift):
    shifts, deviations = np.transpose([shift_and_deviation(moved, drift, seed) for seed in range(30)])
    assert shifts.mean() == pytest.approx(moved, abs=0.007)
    assert deviations.mean() == pytest.approx(shifts.std(), rel=0.4)


def error_of_a_noisy_sensor(force, moved, seed):
    """The model is the Kalman filter for a force of 1."""
    poles = np.exp(ANGLE * (1j - 0.03) * np.array([1, 1 + moved]))
    (a, c), (b, _) = poles.real, poles.imag
    A, C, R = np.array([[a, b], [-b, a]]), np.array([[1.0, 0.0]]), np.array([[0.05]])
    P = linalg.solve_discrete_are(A.T, C.T, np.diag([1.0, 0.0]), R)
    S = C @ P @ C.T + R
    system = System(A, np.zeros((2, 0)), C, np.zeros((1, 0)), A @ P @ C.T / S, S, np.zeros(1))
    forces, noise = np.random.default_rng(seed).standard_normal((2, ROWS))
    y = signal.lfilter([0, 1, -c], [1, -2 * c, abs(poles[1]) ** 2], force * forces) + np.sqrt(R.item()) * noise
    return mode_error(system, np.ones(1, bool), Segments.cut(y[:, None], 0), ROWS // 2)


@pytest.mark.parametrize("force", [1, 0.3, 0.1, 0.03, 0.01, 0])
def test_a_mode_that_sinks_into_the_noise_has_not_moved(force):
    assert max(error_of_a_noisy_sensor(force, 0.0, seed) for seed in range(10)) < limits.REFUTED


@pytest.mark.parametrize(("force", "moved"), [(10, -0.2), (10, 1.0), (1, 0.2), (1, 1.0), (0.3, -0.2), (0.3, 0.2)])
def test_one_that_still_rings_is_seen_to_move(force, moved):
    assert min(error_of_a_noisy_sensor(force, moved, seed) for seed in range(10)) > limits.REFUTED
