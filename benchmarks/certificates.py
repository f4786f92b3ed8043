"""Whether certified loops are stable on the true plant, for random rigs and laws that only just pass.

python benchmarks/certificates.py [SEEDS]
"""

import sys
import warnings
from collections import Counter

import common  # noqa: F401
import numpy as np

import streamid
from streamid.simulators import family
from streamid.simulators.family.system import LinearSystem, gain

SAMPLES = 5000


def is_stable(plant, law):
    return bool(abs(np.linalg.eigvals(plant.closed(LinearSystem(*law)).A)).max() < 1)


def random_law(model, random):
    """A static gain, or a resonator at a mode or anywhere, in a random direction and with a loop gain near 1."""
    hertz = np.exp(random.uniform(np.log(model.band[1] / 100), np.log(0.5 / model.dt)))
    if model.modes and random.random() < 0.5:
        hertz = random.choice([mode.frequency for mode in model.modes]) * np.exp(0.02 * random.standard_normal())
    direction = random.standard_normal(model.D.T.shape) / abs(model.response(hertz)[0].T)
    if random.random() < 0.25:
        return gain(direction)
    angle, inputs = 2 * np.pi * hertz * model.dt, len(model.inputs)
    radius, phase = np.exp(-angle * 10 ** random.uniform(-2.5, 0)), random.uniform(0, 2 * np.pi)
    turn = radius * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    parts = turn, [[1 - radius], [0]], [[np.cos(phase), np.sin(phase)]], [[0.0]]
    return gain(direction).then(LinearSystem(*(np.kron(np.eye(inputs), part) for part in parts)))


def at_the_edge(model, law, safe, unsafe):
    """The law at a gain between these two that is certified, and within a few percent of one that is not."""
    if not streamid.certify(model, law.scaled(outputs=safe)):
        return None
    for _ in range(8):
        middle = np.sqrt(safe * unsafe)
        safe, unsafe = (middle, unsafe) if streamid.certify(model, law.scaled(outputs=middle)) else (safe, middle)
    return law.scaled(outputs=safe)


def verdicts(model, plant, own, random, laws=12):
    """For each law that is certified: its kind, and whether the true loop is stable."""
    designs = []
    for effort in (1, 1e-2, 1e-4):
        try:
            design = streamid.lqg(model, effort=effort, margin=1.5 if effort == 1 else 1)
        except streamid.StreamidError:
            yield "lqg", "refused"
            continue
        designs.append(LinearSystem(design.A, design.B, design.C, design.D))
        yield "lqg", "stable" if is_stable(plant, designs[-1]) else "UNSTABLE"
    edges = [at_the_edge(model, law, 1, far) for law in [*designs[:1], *filter(None, [own])] for far in (1e-3, 1e3)]
    if abs(np.linalg.eigvals(plant.A)).max() < 1 - 1e-7:
        edges += [at_the_edge(model, random_law(model, random), 1e-3, 1e2) for _ in range(laws)]
    for law in filter(None, edges):
        yield "at the edge", "stable" if is_stable(plant, law) else "UNSTABLE"


def main(seeds):
    total = Counter()
    for kind in family.OPEN_LOOP + family.CLOSED_LOOP:
        found = Counter()
        for seed in range(seeds):
            traits = {"dither": "ample", "given": "feedthrough"} if kind in family.CLOSED_LOOP else {}
            rig = family.draw(kind, seed, None if kind in ("thermal", "oversampled") else SAMPLES, **traits)
            with warnings.catch_warnings(action="ignore"):
                model = streamid.identify(rig.u, rig.y, rig.dt, **rig.settings)
            if model.bound is not None:
                found.update(verdicts(model, rig.plant, rig.controller, np.random.default_rng(seed)))
        print(f"{kind:18}", "; ".join(f"{what}: {count} {how}" for (what, how), count in found.items()), flush=True)
        total += found
    print(f"{'all':18}", "; ".join(f"{what}: {count} {how}" for (what, how), count in sorted(total.items())))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
