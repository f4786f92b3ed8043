"""Fault isolation: when the GIF's innovations jump, each cause is supposed in turn, and the rows are filtered again."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from streamid.arrays import Array
from streamid.engine.buffer import Buffer
from streamid.engine.detectors import LONG, SHORT, Usual
from streamid.engine.tracker import Tracker
from streamid.estimators.gram import lagged_rows
from streamid.validation import limits

_LONGEST_SPIKE, _SUSPECTS = 3, 3
_FORCINGS = (0.1, 1.0, 8.0, 64.0)  # the unmeasured forces' power against the sensors' noise, over what was learnt
_LAGS = 3


class Cause(NamedTuple):
    """What is the matter, from which of the buffer's rows on, and on which channels."""

    kind: Literal["spike", "sensor", "knock", "change", "level"]
    row: int
    channels: int | slice = slice(None)
    rows: int = 0  # of a spike


class Isolation:
    """Suppositions about the rows from `onset`. None of them changes the tracker or the buffer."""

    def __init__(self, tracker: Tracker, buffer: Buffer, usual: Usual, onset: int) -> None:
        self._tracker, self._buffer, self._usual = tracker, buffer, usual
        self._onset, self._inputs = max(onset, tracker.reach), buffer.inputs

    def spike(self) -> Cause | None:
        """The fewest readings, of one channel or of all at once, that leave the rows after them calm."""
        tracker, row = self._tracker, self._onset
        first = max(row - 2, tracker.reach)  # without a direct term an input's spike shows only in the rows after it
        near = np.nan_to_num(abs(tracker.basis.scaling.apply(self._buffer.screened(first, row + 1, tracker.basis.delay))))
        outlying = [(first + int(k), int(channel)) for k, channel in np.argwhere(near[:, : self._inputs] > limits.OUTLYING_INPUT)]
        suspects: list[tuple[int, int | slice]] = [*outlying[:1]] or [(row, channel) for channel in self._suspects()]
        for start, channels in [*suspects, (row, slice(0 if outlying else self._inputs, None))]:
            for length in range(1, min(_LONGEST_SPIKE, tracker.end - start) + 1):
                after = tracker.trial(self._buffer, start, without=(length, channels))[1][: length + SHORT // 2]
                if self._usual.is_calm(after) and not (after > self._usual.clip).any():
                    return Cause("spike", start - self._lag(channels), channels, length)
        return None

    def cause(self, *, direct: bool) -> Cause:
        """A sensor, a knock or a change of the plant; or else only another level of noise."""
        tracker, buffer, usual, onset = self._tracker, self._buffer, self._usual, self._onset
        start = max(onset - SHORT // 2 * tracker.scale, tracker.reach)
        # The first rows of any disturbance can be fitted away, so the comparisons are on the later ones.
        later = slice(onset - start + (tracker.end - onset) // 3, None)
        closed, power = tracker.trial(buffer, start)
        if usual.is_calm(power[onset - start :]):  # the screen has found the cause meanwhile
            return Cause("level", onset)
        noisy = min((tracker.trial(buffer, start, forcing=each)[0][later] for each in _FORCINGS), key=self._size)
        if self._size(noisy) > usual.short:
            for channel in self._suspects():
                rest = tracker.trial(buffer, start, without=(tracker.end, channel))[1]
                if usual.is_calm(rest) and np.nanmean(rest) - usual.mean < (np.nanmean(power) - usual.mean) / 5:
                    return Cause("sensor", start - self._lag(channel), channel)
        for channel in range(self._inputs):
            before = buffer.readings(start - LONG // 2, start)[:, channel]
            if self.is_dead(channel, tracker.end - onset - SHORT // 2) and 4 * len(np.unique(before)) > LONG:
                return Cause("sensor", start - self._lag(channel), channel)
        if np.nanmax(power[onset - start :][:5], initial=0) > usual.row and usual.is_calm(tracker.trial(buffer, onset, restart=True)[1]):
            return Cause("knock", onset)
        opened = tracker.trial(buffer, start, reopen=True)[0][later]
        left = self._size(opened) / self._size(noisy)
        significant = -np.isfinite(opened).sum() / tracker.scale * np.log(left) > special.chdtri(1, limits.FALSE_CHANGE)
        changed = (left < limits.EXPLAINED and significant) or self._follow_the_inputs(closed[onset - start :], direct)
        return Cause("change" if changed else "level", start)

    def is_sensor_noise(self) -> bool:
        """Whether a slower observer now does better than a faster one."""
        sizes = [self._size(self._tracker.trial(self._buffer, self._onset, forcing=each)[0]) for each in _FORCINGS[:2]]
        return sizes[0] < sizes[1]

    def is_dead(self, channel: int, rows: int) -> bool:
        """Whether a channel has all but stopped moving."""
        stop = self._tracker.end - self._lag(channel)
        readings = self._buffer.readings(stop - max(rows, 2), stop)[:, channel]
        return not readings.std() > limits.DEAD * self._tracker.basis.scaling.scale[channel]

    def agrees(self, channel: int) -> bool:
        """Whether a suspect channel's readings since the onset agree with the model again."""
        return self._usual.is_calm(self._tracker.trial(self._buffer, self._onset, despite=channel)[1])

    def _follow_the_inputs(self, errors: Array, direct: bool) -> bool:
        """Whether the inputs predict the errors beyond their own past, as when a new mode appears. No noise does that."""
        u = self._buffer.screened(self._onset, self._tracker.end, self._tracker.basis.delay)[:, : self._inputs]
        errors = np.nan_to_num(errors[:, np.argsort(-self._blame(errors))[:_SUSPECTS]], posinf=0, neginf=0)
        past, drive = lagged_rows(errors, _LAGS), lagged_rows(np.nan_to_num(u - u[0]), _LAGS)[:, 1 - direct :]
        own = np.column_stack([past[:, 1:].reshape(len(past), -1), np.ones(len(past))])
        both = np.column_stack([own, drive.reshape(len(past), -1)])
        freedom, extra = len(past) - both.shape[1], both.shape[1] - own.shape[1]
        if not extra or freedom < SHORT:
            return False
        alone, helped = (np.var(past[:, 0] - each @ np.linalg.lstsq(each, past[:, 0])[0], axis=0) + 1e-300 for each in (own, both))
        left = float(np.min(helped / alone))
        return left < limits.EXPLAINED and -freedom * np.log(left) > special.chdtri(extra, limits.FALSE_CHANGE)

    def _size(self, errors: Array) -> float:
        """The mean power of errors against the covariance that was learnt."""
        read = np.nan_to_num(errors, posinf=1e100, neginf=1e100)
        size = np.vdot(read @ self._tracker.precision, read) / max(np.isfinite(errors).sum(), 1)
        return float(size) if 0 < size < np.inf else 1e300

    def _blame(self, errors: Array) -> Array:
        """For each output, how much of the errors is its alone."""
        precision = self._tracker.precision
        return np.asarray(np.sum((np.nan_to_num(errors, posinf=0, neginf=0) @ precision) ** 2, axis=0) / np.diagonal(precision))

    def _suspects(self) -> list[int]:
        """The outputs that may be to blame alone, the likeliest first."""
        errors = self._tracker.trial(self._buffer, self._onset)[0]
        read = np.isfinite(errors).any(axis=0)
        likeliest = np.argsort(-self._blame(errors) * read)[: min(_SUSPECTS, read.sum())]
        return list((self._inputs + likeliest).tolist()) if read.sum() > 1 else []

    def _lag(self, channels: int | slice) -> int:
        """Rows by which the filter takes these channels' readings late."""
        delay, first = self._tracker.basis.delay, self._inputs if isinstance(channels, slice) else channels
        return max(delay if first < self._inputs else -delay, 0)
