import math

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

from streamid import Gain, Model, Observer
from streamid.client.gain import Verdict
from streamid.errors import ConfigError, DataError


def two_modes(**changes):
    """Two lightly damped modes with their Riccati gain."""
    rng = np.random.default_rng(1)
    poles = 0.995 * np.exp(1j * np.array([0.15, 0.7]))
    A = block_diag(*[[[p.real, p.imag], [-p.imag, p.real]] for p in poles])
    B, C, D = rng.normal(size=(4, 2)), rng.normal(size=(2, 4)), rng.normal(size=(2, 2))
    R = np.array([[0.3, 0.1], [0.1, 0.2]])
    P = solve_discrete_are(A.T, C.T, 0.01 * B @ B.T, R)
    S = C @ P @ C.T + R
    plain = {"A": A, "B": B, "C": C, "D": D, "K": A @ P @ C.T @ np.linalg.inv(S), "S": S, "dt": 0.004}
    return Model(**plain | {"u_offset": [1.0, -2.0], "y_offset": [30.0, 5.0]} | changes)


def in_other_states(model, **changes):
    T = block_diag([[0, 30], [-30, 0]], [[0.01, 0.02], [-0.02, 0.01]])
    back = np.linalg.inv(T)
    return T, two_modes(A=T @ model.A @ back, B=T @ model.B, C=model.C @ back, K=T @ model.K, **changes)


def gain_of(model, basis=1):
    return Gain(model, "okid", 1, basis, 0.0, 0.0, Verdict("valid", None, None), 0.0, math.inf)


def record(model, samples=500):
    """Inputs, outputs and true states x[0..samples] of the model's own equations."""
    rng = np.random.default_rng(2)
    u = model.u_offset + rng.normal(size=(samples + 20, 2))
    e = rng.multivariate_normal([0, 0], model.S, samples)
    x, y = np.zeros((samples + 1, 4)), np.zeros((samples, 2))
    for k in range(samples):
        f = u[k - model.delay] - model.u_offset if k >= model.delay else np.zeros(2)
        y[k] = model.y_offset + model.C @ x[k] + model.D @ f + e[k]
        x[k + 1] = model.A @ x[k] + model.B @ f + model.K @ e[k]
    return u[:samples], y, x


def run(observer, u, y):
    return np.array([observer.step(*sample) for sample in zip(u, y, strict=True)])


@pytest.mark.parametrize("delay", [0, 3, -2])
def test_follows_the_true_state_with_any_delay(delay):
    model = two_modes(delay=delay)
    u, y, x = record(model)
    behind = max(-delay, 0)
    states = run(Observer(gain_of(model)), u, y)
    np.testing.assert_allclose(states[behind:], x[1 : len(x) - behind], atol=1e-9)


def test_missing_readings_give_the_conditional_mean():
    model = two_modes(u_offset=None, y_offset=None)
    u, y, _ = record(model, 30)
    y[5:9] = np.nan
    y[12:25, 0] = np.nan
    y[27, 1] = np.inf

    # The state and every output as a known part plus a linear map of all the innovations.
    mean, loading, means, loadings = np.zeros(4), np.zeros((4, 60)), [], []
    for k in range(30):
        own = np.eye(2, 60, 2 * k)
        means.append(model.C @ mean + model.D @ u[k])
        loadings.append(model.C @ loading + own)
        mean, loading = model.A @ mean + model.B @ u[k], model.A @ loading + model.K @ own
    read, noise = np.isfinite(y.ravel()), np.kron(np.eye(30), model.S)
    H, surprise = np.vstack(loadings)[read], (y.ravel() - np.hstack(means))[read]
    expected = mean + loading @ noise @ H.T @ np.linalg.solve(H @ noise @ H.T, surprise)

    np.testing.assert_allclose(run(Observer(model), u, y)[-1], expected, atol=1e-6)


def test_a_dead_sensor_does_not_make_the_filter_unstable():
    # A - K C is 0.4, but 3.9 with the second column of K left out.
    model = Model([[0.9]], [[1.0]], [[1.0], [1.0]], 0, 0.01, K=[[-3.0, 3.5]], S=[[1, 0.9], [0.9, 1]])
    states = run(Observer(model), np.zeros(300), [[1.0, None]] * 300)
    assert np.abs(states).max() < 10


