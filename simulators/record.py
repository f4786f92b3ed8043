"""Saves a rig's samples to a file instead of streaming them."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.formats.names import dither_name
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
    tables = _take(rig, samples)
    try:
        write(path, rig.plant, tables)
    except OSError as error:
        raise ConfigError(f"cannot write {str(path)!r} ({error.strerror}); choose another place") from None


def _take(rig: Rig, samples: int) -> dict[str, Array]:
    inputs, outputs = len(rig.plant.inputs), len(rig.plant.outputs)
    most = LARGEST_RECORD // (inputs + outputs)
    if samples > most:
        raise ConfigError(f"that record is too long to hold in memory; ask for at most {int(most * rig.plant.dt)} s")
    u, y = np.empty((samples, inputs)), np.empty((samples, outputs))
    tables: dict[str, Array] = {"u": u, "y": y}
    for start in range(0, samples, BATCH):
        u[start : start + BATCH], y[start : start + BATCH] = rig.advance(min(BATCH, samples - start))
        if rig.dither is not None:
            if "dither" not in tables:
                tables["dither"] = np.full(u.shape, np.nan)
            tables["dither"][start : start + BATCH] = rig.dither
    return tables


def _write_npz(path: Path, plant: Plant, tables: dict[str, Any]) -> None:
    units = [plant.units.get(name, "") for name in plant.inputs + plant.outputs]
    with path.open("wb") as file:
        np.savez(file, **tables, dt=plant.dt, inputs=plant.inputs, outputs=plant.outputs, units=units)


def _write_csv(path: Path, plant: Plant, tables: dict[str, Any]) -> None:
    names = [*plant.inputs, *plant.outputs, *(dither_name(name) for name in plant.inputs if "dither" in tables)]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["t", *map(inert, names)])
        for k, parts in enumerate(zip(*tables.values(), strict=True)):
            writer.writerow([f"{k * plant.dt:.15g}", *np.concatenate(parts).tolist()])


_WRITERS = {".npz": _write_npz, ".csv": _write_csv}
