"""From a message to rows in their place. A message passes every check before it changes anything."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, sample_table
from streamid.errors import DataError
from streamid.ingest.clock import RateWatch
from streamid.ingest.events import Events
from streamid.ingest.join import Joined, Joiner
from streamid.ingest.names import NameWatch
from streamid.ingest.sequence import Placement, Sequencer

_LARGEST_READING = 1e100  # beyond this a square overflows, and no instrument is the source

Names = Sequence[str] | None


class Channels(NamedTuple):
    """How many inputs and outputs a rig has, as far as is known, and their names as the sender gave them."""

    counts: tuple[int | None, int | None] = None, None
    inputs: Names = None
    outputs: Names = None


class Stamp(NamedTuple):
    seq: int | None
    t: float | None
    run: str | None


class Placed(NamedTuple):
    """Rows of inputs, dither and outputs, where they belong, and the time of the first."""

    rows: Array
    place: Placement
    t: float


class Intake:
    """`admit` is shown the channels as they become known, and may refuse them by raising."""

    def __init__(self, dt: float, events: Events, admit: Callable[[Channels], None]) -> None:
        self._dt, self._events, self._admit = dt, events, admit
        self._clock, self._channels = RateWatch(dt, events), Channels()
        self._names = NameWatch(events)
        self._joiner: Joiner | None = None  # if inputs and outputs come from separate devices
        self.sequencer = Sequencer()

    def take(
        self,
        u: ArrayLike | None,
        y: ArrayLike | None,
        dither: ArrayLike | None,
        stamp: Stamp,
        inputs: Names,
        outputs: Names,
    ) -> list[Placed]:
        """The rows that this message makes ready. `inputs` is empty for a rig that is followed output-only."""
        known = self._channels.counts
        no_inputs = known[0] == 0 or (known[1] is None and inputs is not None and len(inputs) == 0)
        whole = self._joiner is None and y is not None and (u is not None or no_inputs)
        self._check_kind(u, y, whole=whole)
        stamp = Stamp(*_checked_stamp(stamp.seq, stamp.t), stamp.run)
        right = None if y is None else _checked_table(y, "y", known[1])
        left = (
            _checked_table(u, "u", known[0]) if u is not None else right[:, :0] if whole and right is not None else None
        )
        if left is not None and right is not None and len(left) != len(right):
            raise DataError(f"u has {len(left)} samples and y has {len(right)}; give one row of each per sample")
        sides = [left, _checked_dither(dither, left), right]
        rows = np.concatenate([side for side in sides if side is not None], axis=1)
        if not len(rows) or not (whole or rows.size):
            return []
        named = {"inputs": None if u is None else inputs, "outputs": None if y is None else outputs}
        self._names.check(named)
        if None in known:
            self._note_channels(left, right, inputs, outputs)
        self._names.take(named)
        rows[abs(rows) > _LARGEST_READING] = np.nan
        if not whole:
            self._joiner = self._joiner or Joiner(self._dt, self._events, self._clock)
            return self._placed((self._joiner.take_outputs if u is None else self._joiner.take_inputs)(rows, *stamp))
        place = self.sequencer.place(rows, stamp.seq, stamp.run)
        if place.restart:
            self._clock.restart()
        if stamp.t is not None and place.old < len(rows):
            self._clock.take(place.seq, stamp.t)
        return [Placed(rows, place, place.seq * self._dt if stamp.t is None else stamp.t)]

    @property
    def is_joining(self) -> bool:
        """Whether inputs and outputs come from separate devices."""
        return self._joiner is not None

    def flush(self, *, complain: bool) -> list[Placed]:
        """The stream has paused: the rows that were waiting for another device."""
        if self._joiner is None:
            return []
        if complain:
            self._joiner.complain()
        return self._placed(self._joiner.flush())

    def _placed(self, batches: list[Joined]) -> list[Placed]:
        return [Placed(rows, self.sequencer.place(rows, seq, run), t) for rows, seq, t, run in batches]

    def _check_kind(self, u: ArrayLike | None, y: ArrayLike | None, *, whole: bool) -> None:
        if u is None and y is None:
            raise DataError("there are no readings; give u, y or both")
        if not whole and self._joiner is None and None not in self._channels.counts:
            raise DataError(
                f"{'u' if u is None else 'y'} is missing, but this rig began with all its channels in each message; "
                "send nil for missing readings, or send separate streams under another rig name"
            )
        if not whole and u is not None and y is not None:
            raise DataError("this rig began with u and y in separate messages; go on so, or use another rig name")

    def _note_channels(self, u: Array | None, y: Array | None, inputs: Names, outputs: Names) -> None:
        channels = self._channels
        if u is not None and channels.counts[0] is None:
            channels = channels._replace(counts=(u.shape[1], channels.counts[1]), inputs=inputs)
        if y is not None and channels.counts[1] is None:
            channels = channels._replace(counts=(channels.counts[0], y.shape[1]), outputs=outputs)
        if channels is not self._channels:
            self._admit(channels)
            self._channels = channels


def _checked_table(values: ArrayLike, name: str, channels: int | None) -> Array:
    """A samples x channels array, which may be the caller's own."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.shape[1:] == (channels,):
        return values
    table = sample_table(values, name)
    if channels is None or table.shape[1] == channels:
        return table
    if np.ndim(values) == 1 and len(table) == channels:
        return table.T
    raise DataError(
        f"{name} has {table.shape[1]} channels, but this rig has {channels}; send other channels under another rig name"
    )


def _checked_dither(dither: ArrayLike | None, u: Array | None) -> Array | None:
    if dither is None:
        return None if u is None else np.full(u.shape, np.nan)
    if u is None or not u.shape[1]:
        raise DataError("there is a dither but no u; send it with the inputs that it is part of")
    table = _checked_table(dither, "dither", u.shape[1])
    if len(table) != len(u):
        raise DataError(f"dither has {len(table)} samples and u has {len(u)}; give one row of each per sample")
    return table


def _checked_stamp(seq: Any, t: Any) -> tuple[int | None, float | None]:
    """`seq` and `t` as plain numbers."""
    try:
        seq, t = None if seq is None else operator.index(seq), None if t is None else float(t)
        if 0 <= (seq or 0) < 2**62 and abs(t or 0) < _LARGEST_READING:
            return seq, t
    except (TypeError, ValueError):
        pass
    raise DataError(f"seq is {seq!r} and t is {t!r}; give a whole number from 0 and a finite number of seconds")
