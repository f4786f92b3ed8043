"""The live GIF, apart from the engine."""

import known
import numpy as np
import pytest

from streamid.engine.basis import settle
from streamid.engine.buffer import Buffer
from streamid.engine.tracker import Tracker
from streamid.estimation.fit import fit
from streamid.estimation.preprocess.dataset import Dataset, Settings

BEAM = known.beam()
U, Y = BEAM.record(12000)


@pytest.fixture(scope="module")
def seed():
    return settle(fit(Dataset(np.hstack([U, Y])[:2000], 2), Settings(BEAM.dt)), np.ones(2, bool), None)


def started(seed, u, y):
    buffer = Buffer(2, 2, len(u))
    buffer.append(np.hstack([u, u, y]))
    return Tracker(seed, np.hstack([u, y])[:2000], 2000, BEAM.dt, 1), buffer


def test_the_latest_powers_are_kept_however_the_rows_are_cut(seed):
    (whole, buffer), (cut, _) = started(seed, U, Y), started(seed, U, Y)
    whole.advance(buffer, len(U))
    for stop in range(2025, len(U) + 1, 25):
        cut.advance(buffer, stop)
    assert len(cut.power) == 8000
    np.testing.assert_allclose(cut.power, whole.power[-8000:], rtol=1e-6)


def test_a_trial_starts_the_states_afresh_at_a_break_as_the_filter_did(seed):
    rows = np.r_[:2100, 7000:7100]
    tracker, buffer = started(seed, U[rows], Y[rows])
    buffer.break_at(2100)
    tracker.advance(buffer, len(rows))
    np.testing.assert_allclose(tracker.trial(buffer, 2050)[1], tracker.power[-150:], rtol=1e-6)


def test_a_filter_whose_variances_have_diverged_has_no_estimate(seed):
    tracker, buffer = started(seed, U, Y)
    tracker._gif.forget_states(1e30, 1e15)
    tracker.advance(buffer, 2001)
    assert tracker.power[-1] == np.inf
    assert tracker.candidate() is None
