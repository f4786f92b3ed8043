"""Stored records less their bad readings."""

from dataclasses import replace

import numpy as np

from streamid.errors import DataError
from streamid.estimation.preprocess.spikes import find_impacts, find_spikes
from streamid.estimation.segments import complete_rows
from streamid.estimation.stored.records import FEWEST_SAMPLES, Records, scaling_of
from streamid.kernels.screen import CLIPPED, SPIKE, STUCK, mark_faults

_READINGS = 2**20  # screened at a time
_CAUSES = {STUCK: "is stuck at times", CLIPPED: "is clipped at times", SPIKE: "has spikes"}


def screened(records: Records) -> Records:
    """Leave out stuck and clipped readings and spikes, in place, and note each channel that had any."""
    z, inputs, channels = records.z, len(records.inputs), records.inputs + records.outputs
    counts, clips = np.zeros((len(_CAUSES), len(channels)), int), np.zeros(len(channels), bool)
    for part in np.array_split(z, -(-z.size // _READINGS)):
        marks = np.zeros(part.shape, np.int8)
        mark_faults(part, inputs, marks)
        # Leaving out the first swings after an impact would cut the response off from its cause.
        spared = (marks == CLIPPED) & find_impacts(part, inputs)[:, None]
        marks[spared] = 0
        marks[find_spikes(np.where(marks, np.nan, part), inputs)] = SPIKE
        counts += [np.sum(marks == cause, axis=0) for cause in _CAUSES]
        part[marks > 0], clips = np.nan, clips | spared.any(axis=0)
    notes = tuple(
        f"{name} {cause}; readings left out: {count}"
        for name, own in zip(channels, counts.T, strict=True)
        for cause, count in zip(_CAUSES.values(), own, strict=True)
        if count
    )
    notes += tuple(f"{channels[k]} clips just after an impact; widen its range" for k in np.flatnonzero(clips))
    if not notes:
        return records
    if complete_rows(z).sum() < FEWEST_SAMPLES:
        raise DataError(f"too few samples are sound ({'; '.join(notes)}); leave out the faulty channel")
    return replace(records, scaling=scaling_of(z, inputs), notes=notes)
