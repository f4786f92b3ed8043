"""What the first rows of a stream say of its time stamps, by the rules that hold for a file's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.formats.arrivals import LONG
from streamid.formats.recording import Channel, Clock
from streamid.formats.timeline import timeline

ROWS_FOR_BURSTS = 2000  # enough for the signals to show whether they run on across long steps
_MOST_PAUSED = 0.1  # of the time; with less in long steps, they are taken for gaps at once


class LateStamps(NamedTuple):
    """Of rows that are stamped as they arrive. All in the stamps' unit."""

    step: float
    step_std: float
    longest: float  # a step beyond this is a gap


def may_be_bursts(steps: Array) -> bool:
    """Whether long steps take so much of the time that the rate hangs on what they are."""
    if not (steps := steps[steps > 0]).size:
        return False
    usual = np.median(steps)
    return bool(np.sum(steps[steps > LONG * usual] - usual) > _MOST_PAUSED * steps.sum())


def late_stamps(stamps: Array, signals: Sequence[Array], period: float | None) -> LateStamps | None:
    """None if the stamps are the samples' own, and a DataError if that cannot be told. `period` is in their unit."""
    clock = Clock(stamps=stamps)
    channels = [Channel(number, "", values, clock) for number, values in enumerate(signals, 1)]
    line = timeline(channels, period and 1 / period)
    if not line.late or line.dt is None:
        return None
    return LateStamps(line.dt, line.dt_std, 1.5 * float(np.diff(stamps)[np.diff(line.seq) == 1].max()))
