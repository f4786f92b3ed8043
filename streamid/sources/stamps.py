"""What a source's stamps mean: their unit, and whether they tell when rows were taken or only when they came."""

import math
from collections.abc import Callable

import numpy as np

from streamid.formats.first_rows import late_stamps, may_be_bursts
from streamid.formats.names import SECONDS_IN, folded
from streamid.formats.recording import Hints
from streamid.formats.timeline import stamped
from streamid.sources.first_rows import FirstRows
from streamid.sources.rate import rate_from
from streamid.sources.selection import ColumnChoice
from streamid.sources.time_column import TimeColumn
from streamid.sources.timing import Timing

_PREFIX = 1000  # from one unit of time to the next
_SLACK = 3  # by which a backlog may make the first stamps outrun the clock


class StampJudge:
    """Judges the stamps of the `first` rows, and tells `timing` what they are good for."""

    def __init__(
        self, first: FirstRows, timing: Timing, time_unit: str | None, say: Callable[[str], None], *, paced: bool
    ) -> None:
        self._first, self._timing, self._time_unit, self._say, self._paced = first, timing, time_unit, say, paced

    def message_unit(self) -> float:
        """Seconds in a unit of the messages' `t`, which many a node fills with its milliseconds."""
        self._timing.use_stamps(1.0)
        if self._time_unit is not None:
            return SECONDS_IN[folded(self._time_unit)]
        return self._by_the_clock(1.0, None)

    def time_column(self, choice: ColumnChoice, column: int, signals: list[int]) -> TimeColumn | None:
        """What counts the rows by the stamps in `column`, if they can. Raises DataError if they have two readings."""
        head = self._first.table
        if (own := TimeColumn(head[:, column], head)).step is None:
            self._say(f"{choice.headings[column].name} does not advance steadily, so it is not used as the time")
            return None
        head = head[np.isfinite(head[:, column])]
        stamps, unit, dt = head[:, column], self._column_unit(choice, column), self._timing.dt
        steps, late = np.diff(stamps), None
        if may_be_bursts(steps if choice.counter is None else steps[np.diff(head[:, choice.counter]) == 1]):
            if choice.counter is not None and self._paced:
                return None  # the counter shows the gaps, and the arrivals the rate
            late = late_stamps(stamps, list(head[:, signals].T), dt / unit if unit and dt else None)
        if unit is not None and late is not None:
            self._timing.adopt(rate_from(late.step * unit, late.step_std * unit))
        elif unit is not None:
            self._timing.use_stamps(unit)
        return own if late is None else TimeColumn(stamps, head, late)

    def _column_unit(self, choice: ColumnChoice, column: int) -> float | None:
        heading, stamps, guesses = choice.headings[column], self._first.table[:, column], list[str]()
        if heading.role == "time":
            return 1.0
        hints = Hints(time_unit=self._time_unit)
        unit = stamped(stamps[np.isfinite(stamps)], heading.name, heading.unit, hints, guesses).unit
        if guesses and unit is not None and (checked := self._by_the_clock(unit, column)) != unit:
            return checked
        for guess in guesses:
            self._say(guess)
        return unit

    def _by_the_clock(self, unit: float, column: int | None) -> float:
        """The guessed `unit`, unless the arrivals show it to be out by thousands."""
        if not (self._paced and _SLACK < (pace := self._first.pace(column) * unit) < math.inf):
            return unit
        prefixes = round(math.log(pace, _PREFIX))
        if 1 <= prefixes <= 3 and 1 / _SLACK < pace / _PREFIX**prefixes < _SLACK:
            unit /= _PREFIX**prefixes
            self._say(f"by the clock, the stamps count in units of {unit:g} s; --time-unit changes that")
        else:
            self._say(
                f"the stamps run {pace:.0f} times as fast as the clock; unless this is a replay, give --time-unit"
            )
        return unit
