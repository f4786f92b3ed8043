"""The fastest peer: SLICOT's subspace method, as `moen4` in Octave's control package."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import io

from streamid import Model

# Only the call is timed, after one that loads its code: not Octave's start, nor the files.
SCRIPT = """
pkg load control; warning('off', 'all'); load('job.mat');
system = moen4(iddata(randn(200, 1), randn(200, 1), 1), 2, 's', 5);
data = iddata(y(:), u(:), dt); seconds = inf;
for k = 1:repeats
  start = cputime; [system, ~, info] = moen4(data, order, 's', block_rows); seconds = min(seconds, cputime - start);
end
[A, B, C, D] = ssdata(system); K = info.K; blas = version('-blas');
save('-v7', 'fit.mat', 'A', 'B', 'C', 'D', 'K', 'seconds', 'blas');
"""
REMEDY = "on Debian or Ubuntu, run `apt-get install octave octave-control libopenblas0`"


def moen4(u: list, y: list, dt: float, order: int, block_rows: int, repeats: int = 3) -> tuple[float, Model]:
    """The least processor seconds of one fit, and its model. `u` and `y` hold an array for each experiment.

    Without the peer, or with a slow BLAS under it, the script says so and ends.
    """
    if not shutil.which("octave-cli"):
        _skip("Octave is not installed")
    job = {"dt": dt, "order": float(order), "block_rows": float(block_rows), "repeats": float(repeats)}
    means = {name: np.vstack(side).mean(axis=0) for name, side in (("u", u), ("y", y))}
    for name, side in (("u", u), ("y", y)):
        job[name] = np.fromiter((part - means[name] for part in side), object)
    with tempfile.TemporaryDirectory() as folder:
        io.savemat(Path(folder, "job.mat"), job)
        run = subprocess.run(["octave-cli", "--norc", "--eval", SCRIPT], cwd=folder, capture_output=True, text=True)
        if "package control is not installed" in run.stderr:
            _skip("Octave lacks its control package")
        if not Path(folder, "fit.mat").exists():
            raise SystemExit(f"moen4 failed: {run.stderr}")
        fit = io.loadmat(Path(folder, "fit.mat"))
    if "reference" in fit["blas"].item():
        _skip("Octave runs on the reference BLAS, which would be unfair to it")
    model = Model(*(fit[name] for name in "ABCD"), dt, K=fit["K"], u_offset=means["u"], y_offset=means["y"])
    return fit["seconds"].item(), model


def _skip(cause: str) -> None:
    print(f"skipped: {cause}; {REMEDY}")
    raise SystemExit(0)
