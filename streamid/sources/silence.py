"""Counts by the clock the rows that no counter can: where there is none, or it has gone right round."""

import math

from streamid.sources.numbering import Stretch

_LEAST_PAUSE = 0.25  # seconds; a busy system or a wireless link holds rows up for less
_CATCH_UP_SECONDS = 1.0


class SilenceWatch:
    """Holds the rows that follow a pause until it is plain whether the pause was a delay or a loss.

    After a delay the rows come in a rush, and are soon as prompt as before. After a loss they stay behind the clock
    by just the time that the lost rows took.
    """

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._held: list[Stretch] = []
        self._shift = self._shifted_at = 0  # rows that the clock has added, and the number before which it last did
        self._end = 0
        self._lateness = math.nan  # of the last row before the pause, from an arbitrary origin
        self._least, self._lap = math.inf, 1
        self._tolerance = self._patience = 0.0

    def take(self, stretch: Stretch, lap: int | None) -> list[Stretch]:
        """The stretches that are now in their places. Losses go unnoticed in multiples of `lap` rows; None is never."""
        ready = self.release() if stretch.restart or stretch.adrift else []
        if stretch.restart:
            self._shift, self._shifted_at, self._end, self._lateness = 0, 0, 0, math.nan
        if stretch.end <= self._end:
            if self._held:
                self._held.append(stretch)
                return []
            return [self._shifted(stretch)] if stretch.seq >= self._shifted_at else []
        lateness, self._end = stretch.arrived - stretch.end * self._dt, stretch.end
        if not self._held:
            length = len(stretch.table) * self._dt
            self._tolerance = max(_LEAST_PAUSE, 0.75 * min(length, _CATCH_UP_SECONDS), 0.5 * (lap or 0) * self._dt)
            if lap is None or not (stretch.adrift or lateness - self._lateness > self._tolerance):
                self._lateness = lateness
                return [*ready, self._shifted(stretch)]
            self._least, self._lap, self._patience = math.inf, lap, _CATCH_UP_SECONDS + min(length, _CATCH_UP_SECONDS)
        self._held.append(stretch)
        self._least = min(self._least, lateness)
        made_up = self._least - self._lateness <= (0 if self._held[0].adrift else self._tolerance / 2)
        return ready + (self.release() if made_up else self.tick(stretch.arrived))

    def tick(self, now: float) -> list[Stretch]:
        """The stretches that have waited long enough."""
        return self.release() if self._held and now - self._held[0].arrived > self._patience else []

    def release(self) -> list[Stretch]:
        """All that is held, after the gap that the clock shows."""
        held, self._held = self._held, []
        if held:
            behind, adrift = self._least - self._lateness, held[0].adrift
            lost = self._lap * round(behind / self._dt / self._lap) if adrift or behind > self._tolerance / 2 else 0
            if lost := max(lost, int(adrift)):
                self._shift, self._shifted_at = self._shift + lost, held[0].seq
            self._lateness = self._least
        return [self._shifted(stretch) for stretch in held if stretch.seq >= self._shifted_at]

    def _shifted(self, stretch: Stretch) -> Stretch:
        return stretch._replace(seq=stretch.seq + self._shift)
