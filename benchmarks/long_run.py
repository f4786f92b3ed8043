"""A day of the truss through the engine: memory, the GIF's covariance and accuracy, hour by hour.

python benchmarks/long_run.py [HOURS]
"""

import common  # noqa: F401  isort: skip

import sys
from pathlib import Path

import numpy as np

from streamid import Engine, Model
from streamid.simulators import Rig, load_plant

MINUTE = 15000  # samples


def megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def least_variance(engine: Engine) -> float:
    """The smallest eigenvalue of P over the parameters that may move, scaled to a unit diagonal; NaN without a GIF.

    Only P's trace is published, and that would stay positive long after P had ceased to be.
    """
    if (tracker := engine._supervisor._tracker) is None:
        return np.nan
    gif = tracker._gif
    order = len(gif.system().A)
    P = gif._P[order : gif._live, order : gif._live]
    moving = P.diagonal() != 0
    sizes = np.sqrt(abs(P.diagonal()[moving]))
    return np.linalg.eigvalsh(P[np.ix_(moving, moving)] / np.outer(sizes, sizes))[0]


def main(hours: int) -> None:
    truss = load_plant("truss")
    rig, engine, true = Rig(truss), Engine(truss.dt), np.array(truss.modes()[:3])
    u, y = Rig(truss, seed=1).advance(MINUTE)
    best = Model(truss.A, truss.B, truss.C, truss.D, truss.dt, K=truss.kalman_gain())
    limit = np.mean((y - best.predict(u, y))[500:] ** 2, axis=0)
    print("hour   MB  least of P  alarms | per estimator: frequency %, damping %, error power over the Kalman filter's")
    for hour in range(1, hours + 1):
        figures, alarms = [], 0
        for _ in range(60):
            alarms += sum(update.kind == "event" for update in engine.push(*rig.advance(MINUTE)))
            for model in (Model.from_dict(engine.snapshot()["models"][name]) for name in ("okid", "gif")):
                found = np.array([(mode.frequency, mode.damping) for mode in model.modes[:3]])
                power = np.mean((y - model.predict(u, y))[500:] ** 2, axis=0)
                figures.append([*(100 * abs(found / true - 1).max(axis=0)), np.mean(power / limit)])
        means = "  ".join(f"{value:.3f}" for value in np.reshape(figures, (60, 6)).mean(axis=0))
        print(f"{hour:4} {megabytes():4.0f}  {least_variance(engine):10.1e}  {alarms:6} | {means}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 24)
