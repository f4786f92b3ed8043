"""OKID's work for each sample against padasip's recursive least squares with as many regressors.

OKID is charged for adding a sample to its window and for removing the oldest, a block at a time as in the engine.
It solves for the coefficients only at a refresh. padasip has them after every sample, but for one output only.
"""

from common import best_times  # isort: skip

import numpy as np
from padasip.filters import FilterRLS

from streamid.analysis.segments import Scaling, Segments
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import ObserverRegression
from streamid.simulators import Rig, load_plant

SAMPLES, PEER_SAMPLES, BLOCK = 2000, 100, 25
HORIZONS = (20, 60)  # the engine keeps 60 lags of the truss; padasip's cost grows with their cube


def compare(horizon: int) -> None:
    z = np.hstack(Rig(load_plant("truss")).advance(2 * SAMPLES))
    z = Scaling.of(z, 2).apply(z)
    pasts = np.hstack([z[horizon:, :2], *(z[horizon - lag : -lag] for lag in range(1, horizon + 1))])
    targets, size = z[horizon:, 2], pasts.shape[1]

    def slide() -> LagSums:
        sums = LagSums(first.products.copy(), first.sums.copy(), first.count)
        for at in range(0, SAMPLES, BLOCK):
            sums.add(z[SAMPLES + at - horizon : SAMPLES + at + BLOCK])
            sums.remove(z[at : at + BLOCK + horizon])
        return sums

    def run_peer(rows: range) -> FilterRLS:
        peer = FilterRLS(size, mu=1.0, eps=1e-6, w="zeros")
        for row in rows:
            peer.adapt(targets[row], pasts[row])
        return peer

    first = LagSums.of(Segments.cut(z[:SAMPLES], 2), horizon)
    ours, theirs = best_times(slide, lambda: run_peer(range(PEER_SAMPLES)))
    ours, theirs = 1e6 * ours / SAMPLES, 1e6 * theirs / PEER_SAMPLES
    print(f"OKID update, {size} regressors: {ours:.2f} us; padasip {theirs:.0f} us; {theirs / ours:.0f}x")

    regression = ObserverRegression(lagged_covariance(slide(), Segments.cut(z[SAMPLES:], 2)), 2, 2)
    coefficients = regression.markov_parameters(horizon)[0], run_peer(range(SAMPLES, len(pasts))).w
    ours, theirs = (np.var((targets - pasts @ each)[: SAMPLES - horizon]) for each in coefficients)
    print(f"  error power on other samples: {ours / theirs:.4f} times padasip's")


if __name__ == "__main__":
    for lags in HORIZONS:
        compare(lags)
