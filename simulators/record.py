"""Saves a rig's samples to a file instead of streaming them."""

import csv
from pathlib import Path

import numpy as np

from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.simulators.plant import Plant
from streamid.simulators.rig import Rig
from streamid.text import inert

LARGEST_RECORD = 10**8  # numbers: 800 MB, all held in memory
BATCH = 10_000  # rows: bounds the memory that the noise takes


def save_record(rig: Rig, samples: int, path: Path) -> None:
    """Take `samples` samples from `rig` and write them to `path`, an .npz or a .csv file."""
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise ConfigError(f"cannot tell the format of {str(path)!r}; end its name in {' or '.join(_WRITERS)}")
    u, y = _take(rig, samples)
    try:
        write(path, rig.plant, u, y)
    except OSError as error:
        raise ConfigError(f"cannot write {str(path)!r} ({error.strerror}); choose another place") from None


def _take(rig: Rig, samples: int) -> tuple[Array, Array]:
    inputs, outputs = len(rig.plant.inputs), len(rig.plant.outputs)
    most = LARGEST_RECORD // (inputs + outputs)
    if samples > most:
        raise ConfigError(f"that record is too long to hold in memory; ask for at most {int(most * rig.plant.dt)} s")
    u, y = np.empty((samples, inputs)), np.empty((samples, outputs))
    for start in range(0, samples, BATCH):
        u[start : start + BATCH], y[start : start + BATCH] = rig.advance(min(BATCH, samples - start))
    return u, y


def _write_npz(path: Path, plant: Plant, u: Array, y: Array) -> None:
    units = [plant.units.get(name, "") for name in plant.inputs + plant.outputs]
    with path.open("wb") as file:
        np.savez(file, u=u, y=y, dt=plant.dt, inputs=plant.inputs, outputs=plant.outputs, units=units)


def _write_csv(path: Path, plant: Plant, u: Array, y: Array) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["t", *map(inert, plant.inputs + plant.outputs)])
        writer.writerows([f"{k * plant.dt:.15g}", *u[k].tolist(), *y[k].tolist()] for k in range(len(u)))


_WRITERS = {".npz": _write_npz, ".csv": _write_csv}
