"""The engine's cost against channels, order, window and rigs, each up to ten times the truss's.

The plant is a made structure, at first of the truss's size, and its order is given. Once the window is full, two
things are timed apart: the sample path (screening, GIF, tests and metrics), and one refresh of every rig. That refresh
is the usual kind, which polishes the last model and judges it.
"""

from common import Keeper, best_times, timed  # isort: skip

from dataclasses import replace
from functools import partial

from accuracy import explained
from inputs import structure

from streamid import Engine, Model
from streamid.engine.refresh import refresh
from streamid.estimation.estimate import Depth
from streamid.simulators import Rig

FACTORS, SECONDS = (3, 10), 10


def cost(channels: int = 4, order: int = 14, window: int = 30, rigs: int = 1) -> tuple[float, float, str]:
    """Processor seconds for a second of samples and for a refresh of each rig, and how good the gains are."""
    inputs = min(channels // 2, 4)
    plant, keepers = structure(order, inputs, channels - inputs), [Keeper() for _ in range(rigs)]
    rate, sources = round(1 / plant.dt), [Rig(plant, seed=seed) for seed in range(rigs)]
    engines = [Engine(plant.dt, executor=keeper, order=order, window=window, refresh=window / 3) for keeper in keepers]

    def feed(seconds: int) -> float:
        turns = [(engine, rig) for _ in range(seconds) for engine, rig in zip(engines, sources, strict=True)]
        before = sum(keeper.seconds for keeper in keepers)
        total = sum(timed(partial(engine.push, *rig.advance(rate)))[0] for engine, rig in turns)
        return (total + before - sum(keeper.seconds for keeper in keepers)) / seconds

    feed(window + window // 3)
    share = feed(SECONDS)
    quality = f"{sum(engine.status == 'valid' for engine in engines)} of {rigs} valid"
    if gain := engines[0].snapshot()["gain"]:
        u, y = Rig(plant, seed=1000).advance(5000)
        quality += f", explains {explained(y, Model.from_dict(gain).simulate(u)):.2f} %"
    polishes = [partial(refresh, replace(each.job, depth=Depth.POLISH)) for each in keepers]
    return share, sum(best_times(*polishes, repeats=2)), quality


def main() -> None:
    usual = {"channels": 4, "order": 14, "window": 30, "rigs": 1}
    share, one, quality = cost()
    print(f"4 channels, order 14, 30 s: {1e3 * share:.1f} ms a second, {1e3 * one:.1f} ms a refresh; {quality}")
    for name, size in usual.items():
        for factor in FACTORS:
            grown, grown_one, quality = cost(**{name: factor * size})
            print(f"{factor:2}x {name:8}: {grown / share:6.1f}x a second, {grown_one / one:6.1f}x a refresh; {quality}")


if __name__ == "__main__":
    main()
