"""The one path from a source's rows to a rig's messages."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from streamid import wire
from streamid.arrays import Array
from streamid.config.feed import FeedTable
from streamid.errors import DataError
from streamid.formats.recording import Hints
from streamid.formats.timeline import stamped
from streamid.sources.arrivals import Arrival, Heading, Interruption, Remark, Rows, Unreadable
from streamid.sources.batching import Batcher
from streamid.sources.numbering import Stretch
from streamid.sources.placing import Numberer
from streamid.sources.selection import ColumnChoice, Sides
from streamid.sources.tally import LevelMeter, Tally
from streamid.sources.time_column import TimeColumn
from streamid.sources.timing import Timing

_ROWS_FOR_STAMPS = 200  # enough to see how they are rounded
_SECONDS_FOR_STAMPS = 2.0  # after which a slow source makes do with the least rows
_SECONDS_FOR_TICKS = 0.3  # in which a coarse clock ticks often enough, however fast the rows come
_LEAST_ROWS = 20


class RigStream:
    """Chooses columns, numbers the rows, finds their rate, and hands messages to `send`.

    Without `send` the rows are only looked at, and need not have been given their roles. `paced` says that rows
    arrive when they are taken, so that the clock tells their rate and their losses.

    Attributes
    ----------
    problem : str or None
        Why no row has been taken yet, if the settings do not fit them.
    """

    def __init__(
        self,
        rig: str,
        settings: FeedTable,
        send: Callable[[wire.Samples], None] | None,
        say: Callable[[str], None],
        *,
        paced: bool = True,
    ) -> None:
        self.rig, self.tally = rig, Tally(say)
        self.choice: ColumnChoice | None = None
        self.sides = Sides([], [], [])
        self.levels = LevelMeter(0)
        self.timing = Timing(settings.rate, self.tally, paced=paced)
        self.problem: str | None = None
        self.misfits = 0  # rows, while there is a problem
        self._settings, self._looks_only = settings, send is None
        self._batcher = Batcher(self._message, send or (lambda _: None), self.tally)
        self._first: Rows | None = None
        self._numberer: Numberer | None = None
        self._waiting: list[Rows | Unreadable | Interruption] = []  # for enough rows to judge a time column by

    def take(self, arrival: Arrival) -> None:
        if isinstance(arrival, Remark):
            self.tally.tell("remark", arrival.text)
        elif isinstance(arrival, Rows):
            self._take_rows(arrival)
        else:
            self._tell_of(arrival)
            self.miss(arrival)

    def miss(self, arrival: Unreadable | Interruption) -> None:
        """Take note of rows that did not come, without telling of it."""
        if self._numberer is not None:
            self._numberer.miss(arrival)
        elif self._waiting:
            self._waiting.append(arrival)

    def tick(self, now: float) -> None:
        """Do what is due. Call it after each read."""
        self.tally.now = now
        if self._first is not None and self._numberer is None and self._has_stamps_enough(self._first, now):
            self._start_numbering(self._first)
        self._batch(self.timing.tick(now))
        self._batcher.tick(now)

    def finish(self) -> None:
        """Send all that is held back."""
        if self._first is not None and self._numberer is None:
            self._start_numbering(self._first)
        if self._numberer is not None:
            self._time(self._numberer, self._numberer.finish())
        self._batch(self.timing.finish())
        self._batcher.flush()

    def _take_rows(self, rows: Rows) -> None:
        try:
            choice = self._choice_for(rows)
            self.timing.declare(rows.dt)
        except DataError as error:
            self.take(Unreadable(str(error), len(rows.values) if _are_samples(rows) else 0))
            return
        with np.errstate(over="ignore", invalid="ignore"):
            rows = rows._replace(values=rows.values * choice.scale)
        self.levels.take(rows.values)
        if self._numberer is not None:
            self._number(self._numberer, rows)
            return
        self._waiting.append(rows)
        if choice.time is None:
            self._start_numbering(rows)

    def _choice_for(self, rows: Rows) -> ColumnChoice:
        if self.choice is None or self._first is None:
            return self._choose(rows)
        if rows.headings != (usual := self._first.headings):
            raise DataError(
                f"rows with {_described(rows.headings)} have come in place of {_described(usual)}; "
                "send other channels as another rig"
            )
        return self.choice

    def _choose(self, rows: Rows) -> ColumnChoice:
        choice, notes = None, list[str]()
        try:
            choice = ColumnChoice(rows.headings, self._settings)
            self.sides, self.problem = choice.sides(notes, as_sent=rows.message is not None), None
        except DataError as error:
            self.problem, self.misfits = str(error), self.misfits + len(rows.values)
            if choice is None or not self._looks_only:
                raise
            self.sides, notes = Sides([], list(range(len(rows.headings))), []), []
        self.choice, self._first = choice, rows
        self.levels = LevelMeter(len(rows.headings))
        for note in notes:
            self.tally.say(note)
        return choice

    def _has_stamps_enough(self, first: Rows, now: float) -> bool:
        count = sum(len(each.values) for each in self._waiting if isinstance(each, Rows))
        wait = _SECONDS_FOR_STAMPS if count < _ROWS_FOR_STAMPS else _SECONDS_FOR_TICKS
        return count >= _LEAST_ROWS and now - first.arrived >= wait

    def _start_numbering(self, first: Rows) -> None:
        assert self.choice is not None
        waiting, self._waiting, times = self._waiting, [], None
        if (column := self.choice.time) is not None:
            head = np.concatenate([each.values for each in waiting if isinstance(each, Rows)])
            times = self._time_column(head, column, self.choice.headings[column])
        elif first.message is not None and first.message.t is not None:
            self.timing.use_stamps(1.0)
        if not (self.timing.can_know_rate or self._looks_only):
            raise DataError("piped rows do not show their rate; give --rate HZ, or --time and --time-unit")
        self._numberer = numberer = Numberer(first, self.choice.counter, times)
        for arrival in waiting:
            if isinstance(arrival, Rows):
                self._number(numberer, arrival)
            else:
                numberer.miss(arrival)

    def _time_column(self, head: Array, column: int, heading: Heading) -> TimeColumn | None:
        times, notes = TimeColumn(head[:, column], head), list[str]()
        if times.step is None:
            self.tally.say(f"{heading.name} does not advance steadily, so it is not used as the time")
            return None
        stamps, hints = head[np.isfinite(head[:, column]), column], Hints(time_unit=self._settings.time_unit)
        unit = 1.0 if heading.role == "time" else stamped(stamps, heading.name, heading.unit, hints, notes).unit
        if unit is not None:
            self.timing.use_stamps(unit)
        for note in notes:
            self.tally.say(note)
        return times

    def _number(self, numberer: Numberer, rows: Rows) -> None:
        assert self.choice is not None
        table = rows.values[:, [*self.sides.inputs, *self.sides.outputs, *self.sides.dither, self.choice.time or 0]]
        if self.choice.time is None:
            t = math.nan if rows.message is None or rows.message.t is None else rows.message.t
            stated = self.timing.dt if self.timing.error is None else None  # a measured one would measure itself
            table[:, -1] = t + np.arange(len(table)) * (stated or math.nan)
            table[0, -1] = t
        self._time(numberer, numberer.take(rows, table, self.timing.dt))

    def _time(self, numberer: Numberer, numbered: Iterable[Stretch | Unreadable]) -> None:
        for each in numbered:
            if isinstance(each, Unreadable):
                self._tell_of(each)
            else:
                self._batch(self.timing.take(each, numberer.lap))
        self.tally.repeats = numberer.repeats

    def _batch(self, stretches: list[Stretch]) -> None:
        for stretch in stretches:
            self._batcher.take(stretch)

    def _tell_of(self, arrival: Unreadable | Interruption) -> None:
        if isinstance(arrival, Unreadable):
            self.tally.unreadable += 1
        self.tally.tell(type(arrival).__name__, arrival.cause)

    def _message(self, table: Array) -> wire.Samples:
        assert self.choice is not None
        assert self._first is not None
        inputs, outputs = ([self.choice.headings[at] for at in side] for side in self.sides[:2])
        u, y, dither = np.hsplit(table[:, :-1], [len(inputs), len(inputs) + len(outputs)])
        sent = self._first.message
        # Outputs alone are a whole rig, unless their sender leaves the inputs to another device.
        may_be_half = sent is not None and sent.inputs != [] and self._settings.inputs is None
        return wire.Samples(
            u if inputs else None,
            y if outputs else None,
            self.timing.dt,
            t=wire.number(table[0, -1]) if sent is not None else None,
            inputs=[each.name for each in inputs] or (None if may_be_half else []),
            outputs=[each.name for each in outputs] or None,
            units={each.name: each.unit for each in inputs + outputs if each.unit} or None,
            dither=dither if np.isfinite(dither).any() else None,
            dt_error=self.timing.error,
        )


def _are_samples(rows: Rows) -> bool:
    """Whether rows that do not fit were meant as samples. Those with other keys are more likely a node's status."""
    return rows.message is not None or not any(heading.name for heading in rows.headings)


def _described(headings: tuple[Heading, ...]) -> str:
    names = ", ".join(heading.name for heading in headings if heading.name and heading.role != "dither")
    return f"the columns {names:.80}" if names else f"{len(headings)} column(s)"
