"""The predictor's kernels against dense arithmetic, and the error bars against repeated experiments."""

import known
import numpy as np
import pytest
from scipy import linalg, signal

from streamid import Model
from streamid.estimation.modes import modal_deviations
from streamid.estimation.noise.error_bars import ErrorBars
from streamid.estimation.noise.polish import polish
from streamid.estimation.noise.sensitivity import normal_equations
from streamid.estimation.papers.residual_gain import with_residual_gain
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.segments import Scaling, Segments
from streamid.estimation.system import System
from streamid.kernels.modal_filter import sum_free_responses
from streamid.model.modal import blocks_of, frequency_and_damping, modal_matrix

BEAM = known.beam()
UNSCALED = Scaling(np.zeros(4), np.ones(4))


def true_system(plant):
    return System(plant.A, plant.B, plant.C, plant.D, *plant.kalman(), np.zeros(len(plant.C)))


def dense_predictions(F, G, C, D, bias, z, x):
    out = []
    for row in z:
        out.append(C @ x + D @ row[: D.shape[1]] + bias)
        x = F @ x + G @ row
    return np.array(out)


@pytest.mark.parametrize(
    ("pairs", "inputs", "outputs", "lengths"),
    [(1, 1, 2, (40, 25)), (9, 2, 1, (150, 70, 90)), (2, 0, 9, (140,)), (2, 2, 3, (50, 33))],
)
def test_errors_and_normal_equations_agree_with_a_numerical_jacobian(pairs, inputs, outputs, lengths):
    rng, order = np.random.default_rng(0), 2 * pairs + 1
    samples = Segments.join([rng.standard_normal((rows, inputs + outputs)) for rows in lengths], inputs)
    poles = np.linspace(0.9995, 0.8, pairs) * np.exp(1j * np.linspace(0.3, 2.7, pairs))
    F = linalg.block_diag(*([[p.real, p.imag], [-p.imag, p.real]] for p in poles), -0.7)
    G, C, D = (rng.standard_normal(shape) for shape in ((order, inputs + outputs), (outputs, order), (outputs, inputs)))
    predictor = Predictor(blocks_of(F), G, C, D, np.ones(outputs))
    fit = evaluate(predictor, samples, np.eye(outputs))
    for _ in range(100):  # until the start's weights are the errors' own covariance
        fit = evaluate(predictor, samples, fit.S)
    equations = normal_equations(fit, samples)
    free, whiten, blocks = len(equations.gradient), np.linalg.inv(np.linalg.cholesky(fit.S)), predictor.blocks

    def errors(step):
        change, starts = equations.unpack(step[:free]), fit.starts + step[free:].reshape(-1, order)
        poles = blocks.poles + change.poles[blocks.first] - 1j * change.poles[blocks.last] * blocks.paired
        arrays = [getattr(predictor, name) + getattr(change, name) for name in ("G", "C", "D", "bias")]
        F = modal_matrix(blocks._replace(poles=poles))
        estimates = [dense_predictions(F, *arrays, *each) for each in zip(samples.parts(), starts, strict=True)]
        return ((samples.y - np.vstack(estimates)) @ whiten.T).ravel()

    at_fit = errors(np.zeros(free + fit.starts.size))
    np.testing.assert_allclose(at_fit, (fit.errors @ whiten.T).ravel(), atol=1e-9)
    np.testing.assert_allclose(
        samples.y - fit.states(samples) @ predictor.C.T - samples.u @ predictor.D.T - predictor.bias,
        fit.errors,
        atol=1e-9,
    )
    jacobian = np.array([errors(-step) - errors(step) for step in 1e-6 * np.eye(free + fit.starts.size)]).T / 2e-6
    own, starts = jacobian[:, :free], jacobian[:, free:]
    np.testing.assert_allclose(starts.T @ at_fit / np.linalg.norm(starts, axis=0), 0, atol=1e-6)
    own = own - starts @ np.linalg.lstsq(starts, own)[0]
    sizes = np.linalg.norm(own, axis=0)
    np.testing.assert_allclose((equations.matrix - own.T @ own) / np.outer(sizes, sizes), 0, atol=1e-6)
    np.testing.assert_allclose((equations.gradient - own.T @ at_fit) / sizes, 0, atol=1e-5)


