"""A faint integrator changes no response that a record shows, yet feedback can make it run away."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from streamid.estimation.fit import fit, judge
from streamid.estimation.modes import Kinds
from streamid.estimation.preprocess.dataset import Dataset, Settings
from streamid.simulators.family import draw


def test_the_gate_refuses_an_integrator_that_the_samples_of_a_loop_do_not_show():
    rig = draw("levitator", 0, dither="ample", given="dither")
    data, settings = Dataset(np.hstack([rig.u, rig.y])[:4000], 1, rig.dither[:4000]), Settings(rig.dt)
    estimate = fit(data, settings)
    system, samples = estimate.system, data.cut(estimate.scaling, estimate.start.delay)
    assert judge(system, estimate, samples, settings).refusal is None

    haunted = system._replace(
        A=linalg.block_diag(system.A, 1 - 1e-5),
        B=np.vstack([system.B, [1e-7]]),
        C=np.hstack([system.C, [[1.0]]]),
        K=np.vstack([system.K, [0.0]]),
    )
    estimate = replace(estimate, kinds=Kinds(*(np.r_[each, False] for each in estimate.kinds)))
    assert "integrates" in judge(haunted, estimate, samples, settings).refusal.detail
