"""The one path from a source's rows to a rig's messages."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from streamid import wire
from streamid.arrays import Array
from streamid.config.feed import FeedTable
from streamid.errors import DataError
from streamid.sources.arrivals import Arrival, Heading, Interruption, Remark, Rows, Unreadable
from streamid.sources.batching import Batcher
from streamid.sources.first_rows import FirstRows
from streamid.sources.numbering import Stretch
from streamid.sources.placing import Numberer
from streamid.sources.selection import ColumnChoice, Sides
from streamid.sources.stamps import StampJudge
from streamid.sources.tally import LevelMeter, Tally
from streamid.sources.timing import Timing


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
        self._settings, self._looks_only, self._paced = settings, send is None, paced
        self._batcher = Batcher(self._message, send or (lambda _: None), self.tally)
        self._first: Rows | None = None
        self._numberer: Numberer | None = None
        self._held, self._refused = FirstRows(), False
        self._notes: list[str] = []  # on the choice of columns, until the first rows have borne it out
        self._message_unit = 1.0  # seconds in a unit of a message's t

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
        else:
            self._held.add(arrival)

    def tick(self, now: float) -> None:
        """Do what is due. Call it after each read."""
        self.tally.now = now
        self._start_when_ready(now)
        self._batch(self.timing.tick(now))
        self._batcher.tick(now)

    def finish(self) -> None:
        """Send all that is held back."""
        if self._first is not None and self._numberer is None and not self._refused:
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
        if self._refused:
            self.misfits += len(rows.values)
            return
        self._held.add(rows)
        if choice.time is None:
            self._start_when_ready(rows.arrived)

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
        self.choice, self._first, self._notes = choice, rows, notes
        self.levels = LevelMeter(len(rows.headings))
        return choice

    def _start_when_ready(self, now: float) -> None:
        if self.choice is None or self._first is None or self._numberer is not None or self._refused:
            return
        sent = self._first.message
        if self.choice.time is not None or (sent is not None and sent.t is not None and self.timing.dt is None):
            ready = self._held.show_stamps(now, self.choice.time)
        else:  # a message says what its columns are, and so does a user who names the outputs of uncounted rows
            named = self._settings.outputs is not None and self.choice.counter is None
            ready = sent is not None or named or self._held.show_columns(now)
        if ready:
            self._start_numbering(self._first)

    def _start_numbering(self, first: Rows) -> None:
        assert self.choice is not None
        held, self._held, times = self._held, FirstRows(), None
        judge = StampJudge(held, self.timing, self._settings.time_unit, self.tally.say, paced=self._paced)
        try:
            if first.message is None:
                self._learn_columns(self.choice, held.table)
            for note in self._notes:
                self.tally.say(note)
            if (column := self.choice.time) is not None:
                times = judge.time_column(self.choice, column, self.sides.inputs + self.sides.outputs)
        except DataError as error:  # this rig's alone: those of other topics go on
            self.problem, self.misfits, self._refused = str(error), len(held.table), True
            self._tell_of(Unreadable(self.problem))
            return
        if column is None and first.message is not None and first.message.t is not None:
            self._message_unit = judge.message_unit()
        if not (self.timing.can_know_rate or self._looks_only):
            raise DataError("piped rows do not show their rate; give --rate HZ, or --time and --time-unit")
        self._numberer = numberer = Numberer(first, self.choice.counter, times)
        for arrival in held.arrivals:
            if isinstance(arrival, Rows):
                self._number(numberer, arrival)
            else:
                numberer.miss(arrival)

    def _learn_columns(self, choice: ColumnChoice, table: Array) -> None:
        choice.learn(table, notes := list[str]())
        try:
            self.sides, self._notes, self.problem = choice.sides(notes), notes, None
        except DataError:
            if not self._looks_only:
                raise

    def _number(self, numberer: Numberer, rows: Rows) -> None:
        assert self.choice is not None
        table = rows.values[:, [*self.sides.inputs, *self.sides.outputs, *self.sides.dither, self.choice.time or 0]]
        if self.choice.time is None:
            t = math.nan if rows.message is None or rows.message.t is None else rows.message.t * self._message_unit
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
