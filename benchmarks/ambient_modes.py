"""Modes from records without inputs: `identify`, unaided, against pyOMA2's SSI with its automatic clusterings.

Usage: ambient_modes.py [SEEDS [FIRST_SEED]]. It needs `pip install pyOMA-2`.

The peer is told the band: it gets each record thinned as far as the highest true mode allows. A true mode is found if
one that is listed lies within 2 % or its damping ratio; each further one that is listed is false.
"""

import logging
import os
import sys
import warnings
from collections import defaultdict
from functools import partial

from common import timed

# isort: split
import numpy as np
from scipy import optimize, signal

import streamid
from streamid.simulators.family import ambient

RECIPES = ("Neu", "Kvaale")  # "Magalhaes", "Reynders" and "Dederichs" miss more or list more that is false
BLOCK_ROWS, HIGHEST_ORDER, STEP = 30, 60, 2


def ours(rig: ambient.AmbientRig) -> list[float]:
    return [mode.frequency for mode in streamid.identify(None, rig.y, rig.dt).modes]


def peers_poles(rig: ambient.AmbientRig):
    from pyoma2.algorithms import SSI
    from pyoma2.setup import SingleSetup

    stride = max(int(0.3 / (rig.dt * rig.modes[-1][0])), 1) if rig.modes else 1
    setup = SingleSetup(signal.resample_poly(signal.detrend(rig.y, axis=0), 1, stride), fs=1 / (rig.dt * stride))
    rows = max(BLOCK_ROWS, HIGHEST_ORDER // rig.y.shape[1] + 1)
    setup.add_algorithms(method := SSI(name="ssi", method="cov", br=rows, ordmax=HIGHEST_ORDER, step=STEP))
    setup.run_by_name("ssi")
    return method


def peers_modes(method, recipe: str) -> list[float] | None:
    from pyoma2.algorithms.data.run_params import Clustering

    try:
        method.add_clustering(Clustering(name=recipe, quick=recipe))
        method.run_clustering(recipe)
        return list(method.result.clustering_results[recipe].Fn)
    except Exception:  # it raises all kinds where no pole is left to cluster
        return None


def faults(listed: list[float], rig: ambient.AmbientRig) -> tuple[int, int]:
    """The modes that are missed, and those that are false."""
    hertz, damping = np.reshape(rig.modes, (-1, 2)).T
    near = abs(np.array(listed)[:, None] / hertz - 1) < np.maximum(0.02, damping)
    found = int(near[optimize.linear_sum_assignment(near, maximize=True)].sum())
    return len(hertz) - found, len(listed) - found


def main(seeds: str = "3", first_seed: str = "100") -> None:
    os.environ["TQDM_DISABLE"] = "1"
    try:
        import pyoma2  # noqa: F401
    except ImportError:
        print("skipped: the peer is missing; pip install pyOMA-2")
        return
    logging.disable()
    warnings.simplefilter("ignore")
    ours(warm := ambient.draw("steady", 0)), peers_modes(peers_poles(warm), RECIPES[0])
    totals, true = defaultdict(lambda: np.zeros(4)), 0
    for kind in ambient.KINDS:
        sums = defaultdict(lambda: np.zeros(4))
        for seed in range(int(first_seed), int(first_seed) + int(seeds)):
            rig = ambient.draw(kind, seed)
            true += len(rig.modes)
            seconds, listed = timed(partial(ours, rig))
            sums["streamid"] += [*faults(listed, rig), 0, seconds]
            shared, method = timed(partial(peers_poles, rig))
            for recipe in RECIPES:
                seconds, listed = timed(partial(peers_modes, method, recipe))
                sums[recipe] += [*faults(listed or [], rig), listed is None, shared + seconds]
        print(f"{kind:14}", *(f"{name} {each[0]:.0f}/{each[1]:.0f}" for name, each in sums.items()), sep="  ")
        for name, each in sums.items():
            totals[name] += each
    print(f"\nOf {true} true modes in {int(seeds) * len(ambient.KINDS)} records:")
    for name, (missed, false, raised, seconds) in totals.items():
        print(f"{name:10} {missed:3.0f} missed, {false:3.0f} false, {raised:2.0f} errors raised, {seconds:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
