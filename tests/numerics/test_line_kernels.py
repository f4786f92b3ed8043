"""The weighted fit's kernels against plain arithmetic."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from streamid.kernels.lines import band_edges, condense, final_states, regressors, resolvent
from streamid.kernels.recursion import autoregress

POLES = np.array([0.5 + 0.6j, -0.7, 0.999 * np.exp(0.3j), 0.0, 1.001])


def complex_noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def test_the_resolvent_is_the_plain_quotient():
    z = np.exp(1j * np.linspace(0.01, 3.1, 57))
    np.testing.assert_allclose(resolvent(POLES, z), 1 / (z - POLES[:, None]), rtol=1e-12)


def test_regressors_are_the_real_and_imaginary_parts_of_driven_states():
    rng, rows = np.random.default_rng(3), np.array([0, 2, 3, 5])
    drives, resolvents = complex_noise(rng, 2, 6, 9), complex_noise(rng, 2, 3, 9)
    state, conjugate = (drives * np.tile(resolvents, (1, 2, 1)))[:, rows]
    np.testing.assert_allclose(
        regressors(drives, resolvents, rows), [(state + conjugate) / 2, 0.5j * (state - conjugate)]
    )


def test_final_states_and_their_slopes_are_those_of_a_filter():
    u = np.random.default_rng(0).standard_normal((700, 2))

    def ends(poles):
        return np.array([signal.lfilter([1], [1, -pole], u, axis=0)[-1] for pole in poles])

    states, slopes = final_states(POLES, u)
    np.testing.assert_allclose(states, ends(POLES), rtol=1e-9)
    np.testing.assert_allclose(slopes, (ends(POLES + 1e-7) - ends(POLES - 1e-7)) / 2e-7, rtol=1e-5)


@pytest.mark.parametrize("inputs", [1, 3])
def test_condensed_lines_keep_every_bands_spectra(inputs):
    rng, edges = np.random.default_rng(1), np.array([0, 1, 3, 3, 40, 100])
    U, E = complex_noise(rng, inputs, 100), complex_noise(rng, 2, 100)
    few_U, few_E, bands = condense(U, E, edges)
    for band, (first, last) in enumerate(pairwise(edges)):
        own, lines = bands == band, slice(first, last)
        assert own.sum() == min(inputs, last - first)
        expected = np.vstack([U, E])[:, lines] @ U[:, lines].conj().T
        np.testing.assert_allclose(np.vstack([few_U, few_E])[:, own] @ few_U[:, own].conj().T, expected, atol=1e-9)


def test_bands_cover_all_lines_and_resolve_a_sharp_pole():
    spacing, pole = np.pi / 5000, 0.9995 * np.exp(1j)
    edges = band_edges(spacing, 4999, np.array([pole]), 0.35, 200)
    widths, distances = np.diff(edges), abs(np.exp(1j * spacing * (edges[:-1] + 1)) - pole)
    assert (edges[0], edges[-1]) == (0, 4999)
    assert widths.min() == 1
    assert len(widths) < 100
    assert (widths[:-1] <= np.clip(0.35 * distances / spacing + 1, 1, 200)[:-1]).all()


def test_an_autoregression_is_the_plain_recursion():
    rng = np.random.default_rng(2)
    weights, z = 0.15 * rng.standard_normal((2, 6)), rng.standard_normal((50, 2))
    expected = np.vstack([np.zeros((3, 2)), z])
    for k in range(3, len(expected)):
        expected[k] += weights @ expected[k - 3 : k].ravel()
    autoregress(weights, z)
    np.testing.assert_allclose(z, expected[3:], atol=1e-12)
