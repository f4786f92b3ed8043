"""Fault isolation: when the GIF's innovations jump, each cause is supposed in turn, and the rows are filtered again."""

from typing import Literal, NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.engine.buffer import Buffer
from streamid.engine.detectors import LONG, SHORT, Usual
from streamid.engine.tracker import Tracker
from streamid.estimation.gate import limits

_LONGEST_SPIKE, _OTHER_SPIKES, _SUSPECTS = 3, 2, 3
_ABRUPT = 5  # rows within which a knock shows
_GUST = 16.0  # times the power of the unmeasured forces, against that of the sensors' noise


class Cause(NamedTuple):
    """What is the matter, from which of the buffer's rows on, and on which channels."""

    kind: Literal["spike", "sensor", "knock"]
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
        if not self._is_abrupt():
            return None
        first = max(row - 2, tracker.reach)  # without a direct term an input's spike shows only in the rows after it
        near = np.nan_to_num(
            abs(tracker.basis.scaling.apply(self._buffer.screened(first, row + 1, tracker.basis.delay)))
        )
        outlying = [
            (first + int(k), int(channel))
            for k, channel in np.argwhere(near[:, : self._inputs] > limits.OUTLYING_INPUT)
        ]
        suspects: list[tuple[int, int | slice]] = [*outlying[:1]] or [(row, channel) for channel in self._suspects()]
        for start, channels in [*suspects, (row, slice(0 if outlying else self._inputs, None))]:
            for length in range(1, min(_LONGEST_SPIKE, tracker.end - start) + 1):
                if self.bears_out(spike := Cause("spike", start - self._lag(channels), channels, length)):
                    return spike
        return None

    def bears_out(self, spike: Cause) -> bool:
        """Whether the rows after a spike, as far as they have come, are calm without it.

        Other spikes may be among them. Those stand alone, with a calm row before each, as no lasting fault does.
        """
        start, without = spike.row + self._lag(spike.channels), (spike.rows, spike.channels)
        others: list[int] = []
        while True:
            after = self._tracker.trial(self._buffer, start, without=without, skipping=others)[1]
            after = after[: spike.rows + SHORT // 2]
            if not (loud := after > self._usual.clip).any():
                return self._usual.is_calm(after)
            row = int(loud.argmax())
            if row <= max([spike.rows, *(each + 1 for each in others)]) or len(others) == _OTHER_SPIKES:
                return False
            if not after[row] > self._usual.row:
                return False
            others.append(row)

    def is_proof_due(self, spike: Cause) -> bool:
        """Whether enough rows have followed a spike to tell it from the start of something that lasts."""
        return self._tracker.end - (spike.row + self._lag(spike.channels) + spike.rows) >= _ABRUPT

    def cause(self) -> Cause | None:
        """A sensor or a knock, if one explains the rows. Otherwise the plant or its noise has changed."""
        tracker, buffer, usual, onset = self._tracker, self._buffer, self._usual, self._onset
        start = max(onset - SHORT // 2 * tracker.scale, tracker.reach)
        errors, power = tracker.trial(buffer, start)
        if usual.is_calm(power[onset - start :]):  # the screen has found the cause meanwhile
            return None
        if self._size(tracker.trial(buffer, onset, forcing=_GUST)[0]) > usual.short:
            sizes = np.mean(np.nan_to_num(errors[onset - start :], posinf=1e100, neginf=1e100) ** 2, axis=0)
            for channel in (each for each in self._suspects() if sizes[each - self._inputs] > limits.UNREMARKABLE):
                rest = tracker.trial(buffer, start, without=(tracker.end, channel))[1]
                if usual.is_calm(rest) and np.nanmean(rest) - usual.mean < (np.nanmean(power) - usual.mean) / 5:
                    return Cause("sensor", start - self._lag(channel), channel)
        for channel in range(self._inputs):
            if self.is_dead(channel, tracker.end - onset - SHORT // 2) and self._was_lively(channel, start):
                return Cause("sensor", start - self._lag(channel), channel)
        sudden = np.nanmax(power[onset - start :][:_ABRUPT], initial=0) > usual.row and self._is_abrupt()
        return (
            Cause("knock", onset) if sudden and usual.is_calm(tracker.trial(buffer, onset, restart=True)[1]) else None
        )

    def is_remarkable(self) -> bool:
        """Whether the errors since the onset add up to enough of the outputs' power to be worth anyone's notice."""
        errors = self._tracker.trial(self._buffer, self._onset)[0][: SHORT * self._tracker.scale]
        return bool(np.nansum(errors**2, axis=0).max() > limits.UNREMARKABLE)

    def is_sensor_noise(self) -> bool:
        """Whether a slower observer now does better."""
        sizes = [
            self._size(self._tracker.trial(self._buffer, self._onset, forcing=each)[0]) for each in (1 / _GUST, 1.0)
        ]
        return sizes[0] < sizes[1]

    def is_dead(self, channel: int, rows: int) -> bool:
        """Whether a channel has all but stopped moving."""
        stop = self._tracker.end - self._lag(channel)
        readings = self._buffer.readings(stop - max(rows, 2), stop)[:, channel]
        readings = readings[np.isfinite(readings)]
        return len(readings) > 1 and not readings.std() > limits.DEAD * self._tracker.basis.scaling.scale[channel]

    def agrees(self, channel: int) -> bool:
        """Whether a suspect channel's readings since the onset agree with the model again."""
        return self._usual.is_calm(self._tracker.trial(self._buffer, self._onset, despite=channel)[1])

    def _was_lively(self, channel: int, row: int) -> bool:
        """Whether an input moved all the time before this row. Steps dwell, and a hammer rests between its blows."""
        before = self._buffer.readings(row - LONG // 2, row)[:, channel]
        before, least = before[np.isfinite(before)], limits.DEAD * self._tracker.basis.scaling.scale[channel]
        return 4 * len(np.unique(before)) > LONG and bool(np.median(abs(before - np.median(before))) > least)

    def _is_abrupt(self) -> bool:
        """Whether the onset stands out from the rows just before it too, as no row of a swelling gust does."""
        power, usual = np.nan_to_num(self._tracker.power, posinf=1e100), self._usual
        at = max(len(power) - (self._tracker.end - self._onset), 1)
        swell = power[max(at - SHORT, 0) : at].mean() / (limits.LEAST_SHORT_RISE * usual.mean)
        return bool(power[at : at + _ABRUPT].max(initial=0) > usual.clip * swell)

    def _size(self, errors: Array) -> float:
        """The mean power of errors against the covariance that was learnt."""
        read = np.nan_to_num(errors, posinf=1e100, neginf=1e100)
        size = np.vdot(read @ self._tracker.precision, read) / max(np.isfinite(errors).sum(), 1)
        return float(size) if 0 < size < np.inf else 1e300

    def _blame(self, errors: Array) -> Array:
        """For each output, how much of the errors is its alone."""
        precision = self._tracker.precision
        return np.asarray(
            np.sum((np.nan_to_num(errors, posinf=0, neginf=0) @ precision) ** 2, axis=0) / np.diagonal(precision)
        )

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
