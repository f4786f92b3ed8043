"""Stored records less their bad readings."""

from dataclasses import replace

import numpy as np

from streamid.analysis.segments import Scaling, complete_rows
from streamid.errors import DataError
from streamid.identification.records import FEWEST_SAMPLES, Records
from streamid.identification.spikes import find_spikes
from streamid.kernels.screen import CLIPPED, SPIKE, STUCK, mark_faults

_CAUSES = {STUCK: "stuck", CLIPPED: "clipped", SPIKE: "spikes"}


def screened(records: Records) -> Records:
    """The records with stuck and clipped readings and spikes left out, and a note on each channel that had any."""
    inputs, channels = len(records.inputs), records.inputs + records.outputs
    z = np.concatenate([part for table in records.tables for part in (table, np.full((1, len(channels)), np.nan))])
    marks = np.zeros(z.shape, np.int8)
    mark_faults(z, inputs, marks)
    marks[find_spikes(np.where(marks, np.nan, z), inputs)] = SPIKE
    counts = {cause: np.sum(marks == cause, axis=0) for cause in _CAUSES}
    notes = tuple(
        f"{name}: {count[channel]} readings were left out as {_CAUSES[cause]}"
        for channel, name in enumerate(channels)
        for cause, count in counts.items()
        if count[channel]
    )
    if not notes:
        return records
    z[marks > 0] = np.nan
    if len(whole := z[complete_rows(z)]) < FEWEST_SAMPLES:
        raise DataError(f"too few samples are sound ({'; '.join(notes)}); leave out the faulty channel")
    tables = np.split(z, np.cumsum([len(table) + 1 for table in records.tables])[:-1])
    return replace(
        records, tables=tuple(table[:-1] for table in tables), scaling=Scaling.of(whole, inputs), notes=notes
    )
