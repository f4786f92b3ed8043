"""Random closed loops through the engine: is a gain that is published as valid ever wrong, and does its bound hold?

A gain is wrong if it explains under 90 % of the true plant's response. The bound is checked for each pair of an input
and an output, on a grid that owes nothing to the model, wherever it is finite.
"""

import common  # noqa: F401  isort: skip

import argparse
import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from streamid import Engine, Model
from streamid.simulators.family import CLOSED_LOOP, OPEN_LOOP, RandomRig, draw

SAMPLES, BATCH = 15_000, 250
OWN_LENGTH = ("oversampled",)  # the family sizes its record by its lowest mode
LEAST_EXPLAINED = 90.0
# Cycles per sample. The geometric half sees slow plants, and the even half sees the modes of fast ones.
GRID = np.r_[np.geomspace(1e-4, 0.49, 100), np.linspace(0.0025, 0.4975, 100)]
DITHERS = ("none", "faint", "ample", "stops")
HEADING = f"{'loops':>6} {'ended valid':>12} {'valid gains':>12} {'wrong':>6} {'bound held':>11}"


@dataclass
class Outcome:
    """What one rig's valid gains were worth."""

    kind: str
    seed: int
    traits: dict[str, object]
    ended_valid: bool = False
    explained: list[float] = field(default_factory=list)  # percent, for each gain
    bounded: int = 0  # points with a finite bound, over all gains
    held: int = 0  # those at which the truth lay within it
    crash: str | None = None

    @property
    def wrong(self) -> int:
        return sum(percent < LEAST_EXPLAINED for percent in self.explained)

    def __str__(self) -> str:
        return f"{self.kind} seed {self.seed}" + "".join(f", {key} {value}" for key, value in self.traits.items())


def valid_gains(engine: Engine, rig: RandomRig) -> Iterator[Model]:
    """Stream the record. A gain is published again and again, so each version is given only once."""
    seen = set()
    for start in range(0, len(rig.y), BATCH):
        rows = slice(start, start + BATCH)
        for update in engine.push(rig.u[rows], rig.y[rows], dither=None if rig.dither is None else rig.dither[rows]):
            if update.kind == "gain" and update.body["status"] == "valid" and update.body["version"] not in seen:
                seen.add(update.body["version"])
                yield Model.from_dict(update.body)


def follow(kind: str, seed: int, samples: int | None = None) -> Outcome:
    """One rig from rest, with only what its user would give the engine."""
    rig = draw(kind, seed, samples or (None if kind in OWN_LENGTH else SAMPLES))
    engine, outcome, hertz = Engine(rig.dt, **rig.settings), Outcome(kind, seed, dict(rig.traits)), GRID / rig.dt
    truth = rig.response(hertz)
    try:
        for gain in valid_gains(engine, rig):
            radius = gain.response_bound(hertz)
            finite = np.isfinite(radius)
            outcome.explained.append(rig.explained(gain))
            outcome.bounded += int(finite.sum())
            outcome.held += int((abs(gain.response(hertz) - truth) <= radius)[finite].sum())
        outcome.ended_valid = engine.status == "valid"
    except Exception:  # one rig must not cost the results of all the others
        outcome.crash = traceback.format_exc()
    return outcome


def row(name: str, outcomes: Sequence[Outcome]) -> str:
    """The sums of these rigs, to go under `HEADING`."""
    ended, gains, wrong, held, bounded = (
        sum(column)
        for column in zip(
            *((each.ended_valid, len(each.explained), each.wrong, each.held, each.bounded) for each in outcomes),
            strict=True,
        )
    )
    share = f"{100 * held / bounded:.1f} %" if bounded else "-"
    return f"{name:18} {len(outcomes):6} {ended:12} {gains:12} {wrong:6} {share:>11}"


def report(outcomes: Sequence[Outcome]) -> None:
    by_kind = {kind: [each for each in outcomes if each.kind == kind] for kind in CLOSED_LOOP + OPEN_LOOP}
    by_dither = {dither: [each for each in outcomes if each.traits.get("dither") == dither] for dither in DITHERS}
    for title, groups in (("kind", by_kind), ("dither", by_dither)):
        if lines := [row(name, group) for name, group in groups.items() if group]:
            print(f"{title:18} {HEADING}", *lines, "", sep="\n")
    print(row("total", outcomes))
    misled = [each for each in outcomes if each.wrong]
    print(f"\n{len(misled)} of {len(outcomes)} had a wrong gain")
    for each in misled:
        print(f"  {each}: {each.wrong} of {len(each.explained)} gains; the worst explains {min(each.explained):.1f} %")
    for each in outcomes:
        if each.crash:
            print(f"\nFAILED: {each}\n{each.crash}")


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give 1 or more")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=positive, default=36, help="seeds of each kind (36)")
    parser.add_argument("--first-seed", type=int, default=5000, help="the seeds count up from this (5000)")
    parser.add_argument("--processes", type=positive, default=2, help="rigs at a time (2)")
    parser.add_argument("--samples", type=positive, help=f"of each rig ({SAMPLES}, or what suits a very slow kind)")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--open-loop", action="store_true", help="run the open-loop kinds instead")
    which.add_argument("--kinds", nargs="+", choices=CLOSED_LOOP + OPEN_LOOP, metavar="KIND", help="run only these")
    options = parser.parse_args()
    kinds = options.kinds or (OPEN_LOOP if options.open_loop else CLOSED_LOOP)
    rigs = [(kind, options.first_seed + k) for k in range(options.count) for kind in kinds]
    outcomes = []
    with ExitStack() as stack:
        apply = map if options.processes == 1 else stack.enter_context(ProcessPoolExecutor(options.processes)).map
        for outcome in apply(partial(follow, samples=options.samples), *zip(*rigs, strict=True)):
            outcomes.append(outcome)
            if len(outcomes) % len(kinds) == 0:
                wrong = sum(each.wrong > 0 for each in outcomes)
                print(f"{len(outcomes)} of {len(rigs)} done, {wrong} with a wrong gain", file=sys.stderr)
    report(outcomes)
    if any(each.crash for each in outcomes):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
