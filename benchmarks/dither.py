"""What a valid gain costs in response under the truss's damper, with `Dither` and with white noise.

python benchmarks/dither.py [learning] [keeping] [SEED ...]
"""

import sys
from dataclasses import replace
from typing import NamedTuple

import common  # noqa: F401  it limits BLAS to one thread
import numpy as np
from scipy.linalg import solve_discrete_are

from streamid import Dither, Engine, Model
from streamid.simulators import Rig, load_plant

TRUSS = load_plant("truss")
CHANGED = TRUSS.with_frequencies_scaled([0.85] * 2 + [1] * 5)
BATCH = 25  # samples to a message
INPUT_WEIGHT = 60.0
LIMIT = 1.0  # lbf, of the dither; white noise has none


class Story(NamedTuple):
    """Times are in seconds."""

    about: str
    length: int
    damped_from: int  # the figures count from here; before, white noise has the truss's usual level
    change_at: int | None
    levels: tuple[float, ...]  # of white noise, in lbf RMS


STORIES = {
    "learning": Story("damped from the start; two modes drop 15 % half-way", 400, 0, 200, (0.7, 1.0, 1.4, 2.0)),
    "keeping": Story("learnt without the damper, and nothing changes", 400, 20, None, (0.14, 0.2, 0.35, 0.7)),
}


def damper():
    """An LQG law for the two lowest modes. It is designed on the true plant, so that every signal meets the same."""
    A, B, C, D, K = TRUSS.A, TRUSS.B, TRUSS.C, TRUSS.D, TRUSS.kalman_gain()
    weights, R = np.zeros(len(A)), INPUT_WEIGHT * np.eye(B.shape[1])
    for mode in sorted(Model(A, B, C, D, TRUSS.dt).modes, key=lambda mode: mode.frequency)[:2]:
        weights[list(mode.states)] = np.sum(C[:, mode.states] ** 2)
    P = solve_discrete_are(A, B, np.diag(weights), R)
    F = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    return A - B @ F - K @ C + K @ D @ F, K, -F, np.zeros(D.T.shape)


def run(story, seed, level=None):
    """The share of the time with a valid gain, and the outputs' mean square. Without a `level`, under `Dither`."""
    rig, engine = Rig(TRUSS, seed, replace(TRUSS.excitation, level=0.0)), Engine(TRUSS.dt)
    dither, random = Dither(TRUSS.dt, 2, LIMIT, seed), np.random.default_rng([seed, 1])
    law = A, B, C, _ = damper()
    state, valid, figures = np.zeros(len(A)), False, []
    while (now := rig.samples * TRUSS.dt) < story.length:
        damped = now >= story.damped_from
        if story.change_at and now >= story.change_at and rig.plant is TRUSS:
            rig.change_plant(CHANGED)
        if level is None:
            added = dither.next(BATCH)
        else:
            added = (level if damped or not level else TRUSS.excitation.level) * random.standard_normal((BATCH, 2))
        u, y = np.empty((2, BATCH, 2))
        for k, row in enumerate(added):
            u[k], y[k] = rig.advance(1, C @ state + row)
            state = damped * (A @ state + B @ y[k])
        for update in engine.push(u, y, dither=added) if level != 0 else ():
            if update.kind == "gain":
                valid = update.body["status"] == "valid"
                if level is None:
                    dither.adopt(update.body, law if damped else None)
        if now >= story.damped_from + 5 * bool(story.damped_from):  # once what rang before has died away
            figures.append((valid, np.mean(y**2)))
    return np.mean(figures, axis=0)


def compare(name, seeds):
    story = STORIES[name]
    print(f"{name}: {story.length} s, {story.about}\n{'':18}  valid   response power added")
    quiet = np.mean([run(story, seed, 0)[1] for seed in seeds])

    def row(label, level):
        shares, powers = np.transpose([run(story, seed, level) for seed in seeds])
        each = ", ".join(f"{share:.0%} for {power - quiet:.2f}" for share, power in zip(shares, powers, strict=True))
        print(f"{label:18}  {shares.mean():5.1%}  {powers.mean() - quiet:6.2f}   ({each})", flush=True)
        return shares.mean(), powers.mean() - quiet

    share, power = row(f"Dither, {LIMIT:g} lbf peak", None)
    for level in story.levels:
        white_share, white_power = row(f"white, {level:g} lbf RMS", level)
        if white_share >= share - 0.02:
            print(
                f"The quietest white noise within 2 points of that share adds {white_power / power:.2f} times as much\n"
            )
            return
    print(f"No white noise reaches that share, though the loudest adds {white_power / power:.2f} times as much\n")


if __name__ == "__main__":
    words = sys.argv[1:]
    if any(not word.isdecimal() and word not in STORIES for word in words):
        sys.exit(__doc__)
    for story_name in [word for word in words if word in STORIES] or STORIES:
        compare(story_name, [int(word) for word in words if word.isdecimal()] or range(2))
