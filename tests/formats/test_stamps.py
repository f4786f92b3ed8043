"""A known sample clock, stamped in the ways that loggers stamp it."""

import numpy as np
import pytest

from streamid.formats.stamps import fit_clock

DT = 1 / 201.3
K = np.arange(4000)


def in_order(stamps):
    return np.maximum.accumulate(stamps)


STAMPED = {
    "jitter": lambda rng: K * DT + rng.normal(0, 0.3 * DT, len(K)),
    "queue": lambda rng: in_order(K * DT + rng.exponential(3 * DT, len(K))),
    "packets": lambda rng: in_order((K // 50 * 50 + 49) * DT + rng.exponential(0.02, 80)[K // 50]) + K % 50 * 1e-5,
    "polled": lambda rng: np.ceil(K * DT / 0.25 + rng.random()) * 0.25,
    "whole seconds": lambda rng: np.floor(1.7e9 + K * DT + rng.random()),
    "backlog": lambda rng: np.maximum(K * DT, 2) + rng.exponential(1e-4, len(K)),
    "stall": lambda rng: np.where(abs(K - 900) < 150, 1050, K) * DT + rng.exponential(1e-4, len(K)),
}


@pytest.mark.parametrize("kind", STAMPED)
def test_the_period_is_found_within_its_stated_error(kind):
    fits = np.array([fit_clock(STAMPED[kind](np.random.default_rng(seed))) for seed in range(20)])
    assert abs(fits[:, 0] / DT - 1).max() < 5e-4
    assert np.sqrt(np.mean(((fits[:, 0] - DT) / fits[:, 1]) ** 2)) < 1.5
    assert np.median(fits[:, 1]) < 3e-4 * DT  # nor is the stated error idly wide


def test_exact_stamps_leave_no_doubt():
    assert fit_clock(K * DT) == pytest.approx((DT, 0, 0), abs=1e-12)


def test_batches_with_their_sample_numbers():
    rng = np.random.default_rng(0)
    counts = np.cumsum(rng.integers(1, 60, 300))
    assert fit_clock(counts * DT + rng.exponential(0.01, 300), counts).dt == pytest.approx(DT, rel=5e-5)


def test_stretches_share_their_slope():
    stamps = STAMPED["polled"](np.random.default_rng(0)) + 77.7 * (K >= 1000) - 500 * (K >= 2500)
    assert fit_clock(stamps, breaks=[1000, 2500]).dt == pytest.approx(DT, rel=5e-4)


@pytest.mark.parametrize("stamps", [[], [1.0], [2.0] * 9, [0, 1], K[:300] // 100])
def test_too_few_stamps_claim_nothing(stamps):
    assert fit_clock(stamps).dt_std == np.inf


def test_stamps_in_no_order_still_give_a_positive_period():
    for seed in range(50):
        stamps = np.r_[0, np.random.default_rng(seed).random(30), 1]
        fit = fit_clock(stamps)
        assert fit.dt > 0
        assert fit.dt_std > 0.1 * fit.dt
