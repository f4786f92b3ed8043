"""`identify` on the truss, with every choice made for it, against one SIPPY fit at the right order; and its growth."""

from common import best_times  # isort: skip

import tracemalloc
from functools import partial

from sippy_unipi import system_identification

from streamid import identify
from streamid.simulators import Rig, load_plant

SAMPLES = 7500


def peak_megabytes(work: partial) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    truss = load_plant("truss")
    u, y = Rig(truss).advance(100 * SAMPLES)
    ours = [partial(identify, u[:rows], y[:rows], truss.dt) for rows in (SAMPLES, 10 * SAMPLES, 100 * SAMPLES)]
    options = {"tsample": truss.dt, "SS_fixed_order": 14, "SS_f": 40, "SS_D_required": True}
    peer = partial(system_identification, y[:SAMPLES].T.copy(), u[:SAMPLES].T.copy(), "N4SID", **options)
    theirs, *times = best_times(peer, *ours, repeats=3)
    print(f"identify {times[0]:.2f} s; SIPPY at order 14 {theirs:.2f} s; {times[0] / theirs:.2f}x its time")
    memory = [peak_megabytes(work) for work in ours]
    for k in (1, 2):
        print(f"{10**k}x the samples: {times[k] / times[0]:.1f}x the time, {memory[k] / memory[0]:.1f}x the memory")


if __name__ == "__main__":
    main()
