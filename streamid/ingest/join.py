"""Joins the inputs of one device to the outputs of another, on their time stamps."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.ingest.clock import RateWatch
from streamid.ingest.events import Events
from streamid.ingest.sequence import Placement, Sequencer

_WAIT_SECONDS, _WAIT_MESSAGES = 2.0, 3  # for the other device, whichever is longer
_STAMP_SECONDS, _STAMPS = 4.0, 16  # over which jitter is averaged; and enough of them for a first alignment
_SLIP = 0.75  # samples; more than half, so that clocks half a sample apart do not slip back and forth
_REVIEWS = 3  # in a row that call for a slip: a step in a shared clock reaches the two devices at different times
_NEVER_CAME = {
    "u": "only outputs (y) are coming; start the device that sends u under the same rig name, "
    "or set inputs = [] for this rig to follow it output-only",
    "y": "only inputs (u) are coming; start the device that sends y under the same rig name",
}


class Joined(NamedTuple):
    """Rows of inputs and outputs, as if from one sender."""

    rows: Array
    seq: int
    t: float
    run: str


class _Device:
    """One of the two senders."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self.sequencer = Sequencer(round(min(10 * _WAIT_SECONDS / dt, 1e6)))
        self.channels = self.end = self.batch = 0
        self.stamps: deque[tuple[int, float]] = deque(maxlen=512)  # seq, and the time of row 0 that it implies

    def note(self, place: Placement, rows: Array, t: float) -> None:
        """Take note of a message with new rows."""
        self.channels, self.end = rows.shape[1], place.seq + len(rows)
        self.batch = max(len(rows), self.batch - len(rows) // 8 - 1)
        self.stamps.append((place.seq, t - place.seq * self._dt))
        while len(self.stamps) > _WAIT_MESSAGES and (place.seq - self.stamps[0][0]) * self._dt > _STAMP_SECONDS:
            self.stamps.popleft()

    def origin(self) -> tuple[float, float]:
        """The time of row 0, and the stamps' scatter about it."""
        middle = median(origin for _, origin in self.stamps)
        return middle, median(abs(origin - middle) for _, origin in self.stamps)

    def is_timed(self) -> bool:
        """Whether more stamps would say little more."""
        return len(self.stamps) >= _STAMPS or (len(self.stamps) > 2 and self.origin()[1] < 1e-3 * self._dt)

    def settled(self) -> int:
        """The row before which no overtaken message is awaited."""
        end = self.end
        for start, stop in reversed(self.sequencer.gaps):
            if stop < self.end - _WAIT_MESSAGES * self.batch:
                break
            end = start
        return end


class Joiner:
    """The joined rows are numbered as the outputs are. Row ``k`` of the inputs belongs to ``k + shift``.

    Rows are matched by that one whole number rather than stamp by stamp, so jitter neither drops nor doubles any.
    """

    def __init__(self, dt: float, events: Events, clock: RateWatch) -> None:
        self._dt, self._events, self._clock = dt, events, clock
        self._u, self._y = _Device(dt), _Device(dt)
        self._shift: int | None = None
        self._next: int | None = None  # the first row not yet handed on
        self._origin, self._run = 0.0, 0
        self._unanswered = 0  # rows of inputs since the last outputs
        self._given_up = False  # whether rows have been handed on ahead of the outputs
        self._reviewed_at = self._objections = 0

    def channels(self) -> tuple[int | None, int | None]:
        """How many inputs and outputs have been seen."""
        return self._u.channels or None, self._y.channels or None

    def take_inputs(self, u: Array, seq: int | None, t: float | None, run: str | None) -> list[Joined]:
        """Take a message with inputs, and return the rows that are ready."""
        place = self._u.sequencer.place(u, seq, run)
        if place.restart:
            self._events.report("restart", "the sender of the inputs has restarted")
            self._u.stamps.clear()
            self._shift = None
        if place.old < len(u):
            self._u.note(place, u, place.seq * self._dt if t is None else t)
            self._unanswered += len(u) - place.old
        return self._release()

    def take_outputs(self, y: Array, seq: int | None, t: float | None, run: str | None) -> list[Joined]:
        """Take a message with outputs, and return the rows that are ready."""
        place = self._y.sequencer.place(y, seq, run)
        if place.old < len(y):
            if place.restart or (self._given_up and place.seq + len(y) <= (self._next or 0)):
                self._y.stamps.clear()
                self._clock.restart()
                self._shift, self._next, self._run = None, None, self._run + 1
            if t is not None:
                self._clock.take(place.seq, t)
            self._y.note(place, y, place.seq * self._dt if t is None else t)
            self._origin, self._unanswered, self._given_up = self._y.stamps[-1][1], 0, False
        return self._release()

    def flush(self) -> list[Joined]:
        """Both devices have paused: return all that both have sent."""
        return self._release(paused=True)

    def complain(self) -> None:
        """Tell if one of the devices has never been heard."""
        for side, device in (("u", self._u), ("y", self._y)):
            if not device.channels:
                self._events.begin("sensor", _NEVER_CAME[side])

    def _release(self, *, paused: bool = False) -> list[Joined]:
        u, y = self._u, self._y
        wait = max(math.ceil(_WAIT_SECONDS / self._dt), _WAIT_MESSAGES * max(u.batch, y.batch))
        if not (u.channels and y.channels):
            if u.sequencer.samples + y.sequencer.samples > wait:
                self.complain()
            return []
        if self._shift is None:
            waited = max(y.end - (y.stamps[0][0] if self._next is None else self._next), self._unanswered)
            if not (paused or waited > wait or (u.is_timed() and y.is_timed())):
                return []
            self._shift = round(self._offset()[0])
            self._review(wait)
        elif abs(y.end - self._reviewed_at) * self._dt >= 1:
            self._review(wait)
        shift = self._shift
        if self._next is None:
            both = max(y.sequencer.tape.start, u.sequencer.tape.start + shift)
            self._next = both if both <= y.end + wait else y.sequencer.tape.start
        stop = min(y.end, u.end + shift) if paused else min(y.settled(), u.settled() + shift)
        # Inputs move the stream on only by the rows that they bring, whatever their clock says.
        stop = max(stop, max(y.end, min(u.end + shift, y.end + self._unanswered)) - wait)
        if stop <= self._next:
            return []
        start, self._next, self._given_up = self._next, stop, stop > y.end
        return [self._joined(first, end, shift) for first, end in self._without_losses(start, stop, shift)]

    def _offset(self) -> tuple[float, float]:
        """The shift that the stamps call for, and their scatter, in samples."""
        (u_origin, u_scatter), (y_origin, y_scatter) = self._u.origin(), self._y.origin()
        return (u_origin - y_origin) / self._dt, (u_scatter + y_scatter) / self._dt

    def _review(self, wait: int) -> None:
        """Follow clocks that drift apart, and tell of ones that have nothing in common."""
        self._reviewed_at, shift = self._y.end, self._shift or 0
        offset, scatter = self._offset()
        self._objections = self._objections + 1 if abs(offset - shift) > _SLIP + scatter else 0
        if self._objections >= _REVIEWS:
            self._shift, self._objections = round(offset), 0
            self._events.report(
                "rate", f"the clocks of u and y have moved {self._shift - shift:+d} sample(s) apart; they are realigned"
            )
        ahead = self._u.end + shift - self._y.end
        if abs(ahead) <= wait:
            self._events.end("sensor", "both inputs and outputs are coming")
        elif not -wait < ahead < 10 * wait:
            self._events.begin(
                "sensor",
                f"the newest inputs are stamped {abs(ahead) * self._dt:.3g} s {'after' if ahead > 0 else 'before'} the "
                "newest outputs; check that both devices are sending, and that they take t from the same clock",
            )

    def _without_losses(self, start: int, stop: int, shift: int) -> list[tuple[int, int]]:
        """The stretches that neither device has skipped: a lost message is a gap, not a failing sensor."""
        gaps = [gap for gap in self._y.sequencer.gaps if gap[1] > start]
        gaps += [(first + shift, end + shift) for first, end in self._u.sequencer.gaps if end + shift > start]
        stretches = []
        for first, end in [*sorted(gaps), (stop, stop)]:
            if start < min(first, stop):
                stretches.append((start, min(first, stop)))
            start = max(start, end)
        return stretches

    def _joined(self, start: int, stop: int, shift: int) -> Joined:
        u = self._u.sequencer.tape.read(start - shift, stop - shift, self._u.channels)
        y = self._y.sequencer.tape.read(start, stop, self._y.channels)
        return Joined(np.concatenate((u, y), axis=1), start, self._origin + start * self._dt, str(self._run))
