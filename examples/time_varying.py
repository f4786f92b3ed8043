"""Time-varying OKID against a time-invariant fit, on the example of Majji, Juang and Junkins.

Both get the same runs. Each figure is the RMS error of a free simulation of 20 new, noise-free runs, as a percentage
of their RMS: the median over the seeds. Give the number of seeds as an argument; the default is 5.
"""

import sys

import numpy as np

import streamid
from streamid.simulators.varying import VaryingPlant

# Sensor noise as a share of the outputs' RMS, runs, horizon.
CASES = [(0, 10, 2), (0, 20, 2), (0.001, 10, 2), (0.001, 100, 6), (0.01, 100, 2), (0.01, 100, 6), (0.01, 400, 10)]
CASES += [(0.1, 400, 10)]


def errors(plant, noise, runs, horizon, seed):
    rng = np.random.default_rng(seed)
    u, y = plant.experiments(runs, rng, noise)
    new_u, new_y = plant.experiments(20, rng)
    varying = streamid.identify_varying(u, y, plant.dt, order=4, horizon=horizon)
    fixed = streamid.identify(list(u), list(y), plant.dt, order=4, horizon=10, delay=0)
    return [
        100 * np.linalg.norm([model.simulate(run) for run in new_u] - new_y) / np.linalg.norm(new_y)
        for model in (varying, fixed)
    ]


def main(seeds=5):
    plant = VaryingPlant.of_paper()
    print(f"{'noise %':>8}{'runs':>6}{'horizon':>9}{'time-varying %':>16}{'time-invariant %':>18}")
    for noise, runs, horizon in CASES:
        varying, fixed = np.median([errors(plant, noise, runs, horizon, seed) for seed in range(seeds)], axis=0)
        print(f"{100 * noise:8g}{runs:6}{horizon:9}{varying:16.2g}{fixed:18.2g}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
