"""ERA, MME/ERA and the default method over noise levels, on a stand-in for the frame of Crassidis and Mook.

The stand-in has the paper's eleven frequencies and damping ratios, and hum at 60 Hz. All else is made up.
"""

import sys

import numpy as np

import streamid
from streamid.simulators import frame


def errors(model):
    """How many true modes are found to 0.5 %, and the median percent error in frequency and in damping."""
    found = np.array([(mode.frequency, mode.damping) for mode in model.modes])
    nearest = found[abs(found[:, :1] - frame.FREQUENCIES).argmin(axis=0)]
    off = 100 * abs(nearest / np.c_[frame.FREQUENCIES, frame.DAMPING] - 1)
    return (off[:, 0] < 0.5).sum(), *np.median(off, axis=0)


def main(levels):
    nominal = streamid.Structure(**frame.stand_in_matrices())
    methods = {
        "ERA": {"method": "okid-era", "order": 24},  # eleven modes and the hum
        "ERA, horizon 200": {"method": "okid-era", "order": 24, "horizon": 200},
        "MME/ERA": {"method": "mme-era", "structure": nominal},
        "MME/ERA, 2 repeats": {"method": "mme-era", "structure": nominal, "repeats": 2},
        "default": {},
    }
    print("A simulated stand-in for the paper's frame: these are not the paper's measurements.")
    print(f"{'noise':>6}  {'method':<20}{'modes of 11':>12}{'frequency %':>13}{'damping %':>11}")
    for level in levels:
        u, y, _, _ = frame.stand_in_record(12000, level)
        for name, options in methods.items():
            count, frequency, damping = errors(streamid.identify(u, y, frame.DT, **options))
            print(f"{level:6.0%}  {name:<20}{count:12}{frequency:13.3f}{damping:11.0f}", flush=True)


if __name__ == "__main__":
    main([float(level) for level in sys.argv[1:]] or [0.05, 0.3, 1.0])
