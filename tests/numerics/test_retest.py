"""The test of a model on the latest samples, where the outputs drift as much as they respond."""

import numpy as np
import pytest

from streamid.estimation.fit import fit
from streamid.estimation.gate import limits
from streamid.estimation.gate.retest import response_error
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.preprocess.dataset import Dataset, Settings
from streamid.estimation.segments import Segments
from streamid.simulators.family import draw

FITTED, TESTED = 2500, 600


@pytest.fixture(scope="module")
def errors():
    """The errors that stretch after stretch shows, if the inputs are recorded so many times too large."""
    rig = draw("thermal", 4, 15_000)
    z, inputs = np.hstack([rig.u, rig.y]), rig.u.shape[1]
    estimate = fit(Dataset(z[:FITTED], inputs), Settings(rig.dt))
    assert estimate.kinds.drifts.any()
    system, scaled = estimate.system, estimate.scaling.apply(z)

    def shown(times):
        for start in range(FITTED, len(z) - TESTED, TESTED // 3):
            rows = scaled[start : start + TESTED] * np.where(np.arange(z.shape[1]) < inputs, times, 1)
            samples = Segments.cut(rows, inputs)
            run = evaluate(Predictor.of(system), samples, system.S)
            yield response_error(
                run,
                estimate.assessment,
                samples,
                1,
                TESTED,
                direct=False,
                drifting=True,
                significant=limits.SIGNIFICANT,
            )

    return lambda times: list(shown(times))


def test_a_drift_does_not_refute_a_right_model(errors):
    assert max(errors(1.0)) < limits.REFUTED


def test_a_gain_that_has_halved_does(errors):
    assert np.median(errors(2.0)) > limits.REFUTED
