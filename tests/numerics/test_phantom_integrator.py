"""A faint integrator changes no response that a record shows, yet feedback can make it run away."""

from dataclasses import replace

import known
import numpy as np
from scipy import linalg

from streamid.estimation.estimate import Depth, Recipe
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


def test_a_simulation_of_a_loop_sheds_an_integrator_that_a_polish_would_keep():
    rng, plant = np.random.default_rng(0), known.beam()
    dither, noise = rng.standard_normal((2, 4000, 2))
    u, y, x = dither.copy(), np.zeros((4000, 2)), np.zeros(4)
    drift = 0.002 * rng.standard_normal(y.shape).cumsum(axis=0)
    for k in range(1, len(y)):
        u[k] -= 0.02 * y[k - 1]
        y[k], x = plant.C @ x + plant.D @ u[k] + 0.3 * noise[k] + drift[k], plant.A @ x + plant.B @ u[k]
    data, settings = Dataset(np.hstack([u, y]), 2, dither), Settings(plant.dt, feedthrough=True)
    start = fit(data, replace(settings, order=4)).start
    system = start.system
    haunted = system._replace(
        A=linalg.block_diag(system.A, 1 - 1e-5),
        B=np.vstack([system.B, [1e-6, 1e-6]]),
        C=np.hstack([system.C, [[1.0], [1.0]]]),
        K=np.vstack([system.K, [0.0, 0.0]]),
    )
    start = start._replace(system=haunted, recipe=Recipe("simulation"), in_loop=True)
    estimate = fit(data, settings, start, Depth.POLISH)
    assert (len(estimate.system.A), estimate.refusal) == (4, None)
