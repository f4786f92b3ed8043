"""`identify` on measured records, with nothing chosen by hand, against one fit of SLICOT's `moen4`.

python benchmarks/measured_records.py [FOLDER]

The peer is given an order and block rows that suit the record, and the search for those is not timed.
"""

from common import timed  # isort: skip

import numpy as np
from accuracy import explained
from inputs import measured
from slicot import moen4

from streamid import identify


def compare(name: str, u: list, y: list, dt: float, score, order: int, block_rows: int) -> None:
    """`u` and `y` hold an array for each experiment; `score` rates a function from inputs to outputs."""
    theirs, peer = moen4(u, y, dt, order, block_rows, repeats=2)
    ours, model = min((timed(lambda: identify(u, y, dt)) for _ in range(2)), key=lambda run: run[0])
    print(
        f"{name}: identify {ours:.1f} s, order {len(model.A)}, explains {score(model.simulate):.2f} %;"
        f" moen4 {theirs:.1f} s, order {order}, {score(peer.simulate):.2f} %; {ours / theirs:.2f}x its time"
    )


def flexible_structure(split: int = 5113) -> None:
    record, dt = measured("flexible_structure")
    u, y = record["u"], record["y"]

    def score(simulate) -> float:
        return explained(y[split:], simulate(u)[split:])

    compare("flexible structure", [u[:split]], [y[:split]], dt, score, order=30, block_rows=31)


def mirror(period: int = 8192) -> None:
    record, dt = measured("steering_mirror_100mV")

    def score(simulate) -> float:
        """On the second period of each of three other experiments."""
        estimate = np.vstack([simulate(u)[period:] for u in np.split(record["u_val"], 3)])
        return explained(np.vstack([y[period:] for y in np.split(record["y_val"], 3)]), estimate)

    compare("mirror", np.split(record["u"], 6), np.split(record["y"], 6), dt, score, order=28, block_rows=40)


if __name__ == "__main__":
    flexible_structure()
    mirror()