@pytest.mark.parametrize("poles", [[0.5 + 0.6j, -0.7, -0.2 + 0.9j], [0.0, 0.9999, 0.3], [0.9995 * np.exp(0.01j), 0.5j]])
def test_the_sum_of_free_responses_is_the_plain_sum(poles):
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    F, lengths = linalg.block_diag(*blocks), np.array([1, 2, 7, 3000])
    C = np.random.default_rng(0).standard_normal((2, len(F)))
    found = sum_free_responses(*blocks_of(F), C, C, np.cumsum([0, *lengths]))
    responses = np.array([C @ np.linalg.matrix_power(F, k) for k in range(lengths[-1])])
    for length, total in zip(lengths, found, strict=True):
        expected = np.einsum("koi,koj->ij", responses[:length], responses[:length])
        np.testing.assert_allclose(total, expected, rtol=0, atol=1e-9 * abs(expected).max())
        assert np.linalg.eigvalsh(total).min() > 0  # also where the samples are fewer than the states


@pytest.mark.parametrize("pole", [1 - 5e-7, 5e-7 - 1])
def test_a_pole_that_all_but_integrates_loses_no_digits(pole):
    rng, rows = np.random.default_rng(0), 20000
    u = np.diff(rng.standard_normal(rows + 4), 4) * np.sign(pole) ** np.arange(rows)  # nothing at the pole's frequency
    samples = Segments.join([np.column_stack([u, rng.standard_normal(rows)])], 1)
    predictor = Predictor(blocks_of(np.array([[pole]])), np.array([[1.0, 0]]), np.eye(1), np.zeros((1, 1)), np.zeros(1))
    fit = evaluate(predictor, samples, np.eye(1))
    slope, free = signal.lfilter([0, 1], [1, -pole], fit.states(samples)[:, 0]), pole ** np.arange(rows)
    slope -= free * (free @ slope) / (free @ free)
    assert normal_equations(fit, samples).matrix[0, 0] == pytest.approx(slope @ slope / fit.S.item(), rel=1e-4)


def test_polish_reaches_the_kalman_filter_from_a_poor_start():
    samples, start = Segments.cut(np.hstack(BEAM.record(6000)), 2), true_system(known.beam((5.3, 16.0)))
    fit = polish(evaluate(Predictor.near(start._replace(K=2 * start.K), samples), samples, start.S), samples, 40)
    assert BEAM.gain_ratio(Model(dt=BEAM.dt, **fit.predictor.system(fit.S).in_units(UNSCALED))) < 1.01


def test_error_bars_match_the_scatter_of_repeated_experiments():
    truth, distances, errors = true_system(BEAM), [], []
    for seed in range(30):
        samples = Segments.cut(np.hstack(BEAM.record(1500, seed)), 2)
        bars = ErrorBars(polish(evaluate(Predictor.near(truth, samples), samples, truth.S), samples, 10), samples)
        found = np.transpose(frequency_and_damping(bars.blocks.poles, BEAM.dt))
        deviations = np.transpose(modal_deviations(bars.blocks.poles, bars.pole_covariances, BEAM.dt))
        distances.append((found - BEAM.modes()) / deviations)
        errors.append(1 - BEAM.explained(Model(dt=BEAM.dt, **bars.system.in_units(UNSCALED))) / 100)
    assert np.sqrt(np.mean(np.square(distances), axis=(0, 1))) == pytest.approx([1, 1], abs=0.3)
    assert max(errors) < 0.005


def test_the_gain_from_residuals_is_the_riccati_gain():
    samples, truth = Segments.cut(np.hstack(BEAM.record(20000)), 2), true_system(BEAM)
    found = with_residual_gain(truth._replace(K=0 * truth.K), samples, 80)
    assert BEAM.gain_ratio(Model(dt=BEAM.dt, **found.in_units(UNSCALED))) < 1.01
    np.testing.assert_allclose(np.diag(found.S), np.diag(truth.S), rtol=0.05)