def test_a_missing_input_keeps_its_last_value():
    model = two_modes()
    u, y, _ = record(model, 10)
    u[4:7] = u[3]
    gappy = [*u[:4], None, [np.nan, u[5, 1]], None, *u[7:]]
    np.testing.assert_array_equal(run(Observer(model), gappy, y), run(Observer(model), u, y))


def test_the_state_is_kept_within_a_basis():
    model = two_modes()
    observer = Observer(gain_of(model))
    before = run(observer, *record(model)[:2])[-1]
    newer = gain_of(two_modes(K=0.9 * model.K))
    assert observer.adopt(newer)
    assert observer.model is newer.model
    assert not observer.adopt(newer)
    assert not observer.adopt(None)
    assert observer.gain is newer
    np.testing.assert_array_equal(observer.state, before)


@pytest.mark.parametrize("delay", [0, 4, -3])
@pytest.mark.parametrize("memory", [30, 250])
def test_the_state_is_rebuilt_in_a_new_basis(delay, memory):
    model = two_modes(delay=delay)
    u, y, x = record(model)
    y[380:385, 0] = np.nan
    T, other = in_other_states(model, delay=delay)
    observer = Observer(gain_of(two_modes()), memory=memory)  # its delay changes too
    run(observer, u[:400], y[:400])
    assert observer.adopt(gain_of(other, basis=2))
    now = 400 + min(delay, 0)
    assert np.linalg.norm(np.linalg.solve(T, observer.state) - x[now]) < 0.03 * np.linalg.norm(x[now])
    np.testing.assert_allclose(np.linalg.solve(T, run(observer, u[400:], y[400:])[-1]), x[now + 100], atol=0.02)


def test_a_new_basis_before_any_sample_starts_from_rest():
    observer = Observer(gain_of(two_modes()))
    observer.adopt(gain_of(two_modes(delay=2), basis=2))
    assert not observer.state.any()


def test_arrays_are_not_shared_with_the_caller():
    model = two_modes(delay=2)
    u, y, x = record(model, 10)
    observer, buffer = Observer(model), np.empty(2)
    for k in range(10):
        buffer[:] = u[k]
        observer.step(buffer, y[k])[:] = 99
    np.testing.assert_allclose(observer.state, x[-1])


def test_mistakes_are_named_and_change_nothing():
    observer = Observer(model := two_modes())
    with pytest.raises(DataError, match=r"y has shape \(3,\).*2 numbers"):
        observer.step([1, 2], [1, 2, 3])
    with pytest.raises(DataError, match=r"100 Hz.*250 Hz"):
        observer.adopt(two_modes(dt=0.01))
    assert observer.model is model
    assert not observer.state.any()
    with pytest.raises(DataError, match="no gain yet"):
        Observer(None)
    with pytest.raises(ConfigError, match="memory"):
        Observer(model, memory=0)


@pytest.mark.parametrize("delay", [0, 3, -2])
def test_the_forecast_is_the_state_that_the_next_input_meets(delay):
    model = two_modes(delay=delay, S=np.zeros((2, 2)))
    u, y, x = record(model)
    observer = Observer(model)
    for k in range(2, 50):
        run(observer, *(rows[0 if k == 2 else k : k + 1] for rows in (u, y)))
        np.testing.assert_allclose(observer.forecast, x[k + 1 + delay], atol=1e-9)


@pytest.mark.parametrize("reading", [np.nan, 1e9])
@pytest.mark.parametrize("rebuilt", [False, True])
def test_an_unused_output_is_ignored_and_the_others_go_on_correcting(reading, rebuilt):
    plain = two_modes()
    S = np.pad(plain.S, (0, 1), constant_values=0.05)
    S[2, 2] = 1
    C, D, K = np.pad(plain.C, ((0, 1), (0, 0))), np.pad(plain.D, ((0, 1), (0, 0))), np.pad(plain.K, ((0, 0), (0, 1)))
    more = {"C": C, "D": D, "K": K, "S": S, "y_offset": [30, 5, 0], "unused": ["y3"]}
    without, with_dead = Observer(plain), Observer(two_modes(**more))
    random = np.random.default_rng(3)
    for k in range(60):
        u, y = random.normal(size=(2, 2))
        y[0] = np.nan if 20 <= k < 25 else y[0]
        if rebuilt and k == 40:
            without.adopt(two_modes())
            with_dead.adopt(two_modes(**more))
        np.testing.assert_allclose(with_dead.step(u, [*y, reading]), without.step(u, y), rtol=1e-9)
