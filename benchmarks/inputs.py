"""What the benchmarks run on: measured records, and structures of any size."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import linalg

from streamid.simulators import load_plant


def measured(name: str) -> tuple[dict[str, np.ndarray], float]:
    """The arrays and the sample period in NAME.npz. Without that file the script says so and ends."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data" / "measured"
    path = Path(sys.argv[1] if sys.argv[1:] else os.environ.get("STREAMID_DATA") or default) / f"{name}.npz"
    if not path.is_file():
        print(f"skipped: there is no {path}; give the records' folder as an argument or in STREAMID_DATA")
        raise SystemExit(0)
    with np.load(path) as record:
        return {key: record[key].astype(float) for key in record.files}, float(record["dt"])


def structure(order: int = 14, inputs: int = 2, outputs: int = 2):
    """A plant at the truss's rate, with evenly spread, lightly damped modes and random shapes."""
    rng, truss = np.random.default_rng(0), load_plant("truss")
    poles = np.exp(np.linspace(0.15, 2.6, order // 2) * 1j - 0.04 / order**0.5)
    A = linalg.block_diag(*([[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles))
    B = rng.standard_normal((order, inputs)) * np.sqrt((1 - abs(poles[0]) ** 2) / inputs) / truss.excitation.level
    return replace(
        truss,
        name="structure",
        A=A,
        B=B,
        C=rng.standard_normal((outputs, order)) / np.sqrt(order),
        D=np.zeros((outputs, inputs)),
        Q=1e-5 * np.eye(order),
        R=1e-3 * np.eye(outputs),
        inputs=tuple(f"u{k}" for k in range(inputs)),
        outputs=tuple(f"y{k}" for k in range(outputs)),
        units={},
        limit=np.inf,
    )
