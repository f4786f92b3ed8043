"""The GIF's step on the truss against filterpy's extended Kalman filter of the same size, and against its floor.

filterpy is handed constant Jacobians, so it is not charged for working them out. Also: the kernels' use of vector
instructions, and what leaving parameters out of the covariance saves and costs.
"""

from common import best_times, timed  # isort: skip

from functools import partial

import numpy as np
from accuracy import Judge, model_of
from filterpy.kalman import ExtendedKalmanFilter
from inputs import structure
from processor import peak_rate, vector_share

from streamid import identify
from streamid.estimation.papers.gif import Follows, Gif, Variances
from streamid.estimation.system import System
from streamid.kernels.gif import run_gif
from streamid.kernels.gram import accumulate
from streamid.kernels.modal_filter import subtract_response
from streamid.simulators import Rig, load_plant

SAMPLES, PEER_SAMPLES = 20000, 500
SEED_SAMPLES, LEARNT_SAMPLES, SEEDS = 2000, 10000, 3
FOLLOWED: dict[Follows, str] = {"all": "all parameters", "inputs": "poles and B", "poles": "poles alone"}


def least_multiply_adds(order: int, inputs: int, outputs: int, size: int) -> int:
    """What one step's covariance needs with sparse Jacobians and one triangle of P."""
    output_terms, state_terms = 2 * order + inputs + 1 - order // outputs, 4 + inputs
    gain = outputs * output_terms * size + outputs * (outputs + 1) // 2 * size
    propagation = state_terms * (order * size + order * (order + 1) // 2)
    return gain + propagation + outputs * size * (size + 1) // 2


def speed(truss) -> None:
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

    ours, theirs = best_times(lambda: gif.run(u, y), run_peer, repeats=10)
    ours, theirs = 1e6 * ours / SAMPLES, 1e6 * theirs / PEER_SAMPLES
    print(f"GIF step, {size} states: {ours:.2f} us; filterpy {theirs:.0f} us; {theirs / ours:.0f}x")
    work, rate = least_multiply_adds(14, 2, 2, size), peak_rate()
    floor = 1e6 * work / rate
    print(f"floor: {work} multiply-adds at {rate / 1e9:.0f} G/s, {floor:.2f} us; the step is {ours / floor:.1f}x that")


def partition(plant) -> None:
    """From a short record's model, with each choice of the parameters in P. The rest stay as they were."""
    times, models = {follows: [] for follows in FOLLOWED}, {follows: [] for follows in (None, *FOLLOWED)}
    for seed in range(SEEDS):
        u, y = Rig(plant, seed=seed).advance(LEARNT_SAMPLES)
        first = identify(u[:SEED_SAMPLES], y[:SEED_SAMPLES], plant.dt, order=14, delay=0)
        start = System(first.A, first.B, first.C, first.D, first.K, first.S, np.zeros(len(first.C)))
        ties = np.argmax(start.C[:, ::2] ** 2 + start.C[:, 1::2] ** 2, axis=0)
        if np.isreal(np.linalg.eigvals(start.A)).any():  # the ties are for seven pairs
            continue
        doubt = Variances(1e-6, *(4e-4 * np.mean(each**2) for each in (start.B, start.C)), 1e-4 * y.var(), 0.0)
        models[None].append(model_of(start, plant.dt))
        for follows in FOLLOWED:
            gif = Gif(start, ties, doubt, follows=follows)
            times[follows].append(timed(partial(gif.run, u, y))[0] / len(y))
            models[follows].append(model_of(gif.system(), plant.dt))
    judge = Judge(plant)
    print(f"{f'{plant.name}, {len(plant.C)} outputs':24}     us  {Judge.HEADING}")
    print(f"{'  the start':31}  {judge.row(models[None])}")
    for follows, name in FOLLOWED.items():
        print(f"  {name:22} {1e6 * min(times[follows]):6.2f}  {judge.row(models[follows])}")


def main() -> None:
    truss = load_plant("truss")
    speed(truss)
    for plant in (truss, structure(outputs=12)):
        partition(plant)
    for kernel in (run_gif, accumulate, subtract_response):
        print(f"{kernel.__name__}: {vector_share(kernel)}")


if __name__ == "__main__":
    main()
