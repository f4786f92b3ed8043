"""The truss's refreshes, as an engine schedules them, against SLICOT's `moen4` on the same windows.

Each side does its whole job. The engine is charged for all of the `push` in which a refresh falls: copying the window,
the fit, its error bars and bound, the gate, the test on held-out samples and the messages. It goes on from its last
model and finds the order itself. The peer starts from nothing, is told the true order, and checks nothing.
Usage: okid_refresh.py [SEEDS [SECONDS]].
"""

from common import Keeper, timed  # isort: skip

import sys
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from accuracy import Judge
from slicot import moen4

from streamid import Engine, Model
from streamid.estimation.estimate import Depth
from streamid.simulators import Rig, load_plant

TRUSS = load_plant("truss")
ORDER, WINDOW, BLOCK = 14, 7500, 25
BLOCK_ROWS = 40


class Contest(NamedTuple):
    """One window. Each pair is the engine's, then the peer's."""

    searched: bool
    valid: bool
    seconds: tuple[float, float]
    models: tuple[Model, Model]


def contests(seed: int, seconds: int) -> Iterator[Contest]:
    """Every refresh of a full window in this much of a stream."""
    keeper, rig = Keeper(), Rig(TRUSS, seed=seed)
    engine = Engine(TRUSS.dt, executor=keeper, window=WINDOW * TRUSS.dt)
    while rig.samples * TRUSS.dt < seconds:
        last = keeper.job
        ours = timed(partial(engine.push, *rig.advance(BLOCK)))[0]
        job = keeper.job
        if job is last or len(rows := job.data.z[: -job.plan.held_out]) < WINDOW:
            continue
        # The peer takes no gaps, so a reading that the engine has set aside counts as the truss's mean.
        u, y = np.hsplit(np.nan_to_num(rows), [job.data.inputs])
        theirs, peer = moen4([u], [y], TRUSS.dt, ORDER, BLOCK_ROWS)
        body = engine.snapshot()["models"]["okid"]
        models = Model.from_dict(body), peer
        yield Contest(job.depth > Depth.POLISH, body["status"] == "valid", (ours, theirs), models)


def main(seeds: int = 3, seconds: int = 240) -> None:
    every = [contest for seed in range(seeds) for contest in contests(seed, seconds)]
    if not every:
        raise SystemExit(f"no window was full; give well over {WINDOW * TRUSS.dt:g} seconds")
    groups = {
        "all refreshes": every,
        "those that only polish": [each for each in every if not each.searched],
        "those that also search": [each for each in every if each.searched],
    }
    judge = Judge(TRUSS)
    print(f"{f'means; {WINDOW} samples':20}      ms  {Judge.HEADING}")
    for title, group in groups.items():
        if not group:
            continue
        times = np.mean([each.seconds for each in group], axis=0)
        valid = sum(each.valid for each in group)
        print(f"{title}: {len(group)}, of which {valid} valid; {times[0] / times[1]:.2f}x the peer's time")
        for side, name in enumerate(("streamid", "moen4")):
            print(f"  {name:18} {1e3 * times[side]:7.1f}  {judge.row([each.models[side] for each in group])}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
