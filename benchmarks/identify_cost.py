"""`identify` on the truss, against one fit of SLICOT's `moen4` at the true order; and its growth."""

from common import best_times  # isort: skip

import tracemalloc
from functools import partial

import numpy as np
from accuracy import Judge
from slicot import moen4

from streamid import identify
from streamid.simulators import Rig, load_plant

TRUSS = load_plant("truss")
SAMPLES, ORDER, BLOCK_ROWS, SEEDS = 7500, 14, 40, 8


def peak_megabytes(work: partial) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def contest() -> None:
    fits = {"moen4": [], "identify, order given": [], "identify, unaided": []}
    for seed in range(SEEDS):
        u, y = Rig(TRUSS, seed=seed).advance(SAMPLES)
        ours = [partial(identify, u, y, TRUSS.dt, order=order) for order in (ORDER, None)]
        runs = zip(best_times(*ours, repeats=3), (work() for work in ours), strict=True)
        for found, run in zip(fits.values(), [moen4([u], [y], TRUSS.dt, ORDER, BLOCK_ROWS), *runs], strict=True):
            found.append(run)
    judge, theirs = Judge(TRUSS), np.mean([seconds for seconds, _ in fits["moen4"]])
    print(f"{f'means of {SEEDS} records':22}    ms  ratio  {Judge.HEADING}")
    for name, found in fits.items():
        times, models = zip(*found, strict=True)
        print(f"{name:22} {1e3 * np.mean(times):5.0f}  {np.mean(times) / theirs:5.2f}  {judge.row(models)}")


def growth() -> None:
    u, y = Rig(TRUSS).advance(100 * SAMPLES)
    ours = [partial(identify, u[:rows], y[:rows], TRUSS.dt) for rows in (SAMPLES, 10 * SAMPLES, 100 * SAMPLES)]
    times, memory = best_times(*ours, repeats=2), [peak_megabytes(work) for work in ours]
    for k in (1, 2):
        print(f"{10**k}x the samples: {times[k] / times[0]:.1f}x the time, {memory[k] / memory[0]:.1f}x the memory")


if __name__ == "__main__":
    growth()
    contest()
