"""The GIF's step on the truss against filterpy's extended Kalman filter of the same size.

filterpy is handed constant Jacobians, so it is not charged for working them out.
"""

from common import best_times  # isort: skip

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from streamid.analysis.system import System
from streamid.estimators.gif import Gif, Variances
from streamid.simulators import Rig, load_plant

SAMPLES, PEER_SAMPLES = 20000, 500


def main() -> None:
    truss = load_plant("truss")
    u, y = Rig(truss).advance(SAMPLES)
    system = System(truss.A, truss.B, truss.C, truss.D, truss.kalman_gain(), truss.R, np.zeros(2))
    gif = Gif(system, np.zeros(7, int), Variances(*[1e-6] * 5))
    gif.set_drift(Variances(*[1e-11] * 5))
    size = 14 + 14 + 28 + 14 + 4 + 2  # states, poles, B, the free half of C, D, offsets
    rng = np.random.default_rng(0)
    peer, H = ExtendedKalmanFilter(size, 2), rng.standard_normal((2, size))
    peer.F = 0.99 * np.linalg.qr(rng.standard_normal((size, size)))[0]

    def run_peer() -> None:
        for row in y[:PEER_SAMPLES]:
            peer.predict()
            peer.update(row[:, None], lambda _: H, lambda x: H @ x)

    ours, theirs = best_times(lambda: gif.run(u, y), run_peer)
    ours, theirs = 1e6 * ours / SAMPLES, 1e6 * theirs / PEER_SAMPLES
    print(f"GIF step, {size} states: {ours:.2f} us; filterpy {theirs:.0f} us; {theirs / ours:.0f}x")


if __name__ == "__main__":
    main()
