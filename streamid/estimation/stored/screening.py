"""Stored records less their bad readings."""

from dataclasses import replace

import numpy as np

from streamid.errors import DataError
from streamid.estimation.preprocess.spikes import find_impacts, find_spikes
from streamid.estimation.segments import Scaling, complete_rows
from streamid.estimation.stored.records import FEWEST_SAMPLES, Records
from streamid.kernels.screen import CLIPPED, SPIKE, STUCK, mark_faults

_CAUSES = {STUCK: "is stuck at times", CLIPPED: "is clipped at times", SPIKE: "has spikes"}


def screened(records: Records) -> Records:
    """The records with stuck and clipped readings and spikes left out, and a note on each channel that had any."""
    inputs, channels = len(records.inputs), records.inputs + records.outputs
    z = records.dataset(None).z
    marks = np.zeros(z.shape, np.int8)
    mark_faults(z, inputs, marks)
    # Leaving out the first swings after an impact would cut the response off from its cause.
    spared = (marks == CLIPPED) & find_impacts(z, inputs)[:, None]
    marks[spared] = 0
    marks[find_spikes(np.where(marks, np.nan, z), inputs)] = SPIKE
    counts = {cause: np.sum(marks == cause, axis=0) for cause in _CAUSES}
    notes = tuple(
        f"{name} {_CAUSES[cause]}; readings left out: {count[channel]}"
        for channel, name in enumerate(channels)
        for cause, count in counts.items()
        if count[channel]
    )
    notes += tuple(
        f"{channels[k]} clips just after an impact; widen its range" for k in np.flatnonzero(spared.any(axis=0))
    )
    if not notes:
        return records
    z[marks > 0] = np.nan
    if len(whole := z[complete_rows(z)]) < FEWEST_SAMPLES:
        raise DataError(f"too few samples are sound ({'; '.join(notes)}); leave out the faulty channel")
    tables = np.split(z, np.cumsum([len(table) + 1 for table in records.tables])[:-1])
    return replace(
        records,
        tables=(*(table[:-1] for table in tables[:-1]), tables[-1]),
        scaling=Scaling.of(whole, inputs),
        notes=notes,
    )
