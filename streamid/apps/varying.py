"""Several files as repeated experiments on one time-varying plant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from streamid.apps.identify import Campaign
from streamid.arrays import Array
from streamid.errors import DataError
from streamid.estimation.papers.time_varying import identify_varying
from streamid.formats import Record
from streamid.model.varying import VaryingModel

Files = Sequence[tuple[Path, Record]]


@dataclass(frozen=True)
class Experiments:
    """Runs of one length, as runs x samples x channels."""

    campaign: Campaign
    u: Array
    y: Array
    free: Array | None
    notes: list[str]

    @classmethod
    def of(cls, forced: Files, free: Files) -> "Experiments":
        """Join what was read from each file, cut to the shortest."""
        campaign, (first_path, first) = Campaign.of(forced), forced[0]
        if campaign.u is None:
            raise DataError("a time-varying model needs measured inputs; name them with --inputs")
        sources: dict[str, list[Path]] = {}
        for path, record in [*forced, *free]:
            if (np.diff(record.seq) != 1).any():
                raise DataError(f"{path} has a long gap or starts again; give one unbroken experiment in each file")
            for note in record.notes:
                sources.setdefault(note, []).append(path)
        notes = [f"{paths[0]}{f' and {len(paths) - 1} more' if paths[1:] else ''}: {n}" for n, paths in sources.items()]
        if len(lengths := {len(run) for run in campaign.y}) > 1:
            notes.append(f"the runs have {min(lengths)} to {max(lengths)} samples, and are cut to the shortest")
        # Joined to a forced run's outputs, the decays are checked for the same rate, channels and units.
        decays = Campaign.of([(first_path, replace(first, u=None, inputs=())), *free]).y[1:]
        return cls(campaign, _stacked(campaign.u), _stacked(campaign.y), _stacked(decays) if decays else None, notes)

    def identify(self, order: int, horizon: int | Sequence[int] | None) -> VaryingModel:
        """`streamid.identify_varying` on these runs."""
        dt, inputs, outputs = self.campaign.dt, self.campaign.inputs, self.campaign.outputs
        return identify_varying(
            self.u, self.y, dt, order=order, horizon=horizon, free_decay=self.free, inputs=inputs, outputs=outputs
        )

    def summary(self, model: VaryingModel) -> Iterator[str]:
        """Lines that let a reader judge the order and the fit."""
        yield f"{model.order} states, {model.steps} steps of {model.dt:g} s, from {len(self.u)} experiments"
        if len(whole := np.flatnonzero(model.orders == model.order)):
            yield f"All states show from step {whole[0]} to step {whole[-1]}"
        values = np.median(model.singular_values, axis=0)[: model.order + 4]
        yield "Hankel singular values, median over the steps: " + " ".join(f"{value:.3g}" for value in values)
        yield "Simulation error on these runs, as a share of each output's RMS:"
        for name, error in zip(model.outputs, model.relative_error(self.u, self.y), strict=True):
            yield f"  {name}: {100 * error:.3g} %"


def _stacked(runs: list[Array]) -> Array:
    samples = min(map(len, runs))
    return np.array([run[:samples] for run in runs])
