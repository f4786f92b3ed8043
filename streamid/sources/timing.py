"""A stream's rate, given or measured, and what the clock then says of its losses."""

import math

from streamid.errors import DataError
from streamid.sources.numbering import Stretch
from streamid.sources.rate import MeasuredRate, RateMeter
from streamid.sources.silence import SilenceWatch
from streamid.sources.tally import Tally

_LOOK_SECONDS = 0.5  # between two measurements while the rows wait for one
_LEAST_SECONDS, _MOST_SECONDS = 2.0, 10.0  # of measuring; after the most, a rough rate is better than none
_REVIEW_SECONDS = 10.0
_MISMATCH = 0.005  # of the rate in use, beyond which the measured one is told
_MOST_WAITING = 2**20  # rows


class Timing:
    """Holds numbered rows until their rate is known, and goes on measuring it afterwards.

    Attributes
    ----------
    dt : float or None
        Seconds per sample, once known. It never changes, since a rig's cannot.
    error : float or None
        By how much `dt` may be off, if it was measured.
    waiting : int
        Rows held until then.
    """

    def __init__(self, rate: float | None, tally: Tally, *, paced: bool) -> None:
        self.dt = None if rate is None else 1 / rate
        self.error: float | None = None
        self._tally, self._paced, self._given = tally, paced, rate is not None
        self._meter = RateMeter()
        self._watch: SilenceWatch | None = None
        self._unit: float | None = None
        self._held: list[tuple[Stretch, int | None]] = []
        self.waiting = self._end = 0
        self._began = self._looked = math.nan
        self._complained = False

    @property
    def can_know_rate(self) -> bool:
        return self.dt is not None or self._paced or self._unit is not None

    def declare(self, dt: float | None) -> None:
        """Take the sender's own `dt`, unless the user gave a rate. Raises DataError if it has changed."""
        if dt is None or self._given:
            return
        if self.dt is None:
            self.dt = dt
        elif abs(dt / self.dt - 1) > 1e-6:
            raise DataError(f"dt is {dt:g} s, but this rig's is {self.dt:g} s; send another rate as another rig")

    def use_stamps(self, unit: float) -> None:
        """Measure by the last column of each table, in `unit` seconds, rather than by the times of arrival."""
        self._unit = unit

    def adopt(self, rate: MeasuredRate) -> None:
        """Take a rate that was fitted to the first rows' stamps, unless one is known."""
        if self.dt is None:
            self.dt, self.error = rate.dt, rate.error
            self._tally.say(f"the rate is {1 / rate.dt:.6g} Hz, fitted to stamps that come in bursts; --rate sets it")

    def measured(self) -> MeasuredRate | None:
        """The rate at which the rows have come so far."""
        return self._meter.measure()

    def take(self, stretch: Stretch, lap: int | None) -> list[Stretch]:
        """The stretches that are ready to send. `lap` is as for a SilenceWatch."""
        if stretch.restart or stretch.adrift:
            self._meter.interrupt()
        if stretch.restart or stretch.end > self._end:
            self._note(stretch)
        self._held.append((stretch, lap if self._paced else None))
        self.waiting += len(stretch.table)
        while self.dt is None and self.waiting > _MOST_WAITING:
            self.waiting -= len(dropped := self._held.pop(0)[0].table)
            self._tally.lost += len(dropped)
        return self._released()

    def tick(self, now: float) -> list[Stretch]:
        """The stretches that have become ready with time."""
        if now - self._looked >= (_LOOK_SECONDS if self.dt is None else _REVIEW_SECONDS):
            self._looked = now
            if self.dt is not None:
                self._review(self.dt)
            elif self._unit is not None or now - self._began >= _LEAST_SECONDS:
                self._settle(hurried=now - self._began >= _MOST_SECONDS)
        return self._released() + ([] if self._watch is None else self._watch.tick(now))

    def finish(self) -> list[Stretch]:
        """All that is held, if it has any rate at all."""
        if self.dt is None and self._held:
            self._settle(hurried=True)
        return self._released() + ([] if self._watch is None else self._watch.release())

    def _note(self, stretch: Stretch) -> None:
        self._end = stretch.end
        if math.isnan(self._began):
            self._began = self._looked = stretch.arrived
        if self._unit is not None:
            every = 1 if self.dt is None else len(stretch.table)
            for row in range(0, len(stretch.table), every):
                self._meter.note(stretch.table[row, -1] * self._unit, stretch.seq + row)
        elif self._paced:
            self._meter.note(stretch.arrived, stretch.end)

    def _released(self) -> list[Stretch]:
        if self.dt is None:
            return []
        watch = self._watch = self._watch or SilenceWatch(self.dt)
        waiting, self._held, self.waiting = self._held, [], 0
        return [ready for stretch, lap in waiting for ready in watch.take(stretch, lap)]

    def _settle(self, *, hurried: bool) -> None:
        rate = self.measured()
        if rate is not None and (rate.is_precise or hurried):
            self.dt, self.error = rate.dt, rate.error
            by = "as the rows arrive" if self._unit is None else "by their time stamps"
            self._tally.say(f"the rate is {1 / rate.dt:.6g} Hz, measured {by}; --rate sets it")
        elif hurried and not self._complained:
            self._complained = True
            self._tally.say("the rows are too few or too uneven to show their rate, and wait for it; give --rate HZ")

    def _review(self, dt: float) -> None:
        rate = None if self._complained else self.measured()
        if rate is not None and abs(rate.dt - dt) > _MISMATCH * dt + rate.error:
            self._complained = True
            self._tally.say(
                f"the rows come at {1 / rate.dt:.5g} Hz, not {1 / dt:.5g} Hz; unless they are being replayed or lost, "
                f"frequencies are off by {100 * (rate.dt / dt - 1):+.1f} %: correct the rate"
            )
