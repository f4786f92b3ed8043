"""Tables 1 and 4 and the order sweep of Best (2015): a five-state plant, from a cold start.

Give `table1`, `table4` or `sweep` to run only that part.
"""

import sys

import numpy as np
from scipy import signal

import streamid
from streamid.simulators import load_plant

PLANT = load_plant("five-state")
POLES = {"true": [-4, -15 + 10j, -8 + 40j], "paper": [-4.09, -14.89 + 9.83j, -9.51 + 39.32j]}
B = {
    "true": [[0.1, 0.1], [0.3, -3], [1.5, 0], [10, -0.5], [0.7, 1]],
    "paper": [[0.104, 0.106], [0.307, -2.87], [1.45, 0.019], [9.86, -0.413], [-0.096, 1.02]],
}
D = {"true": [0, 0], "paper": [0.0123, -0.002]}
TABLE_4 = {0.1: (98.97, 99.96), 0.3: (91.75, 99.97), 0.5: (79.45, 99.60), 0.7: (66.84, 99.90)}
SWEEP = {3: "rejected", 4: "settles; chosen", 5: "settles", 6: "P diverges", 7: "P diverges"}


def record(rng):
    """100 s of noise up to 25 Hz with small offsets (eq. 16), and the clean response."""
    u = signal.resample_poly(rng.standard_normal((5000, 2)), 10, 1, axis=0) + np.array([0.1, -0.1])
    return u, signal.dlsim((PLANT.A, PLANT.B, PLANT.C, PLANT.D, PLANT.dt), u)[1]


def gif(u, y, **options):
    return streamid.identify(u, y, PLANT.dt, method="gif", start="cold", **options)


def explanation(y, estimate):
    """Eq. 17."""
    return 100 * (1 - np.sum((y - estimate) ** 2) / np.sum(y**2))


def printed_form(model, euler):
    """Continuous poles and B, slowest first, in the states that make C all ones."""
    poles, vectors = np.linalg.eig(model.A)
    residues = (model.C @ vectors).T * np.linalg.solve(vectors, model.B)
    rates = (poles - 1 if euler else np.log(poles)) / model.dt
    residues *= (rates / (poles - 1))[:, None]
    kept, rows = sorted(np.flatnonzero(poles.imag >= 0), key=lambda k: abs(rates[k])), []
    for k in kept:
        real, imaginary = residues[k].real, residues[k].imag
        rows += [real + imaginary, real - imaginary] if poles[k].imag else [real]
    return rates[kept], np.array(rows)


def table1(u, y, rng):
    poles, inputs, direct = dict(POLES), dict(B), dict(D)
    for name, euler in (("ours, Euler", True), ("ours, exact", False)):
        model = gif(u, y[:, :1], order=5, euler=euler)
        (poles[name], inputs[name]), direct[name] = printed_form(model, euler), model.D[0]
    print("\nTable 1: one output\n" + " " * 6 + "".join(f"{name:>18}" for name in poles))
    for row in zip(*poles.values(), strict=True):
        print("pole  " + "".join(f"{complex(pole):18.2f}" for pole in row))
    for label, row in [*(("B", row) for row in zip(*inputs.values(), strict=True)), ("D", direct.values())]:
        print(f"{label:<6}" + "".join(f"{first:10.3f}{second:8.3f}" for first, second in row))


def table4(u, y, rng):
    clean = y[:, :1]
    print("\nTable 4: percent explained\nnoise   noisy: paper    ours   clean: paper    ours")
    for ratio, (of_noisy, of_clean) in TABLE_4.items():
        noisy = clean + ratio * clean.std() * rng.standard_normal(clean.shape)
        estimate = gif(u, noisy, order=5).simulate(u)
        ours = explanation(noisy, estimate), explanation(clean, estimate)
        print(f"{ratio:5.0%}{of_noisy:15.2f}{ours[0]:8.2f}{of_clean:15.2f}{ours[1]:8.2f}")


def sweep(u, y, rng):
    model = gif(u, y, orders=SWEEP, euler=True)
    print("\nOrder sweep: three outputs\norder  paper             ours: explained  lambda  passes  settled   trace(P)")
    for run in model.diagnostics.details["sweep"]:
        ours = "broke down"
        if traces := run["trace_p"]:
            ours = f"{run['explained']:15.4f}{run['tuning']:8g}{len(traces):8}{run['settled']!s:>9}{traces[-1]:11.3g}"
        print(f"{run['order']:5}  {SWEEP[run['order']]:<18}{ours}")
    print("paper: order 4, poles -12.68+10.27j, -9.57+39.38j")
    poles = ", ".join(f"{complex(*pole):.2f}" for pole in model.diagnostics.details["poles"])
    print(f"ours:  order {len(model.A)}, poles {poles}")


def main():
    parts = {part.__name__: part for part in (table1, table4, sweep)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        rng = np.random.default_rng(0)
        parts[name](*record(rng), rng)


if __name__ == "__main__":
    main()
