"""What the example's damper does to the truss, what its dither costs, and whether the gate holds under feedback.

python benchmarks/damper.py [damping] [dither] [gate]
"""

import sys
from itertools import product

import numpy as np
from closed_loop import TRUSS, Loop, explained, true_gain

SEEDS = range(3)
WARM_UP, MEASURED = 20, 60  # seconds
DROP = 0.15
# The engine learns in open loop first; or the damper starts with its first gain; or the loop is closed already.
HISTORIES = ("learnt", "cold", "closed")


def through_a_change(loop, *, fixed=False):
    """RMS before the drop, in the 20 s after it, and from then on."""
    loop.run(WARM_UP)
    if fixed:
        while loop.gain is None or loop.gain.status != "valid":
            loop.run(1)
        loop.fixed, loop.learning = loop.gain, False
    before = loop.run(MEASURED)
    loop.drop_frequencies(DROP)
    return np.array([before, loop.run(WARM_UP), loop.run(MEASURED)])


def damping():
    print("Open-loop RMS over closed-loop RMS, modes 1 and 2: before the drop | in the 20 s after it | from then on")
    for seed in SEEDS:
        alone = through_a_change(Loop(seed, damping=False, learning=False))
        live = Loop(seed)
        for name, rms in (("live", through_a_change(live)), ("fixed", through_a_change(Loop(seed), fixed=True))):
            ratios = " | ".join(f"{first:5.2f} {second:5.2f}" for first, second, _ in alone / np.maximum(rms, 1e-12))
            print(f"seed {seed} {name:5}  {ratios}   command {rms[0, 2]:.2f}, then {rms[2, 2]:.2f} lbf")
        since = [(time - WARM_UP - MEASURED, gain) for time, gain in live.gains if time > WARM_UP + MEASURED]
        held = next((time for time, gain in since if gain.reason == "change"), np.nan)
        valid = next((time for time, gain in since if time > held and gain.status == "valid"), np.nan)
        print(f"       held for the change after {held:.1f} s, valid again after {valid:.1f} s", flush=True)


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
    for seed, level, weight, history in product(range(2), (0.1, 0.35, 0.03), (0.4, 4, 60), HISTORIES):
        loop = Loop(seed, 0.7, weight, damping=False)
        if history == "learnt":
            loop.run(WARM_UP)
        elif history == "closed":
            loop.fixed = true_gain()
        start, loop.dither, loop.damping = loop.now, level, True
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
