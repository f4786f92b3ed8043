"""Several files as records of one plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from streamid.apps.report.page import report_page
from streamid.arrays import Array
from streamid.errors import DataError
from streamid.estimation.identify import identify
from streamid.estimation.stored.records import Records
from streamid.formats import Record
from streamid.model import Model
from streamid.model.model import used_outputs

_SAME_RATE = 1e-3  # rounded time stamps make the rates of like files differ a little


@dataclass(frozen=True)
class Campaign:
    """Records with one rate and the same channels, in the order of the first."""

    title: str
    u: list[Array] | None
    y: list[Array]
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    units: dict[str, str]
    dither: list[Array] | None  # NaN for a record that has none, if another has
    dt_std: float = 0.0
    u_before: Sequence[float] | None = None

    @classmethod
    def of(cls, files: Sequence[tuple[Path, Record]], u_before: Sequence[float] | None = None) -> "Campaign":
        """Join what was read from each file, or say how two of them differ."""
        (first_path, first), u, y, dither = files[0], [], [], []
        units: dict[str, str] = {}
        for path, record in files:
            if not math.isclose(record.dt, first.dt, rel_tol=_SAME_RATE):
                raise DataError(
                    f"{path} is sampled at {1 / record.dt:.6g} Hz and {first_path} at {1 / first.dt:.6g} Hz;"
                    " identify them apart, or resample one"
                )
            inputs = _columns(record.inputs, first.inputs, "inputs", path, first_path)
            outputs = _columns(record.outputs, first.outputs, "outputs", path, first_path)
            own = [record.inputs[at] for at in inputs] + [record.outputs[at] for at in outputs]
            for name, spelling in zip([*first.inputs, *first.outputs], own, strict=True):
                if (unit := record.units.get(spelling)) and units.setdefault(name, unit) != unit:
                    raise DataError(f"{name} is in {unit} in {path} but in {units[name]} before it; convert one file")
            if record.u is not None:
                u.append(record.u[:, inputs])
                dither.append(np.full(u[-1].shape, np.nan) if record.dither is None else record.dither[:, inputs])
            y.append(record.y[:, outputs])
        title = first_path.name + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        dithered = any(record.dither is not None for _, record in files)
        names = first.inputs, first.outputs
        return cls(title, u or None, y, first.dt, *names, units, dither if dithered else None, first.dt_std, u_before)

    def identify(self, **options: Any) -> Model:
        """`streamid.identify` on these records. What the file leaves open about the rate widens the error bars."""
        model = identify(
            self.u,
            self.y,
            self.dt,
            inputs=self.inputs,
            outputs=self.outputs,
            dither=self.dither,
            u_before=self.u_before,
            **options,
        )
        modes = [
            replace(mode, frequency_std=math.hypot(mode.frequency_std, mode.frequency * self.dt_std / self.dt))
            if mode.frequency_std is not None
            else mode
            for mode in model.modes
        ]
        return replace(model, modes=tuple(modes))

    def report(self, model: Model, notes: Sequence[str]) -> str:
        """The page that shows `model` against these records."""
        used = used_outputs(model)
        records = Records.of(
            self.u, [y[:, used] for y in self.y], self.dt, self.inputs, [*compress(self.outputs, used)], self.u_before
        )
        return report_page(model, records, self.title, self.units, notes, self.dither)


def _columns(names: Sequence[str], wanted: Sequence[str], side: str, path: Path, first_path: Path) -> list[int]:
    """Where each wanted channel is among `names`."""
    have, want = ([name.casefold() for name in each] for each in (names, wanted))
    if have == want:
        return list(range(len(want)))
    if sorted(have) == sorted(set(want)):
        return [have.index(name) for name in want]
    raise DataError(
        f"the {side} of {path} are {', '.join(names) or 'none'}, and those of {first_path} are"
        f" {', '.join(wanted) or 'none'}; pick channels that both have with --{side}, or rename them alike"
    )
