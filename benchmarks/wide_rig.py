"""The measured 2 x 28 structure through the engine, with both estimators, against real time.

python benchmarks/wide_rig.py [FOLDER]

The record lasts only 8 s, so the whole of it is mostly the first search for a model.
"""

from common import timed  # isort: skip

from functools import partial

import numpy as np
from accuracy import explained
from inputs import measured

from streamid import Engine, Model

BATCH = 64


def main() -> None:
    record, dt = measured("flexible_structure")
    u, y = record["u"], record["y"]
    engine, costs, valid, events, first = Engine(dt), [], [], [], None
    for at in range(0, len(u), BATCH):
        seconds, updates = timed(partial(engine.push, u[at : at + BATCH], y[at : at + BATCH]))
        costs.append(seconds)
        valid.append(engine.status == "valid")
        events += [update.body for update in updates if update.kind == "event"]
        if first is None and engine.status == "valid":
            first, gain = len(costs), Model.from_dict(engine.snapshot()["gain"])
    print(f"2 x 28 at {1 / dt:.0f} Hz: {sum(costs) / (len(u) * dt):.2f} of a core; the gain ends {engine.status}")
    print(f"valid for {np.mean(valid):.0%} of the record")
    if engine.status != "valid":
        print(*(f"  {event['message']}" for event in events[-3:]), sep="\n")
    if first is None or (seen := first * BATCH) >= len(u):
        return
    share = explained(y[seen:], gain.simulate(u)[seen:])
    print(f"first valid gain after {seen * dt:.1f} s: order {len(gain.A)}, explains {share:.2f} % of the later samples")
    print(f"from then on: {sum(costs[first:]) / ((len(u) - seen) * dt):.2f} of a core")
    for name, body in engine.snapshot()["models"].items():
        print(f"last {name} model: explains {explained(y[seen:], Model.from_dict(body).simulate(u)[seen:]):.2f} %")


if __name__ == "__main__":
    main()
