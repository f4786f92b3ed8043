"""What the example's damper does to the truss, what its dither costs, and whether the gate holds under feedback.

python benchmarks/damper.py [damping] [dither] [gate]
"""

import sys
from collections import Counter
from itertools import product

import numpy as np
from closed_loop import BATCH, TRUSS, Loop, explained, true_law

SEEDS = range(3)
WARM_UP, MEASURED, AFTER = 20, 60, 20  # seconds
DROP = 0.15


def through_a_change(loop, *, fixed=False):
    """RMS before the drop, and in three periods after it. A `fixed` law is the one that runs at the drop."""
    loop.run(WARM_UP)
    before = loop.run(MEASURED)
    if fixed:
        loop.fix(-loop.law.design.feedback[3], loop.law.design.model)
        loop.learning = False
    loop.drop_frequencies(DROP)
    return np.array([before, loop.run(AFTER), loop.run(MEASURED - AFTER), loop.run(MEASURED)])


def damping():
    print("Open-loop RMS over closed-loop RMS, modes 1 and 2: before the drop | 0 to 20 s after | to 60 s | to 120 s")
    for seed in SEEDS:
        alone = through_a_change(Loop(seed, damping=False, learning=False))
        for name, loop in (("fixed", Loop(seed)), ("live", Loop(seed)), ("strict", Loop(seed, grace=0))):
            rms = through_a_change(loop, fixed=name == "fixed")
            ratios = " | ".join(f"{first:5.2f} {second:5.2f}" for first, second, _ in alone / np.maximum(rms, 1e-12))
            states = Counter(state for time, state in loop.states if time > WARM_UP + MEASURED)
            spent = ", ".join(f"{state} {count * BATCH * TRUSS.dt:.1f} s" for state, count in states.items())
            print(f"seed {seed} {name:6}  {ratios}   command {rms[0, 2]:.2f} lbf; then {spent}", flush=True)


def dither():
    print("RMS of modes 1 and 2 over that of the truss left alone, after learning with 0.7 lbf")
    alone = Loop(0, 0.0, damping=False, learning=False)
    alone.run(3 * WARM_UP)
    quiet = alone.run(MEASURED)[:2]
    for level in (0.7, 0.35, 0.1, 0.0):
        loop = Loop(0)
        loop.run(WARM_UP)
        loop.dither = level
        loop.run(2 * WARM_UP)
        first, second = loop.run(MEASURED)[:2] / quiet
        standings = [gain.reason or gain.status for time, gain in loop.gains if time > 3 * WARM_UP]
        counts = {standing: standings.count(standing) for standing in sorted(set(standings))}
        print(f"dither {level:4} lbf  {first:5.2f} {second:5.2f}   gains: {counts}", flush=True)


def gate():
    print("The least share of the open-loop response that a valid gain explains")
    for seed, level, weight, learnt in product(range(2), (0.1, 0.35, 0.03), (0.4, 4, 60), (True, False)):
        loop, history = Loop(seed, damping=False), "learnt" if learnt else "closed"
        if learnt:  # in open loop
            loop.run(WARM_UP)
        loop.fix(*true_law(weight))
        start, loop.dither = loop.now, level
        loop.run(MEASURED)
        gains = [gain for time, gain in loop.gains if time > start]
        scores = [explained(gain.model, TRUSS) for gain in gains if gain.status == "valid"]
        print(
            f"{history:6} weight {weight:3} dither {level:4} seed {seed}  "
            f"{min(scores, default=np.nan):5.1f} %  valid {len(scores)} of {len(gains)}, "
            f"held for {sorted({gain.reason for gain in gains} - {None})}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"damping": damping, "dither": dither, "gate": gate}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
