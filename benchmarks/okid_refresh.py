"""An OKID refresh of the truss at a given order against SIPPY's N4SID on the same window.

The realisation starts from the sliding sums, which the engine keeps as samples come (see okid_update.py).
Times and scores are means over several windows.
"""

from common import Keeper, best_times, timed  # isort: skip

from functools import partial

import numpy as np
from accuracy import Judge, model_of
from sippy_unipi import system_identification
from streamid.identification.order import choose_horizon

from streamid import Engine, Model
from streamid.analysis.predictor import Predictor, evaluate
from streamid.analysis.segments import Scaling, Segments
from streamid.engine.refresh import refresh
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import ObserverRegression, Realiser
from streamid.estimators.polish import polish
from streamid.simulators import Rig, load_plant

ORDER, WINDOW, SEEDS = 14, 7500, 8


def realise(sums: LagSums, window: Segments, steps: int):
    regression = ObserverRegression(lagged_covariance(sums, window), window.inputs, window.y.shape[1])
    regression = regression.steadied(sums.count)
    realiser = Realiser.of(regression, choose_horizon(regression, sums.count, ORDER), ORDER)
    predictor = Predictor.realised(*realiser.matrices(ORDER), window)
    if not steps:
        return predictor.system(realiser.S)
    fit = polish(evaluate(predictor.balanced(), window, realiser.S), window, steps)
    return fit.predictor.system(fit.S)


def contest(truss, seed: int) -> tuple[list[float], list[Model]]:
    """The time and the model of SIPPY and of each kind of refresh."""
    keeper, rig = Keeper(), Rig(truss, seed=seed)
    engine = Engine(truss.dt, executor=keeper, order=ORDER, delay=0, refresh=8, window=WINDOW * truss.dt)
    for _ in range(1000):
        engine.push(*rig.advance(250))
        if keeper.job and len(keeper.job.rows) - keeper.job.plan.held_out >= WINDOW:
            break
    job = keeper.job
    rows = job.rows[: -job.plan.held_out]
    scaling = Scaling.of(rows, 2)
    window = Segments.cut(scaling.apply(rows), 2)
    sums = LagSums.of(window, job.plan.horizon)
    options = {"tsample": truss.dt, "SS_fixed_order": ORDER, "SS_f": 40, "SS_D_required": True}
    peer = partial(system_identification, rows[:, 2:].T.copy(), rows[:, :2].T.copy(), "N4SID", **options)
    ours = [partial(realise, sums, window, steps) for steps in (0, 1)]
    seconds, theirs = min((timed(peer) for _ in range(2)), key=lambda run: run[0])
    times = [seconds, *best_times(*ours, partial(refresh, job))]
    whole = refresh(job).okid.estimate
    systems = [*((work(), scaling) for work in ours), (whole.system, whole.basis.scaling)]
    return times, [model_of(theirs, truss.dt), *(Model(**each.in_units(at), dt=truss.dt) for each, at in systems)]


def main() -> None:
    truss = load_plant("truss")
    times, models = zip(*(contest(truss, seed) for seed in range(SEEDS)), strict=True)
    times, judge = np.mean(times, axis=0), Judge(truss)
    names = ("SIPPY N4SID", "realisation from the sums", "with one polish step", "whole gated refresh")
    print(f"{f'order {ORDER}, {WINDOW} samples':26}      ms   ratio  {Judge.HEADING}")
    for name, seconds, each in zip(names, times, zip(*models, strict=True), strict=True):
        print(f"{name:26} {1e3 * seconds:7.2f}  {times[0] / seconds:5.0f}x  {judge.row(each)}")


if __name__ == "__main__":
    main()
