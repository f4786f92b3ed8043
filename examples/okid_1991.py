"""Table 1 of Juang, Phan, Horta and Longman (1991): three masses, from records of three lengths.

The paper's noise is one unpublished draw, so the rows agree in the size of their errors, not digit for digit.
"""

import streamid
from streamid.simulators import Rig, load_plant

# (samples, horizon): Hz and percent damping of each mode
PAPER = {
    (1000, 40): [(0.261, 0.55), (0.712, 0.96), (0.970, 1.65)],
    (1000, 50): [(0.261, 0.56), (0.712, 0.95), (0.970, 1.67)],
    (2000, 40): [(0.261, 0.59), (0.712, 0.99), (0.971, 1.52)],
    (2000, 50): [(0.261, 0.59), (0.712, 1.00), (0.971, 1.51)],
    (4000, 40): [(0.261, 0.65), (0.712, 0.99), (0.971, 1.52)],
    (4000, 50): [(0.261, 0.65), (0.712, 0.98), (0.971, 1.53)],
}


def show(label, modes):
    print(f"{label:<38}" + "".join(f"{hertz:9.3f}{damping:6.2f}" for hertz, damping in modes))


def modes_of(model):
    return [(mode.frequency, 100 * mode.damping) for mode in model.modes]


def main():
    plant = load_plant("three-mass")
    u, y = Rig(plant, seed=0).advance(4000)
    print(" " * 38 + f"{'Hz':>9}{'%':>6}" * 3)
    show("true", [(hertz, 100 * damping) for hertz, damping in plant.modes()])
    for (samples, horizon), theirs in PAPER.items():
        model = streamid.identify(u[:samples], y[:samples], plant.dt, method="okid-era-dc", order=6, horizon=horizon)
        show(f"{samples} samples, p = {horizon}: paper", theirs)
        show(f"{'':22}okid-era-dc", modes_of(model))
    show("4000 samples: default method", modes_of(streamid.identify(u, y, plant.dt)))


if __name__ == "__main__":
    main()
