"""Holds a sender's time stamps against its declared rate."""

import math
from collections import deque

import numpy as np

from streamid.arrays import Array
from streamid.ingest.events import Events

_CHUNK_SECONDS = 1.0
_SPANS = (16, 64, 256)  # chunks judged together: the longer spans see through coarser stamps
_JUDGED_EVERY = 4  # chunks
_TOLERANCE = 1e-3  # ten times the error of a poor crystal
_COARSEST_TICK = 0.016  # seconds, of an operating system's clock


class RateWatch:
    """Raises `rate` while the stamps run steadily away from ``seq * dt``.

    Delays only ever add to a stamp, so each chunk is represented by its least offset. A wrong rate tilts every
    stretch of that envelope alike, whereas a step of the clock tilts only the few stretches that span it.
    """

    def __init__(self, dt: float, events: Events) -> None:
        self._dt, self._events = dt, events
        self._envelope: deque[tuple[float, float, float]] = deque(maxlen=_SPANS[-1])  # time, offset, resolution
        self.restart()

    def restart(self) -> None:
        """The stamps to come do not follow from the last."""
        self._envelope.clear()
        self._chunks = 0
        self._opened = self._last = (math.nan, math.nan)
        self._least, self._least_at, self._resolution, self._advance = math.inf, 0.0, 0.0, 0.0

    def take(self, seq: int, t: float) -> None:
        """Note the stamp of a message that is newer than all before."""
        time = seq * self._dt
        period, advance = time - self._last[0], t - self._last[1]
        self._last = time, t
        if math.isnan(period):
            self._opened = self._last
        elif time - self._opened[0] >= _CHUNK_SECONDS and abs(t - self._opened[1]) >= _CHUNK_SECONDS:
            self._envelope.append((self._least_at, self._least, self._resolution))
            self._opened, self._least, self._resolution = self._last, math.inf, min(period, _COARSEST_TICK)
            self._chunks += 1
            if self._chunks % _JUDGED_EVERY == 0:
                self._judge()
        # Treads and bursts show as uneven or whole-second advances, and can end anywhere between two messages.
        uneven = period if advance % 1 == 0 else min(abs(advance - self._advance), period)
        self._advance = advance
        if uneven > self._resolution:
            self._resolution = uneven
        if t - time < self._least:
            self._least, self._least_at = t - time, time

    def _judge(self) -> None:
        if len(self._envelope) < _SPANS[0]:
            return
        envelope, declared = np.array(self._envelope), 1 / self._dt
        for span in _SPANS:
            if span > len(envelope):
                return
            slope = _steady_slope(envelope[-span:])
            if slope is None or slope <= -1:
                continue
            if abs(slope) > _TOLERANCE:
                self._events.begin(
                    "rate",
                    f"the time stamps show {declared / (1 + slope):.5g} Hz, not the declared {declared:.5g} Hz; "
                    f"if they are right, frequencies are off by {100 * slope:+.2f} %: correct dt",
                )
            elif abs(slope) < _TOLERANCE / 2:
                self._events.end("rate", "the time stamps agree with the declared rate again")
            return


def _steady_slope(envelope: Array) -> float | None:
    """Seconds of offset gained per second, or None if these stamps cannot tell."""
    time, offset, resolution = envelope.T
    lag, length = len(time) // 5, time[-1] - time[0]
    slopes = (offset[lag:] - offset[:-lag]) / (time[lag:] - time[:-lag])
    slope, blur = float(np.median(slopes)), 1.5 * np.quantile(resolution, 0.75) / length
    if max(abs(slope), blur, float(np.median(abs(slopes - slope)))) < _TOLERANCE / 2:
        return slope
    agreeing = np.mean(abs(slopes - slope) < abs(slope) / 2)
    # A coarse clock beats against the messages in a sawtooth, which has a slope but gets nowhere.
    gets_there = (offset[-1] - offset[0]) / length * slope > slope**2 / 2
    return slope if agreeing >= 0.75 and abs(slope) > blur and gets_there else None
