"""`identify` on measured records, with nothing chosen by hand, against one SIPPY fit at its best order.

python benchmarks/measured_records.py [FOLDER]

SIPPY's order and horizon are the best of a search on the scored samples, and the search is not timed.
"""

from common import timed  # isort: skip

import numpy as np
from accuracy import explained, model_of
from inputs import measured
from sippy_unipi import system_identification

from streamid import identify
from streamid.simulators import Rig, load_plant


def compare(name: str, u: list, y: list, dt: float, score, order: int, horizon: int) -> None:
    """`u` and `y` hold an array for each experiment; `score` rates a function from inputs to outputs."""
    means = np.vstack(u).mean(axis=0), np.vstack(y).mean(axis=0)
    centred = [(np.vstack(side) - mean).T.copy() for side, mean in zip((u, y), means, strict=True)]
    options = {"tsample": dt, "SS_fixed_order": order, "SS_f": horizon, "SS_D_required": True}
    ours, model = timed(lambda: identify(u, y, dt))
    theirs, peer = timed(lambda: system_identification(centred[1], centred[0], "N4SID", **options))
    peer_score = score(lambda u: model_of(peer, dt).simulate(u - means[0]) + means[1])
    print(
        f"{name}: identify {ours:.1f} s, order {len(model.A)}, explains {score(model.simulate):.2f} %;"
        f" SIPPY {theirs:.1f} s, order {order}, {peer_score:.2f} %; {theirs / ours:.1f}x"
    )


def warm_up() -> None:
    """Both sides load code on their first call, and neither is to be charged for that."""
    truss = load_plant("truss")
    u, y = Rig(truss).advance(500)
    identify(u, y, truss.dt)
    system_identification(y.T.copy(), u.T.copy(), "N4SID", SS_fixed_order=2, SS_f=5)


def flexible_structure(split: int = 5113) -> None:
    record, dt = measured("flexible_structure")
    u, y = record["u"], record["y"]

    def score(simulate) -> float:
        return explained(y[split:], simulate(u)[split:])

    compare("flexible structure", [u[:split]], [y[:split]], dt, score, order=28, horizon=60)


def mirror(period: int = 8192) -> None:
    record, dt = measured("steering_mirror_100mV")

    def score(simulate) -> float:
        """On the second period of each of three other experiments."""
        estimate = np.vstack([simulate(u)[period:] for u in np.split(record["u_val"], 3)])
        return explained(np.vstack([y[period:] for y in np.split(record["y_val"], 3)]), estimate)

    compare("mirror", np.split(record["u"], 6), np.split(record["y"], 6), dt, score, order=28, horizon=40)


if __name__ == "__main__":
    warm_up()
    flexible_structure()
    mirror()
