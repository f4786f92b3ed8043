"""The kernels that stand in for numpy, against numpy."""

import numpy as np
import pytest

from streamid.arrays import quantiles
from streamid.estimation.system import System
from streamid.kernels.dense import decays, moments, solve_symmetric
from streamid.kernels.pieces import tapered_pieces


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("order", "inputs", "outputs"), [(1, 1, 1), (7, 0, 2), (9, 2, 3), (20, 11, 17)])
def test_a_modal_response_is_that_of_the_matrices(rng, order, inputs, outputs):
    A, B, C, D = (rng.standard_normal((rows, columns)) for rows in (order, outputs) for columns in (order, inputs))
    system, angles = System(A, B, C, D, C.T, np.eye(outputs), np.zeros(outputs)).modal(), np.linspace(0, np.pi, 7)
    expected = [C @ np.linalg.solve(z * np.eye(order) - A, B) + D for z in np.exp(1j * angles)]
    np.testing.assert_allclose(system.response(angles), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("radius", [0, 0.5, 1 - 1e-7, 1 + 1e-7, 30, np.nan, np.inf])
@pytest.mark.parametrize("order", [1, 2, 15])
def test_a_matrix_decays_if_its_eigenvalues_are_inside_the_circle(rng, order, radius):
    for A in rng.standard_normal((20, order, order)):
        units = 10 ** rng.uniform(-4, 4, order)
        assert decays(A * units / units[:, None] * radius / abs(np.linalg.eigvals(A)).max()) == (radius < 1)


def test_a_pole_on_the_circle_does_not_decay():
    assert not decays(np.eye(1))
    assert not decays(np.array([[1.0, 1], [0, 1]]))


def test_a_symmetric_solve_gives_the_solution_and_the_determinant(rng):
    root, B = rng.standard_normal((9, 6)), rng.standard_normal((6, 4))
    A, found = root.T @ root, B.copy()
    assert solve_symmetric(A.copy(), found) == pytest.approx(np.linalg.slogdet(A)[1])
    np.testing.assert_allclose(A @ found, B)


def test_moments_and_quantiles_are_numpys_also_far_from_zero(rng):
    table = (1e6 + rng.standard_normal((101, 5)))[1:, ::2]
    np.testing.assert_allclose(moments(table), [table.mean(axis=0), table.var(axis=0)])
    shares = 0, 0.5, 0.9, 0.99, 1
    np.testing.assert_allclose(quantiles(table, *shares), np.quantile(table, shares, axis=0), rtol=1e-14)


def test_the_last_tapered_piece_ends_with_the_samples(rng):
    z, taper = rng.standard_normal((23, 2)), np.hanning(8)
    pieces = np.array([z[at : at + 8].T for at in (3, 7, 11, 15)]).swapaxes(0, 1)
    np.testing.assert_allclose(tapered_pieces(z, taper, 4), (pieces - pieces.mean(axis=2, keepdims=True)) * taper)
    with pytest.raises(ValueError, match="must fit"):
        tapered_pieces(z[:7], taper, 4)
