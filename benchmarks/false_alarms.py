"""Ten simulated hours of healthy rigs: how many alarms, how often the gain is valid, and the smallest step caught."""

import common  # noqa: F401  isort: skip

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from streamid import Engine
from streamid.simulators import Rig, load_plant

RIGS = [("truss", "white"), ("truss", "band-limited"), ("truss", "on-off"), ("cantilever", None), ("five-state", None)]
SEEDS = 4
STEPS = (0.002, 0.005, 0.01, 0.02, 0.05)


def healthy(name: str, excitation: str | None, seed: int, seconds: float) -> Counter[str]:
    plant = load_plant(name)
    rig, engine, counts = Rig(plant, seed, excitation), Engine(plant.dt), Counter[str]()
    while rig.samples * plant.dt < seconds:
        for update in engine.push(*rig.advance(2500)):
            body = update.body
            if update.kind == "metrics" and body["status"] != "warming_up":
                counts[body["reason"] or "valid"] += 1
            elif update.kind == "event" and body["active"] and body["kind"] != "order":
                counts[f"{body['kind']} alarms"] += 1
    return counts


def caught(step: float, seed: int) -> bool:
    """Whether the truss's gain is held for `change` within a second of this drop in its frequencies."""
    truss = load_plant("truss")
    rig, engine = Rig(truss, seed), Engine(truss.dt)
    engine.push(*rig.advance(5000))
    rig.change_plant(truss.with_frequencies_scaled(1 - step))
    return any(update.body.get("reason") == "change" for update in engine.push(*rig.advance(250)))


def main(hours: float) -> None:
    runs = [(*rig, seed, 3600 * hours / len(RIGS) / SEEDS) for rig in RIGS for seed in range(SEEDS)]
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(healthy, *zip(*runs, strict=True)))
        for number, rig in enumerate(RIGS):
            print(*filter(None, rig), dict(sum(results[number * SEEDS : (number + 1) * SEEDS], Counter())))
        total = sum(results, Counter())
        alarms = sum(count for key, count in total.items() if key.endswith("alarms"))
        print(
            f"{hours:g} hours: {alarms} false alarms; valid {total['valid'] / (total.total() - alarms):.2%} of the time"
        )
        for step in STEPS:
            print(f"a drop of {step:.1%} is caught within 1 s in {sum(pool.map(caught, [step] * 10, range(10)))} of 10")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 10)
