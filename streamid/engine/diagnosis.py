"""When the GIF's errors are larger than they should be: why. Each cause is supposed in turn, and the rows run again."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from streamid.analysis.excitation import novelty
from streamid.analysis.scores import autocorrelation
from streamid.arrays import Array
from streamid.engine.follower import STRIDE, Follower, mean_power
from streamid.engine.history import History
from streamid.kernels.screen import SPIKE, SUSPECT

_SHORT, _LONG = 25, 250  # rows of the two running means
_SHORT_LIMIT, _LONG_LIMIT = 2.2, 1.6  # over the usual power; chance sets a higher limit for few outputs
_EVIDENCE = 50  # rows after the onset before a cause other than a spike is named
_USUAL_ROWS = 2500  # memory of the usual power
_LONGEST_SPIKE, _MOST_SPIKES = 3, 4
_OUTLYING_INPUT = 5.0  # standard deviations
_RESIDUE = 0.15  # of the excess power, that may remain without a faulty sensor
_EXPLAINED = 0.65  # of the power, that may remain with free parameters if the structure has changed
_OVERWHELMING = 30.0  # times the usual power: no plausible rise in noise
_RINGING = 0.65  # autocorrelation of the errors, which more noise leaves far smaller
_NOVEL = 6.0  # standard deviations of what an input's past does not predict
_DEAD = 0.1  # of a channel's usual standard deviation
_SUSPECTS = 3
_BETWEEN_KNOCKS = 500


class Finding(NamedTuple):
    """What is the matter, from which row on, and on which channel if one is to blame."""

    kind: Literal["unsure", "spike", "knock", "sensor", "change", "noise"]
    row: int
    channel: int | None = None


class Diagnostician:
    """Watches one follower. It removes spikes itself, and leaves other remedies to its caller."""

    def __init__(self, follower: Follower, history: History, usual: float) -> None:
        self._follower, self._history = follower, history
        self._usual = max(usual, 1.0)  # a real rig's errors are never quite those of its model
        self._outputs = len(follower.tracker.basis.scaling.scale) - history.inputs
        self._burst, self._short = (
            special.chdtri(n, chance) / n for n, chance in ((self._outputs, 1e-11), (_SHORT * self._outputs, 1e-8))
        )
        self._short = max(self._short, _SHORT_LIMIT)
        self._onset: int | None = None
        self._knocked_at = self._excused_until = -_BETWEEN_KNOCKS
        self.armed = True

    def examine(self, fresh: int) -> list[Finding]:
        """Judge the rows that the follower has just taken."""
        follower, findings = self._follower, list[Finding]()
        if not self.armed:  # after a change, until the filter has caught up
            self.armed = len(follower.power) >= _LONG and not self._is_high(follower.power, _LONG)
            return []
        first = follower.end - len(follower.power)
        follower.power[: max(self._excused_until - first, 0)] = np.nan
        if self._onset is None:
            while len(findings) < _MOST_SPIKES and (burst := self._first_burst(fresh)) is not None:
                if self._excuses(burst):
                    return findings
                if (spike := self._remove_spike(burst)) is None:
                    self._onset = burst
                    break
                findings.append(spike)
        if self._onset is None and self._is_high(follower.power, fresh):
            excess = np.nan_to_num(np.minimum(follower.power, 1e9) / self._usual - 1.4)
            self._onset = follower.end - 1 - int(np.argmax(np.cumsum(excess[::-1])))
            if self._excuses(self._onset):
                self._onset = None
                return findings
        if self._onset is None:
            latest = mean_power(follower.power[-fresh:], self._usual)
            # Quick to come down, as when a new noise model arrives.
            weight = min(fresh / _USUAL_ROWS * (10 if latest < self._usual / 2 else 1), 0.2)
            self._usual = max(self._usual + weight * (latest - self._usual), 1.0)
            return findings
        if follower.end - self._onset < _EVIDENCE:
            return [*findings, Finding("unsure", self._onset)]
        onset, self._onset = max(self._onset, follower.reach), None
        return findings + self._explain(onset)

    def has_recovered(self, channel: int) -> bool:
        """Whether a suspect channel's latest readings agree with the model."""
        start = max(self._follower.end - STRIDE, self._follower.reach)
        with self._follower.supposing(start - self._lag(channel), self._follower.end, channel, 0):
            return self._is_calm(self._follower.trial(start))

    def is_dead(self, channel: int, rows: int = STRIDE) -> bool:
        """Whether a channel has all but stopped moving."""
        stop = self._follower.end - self._lag(channel)
        readings = self._history.rows(stop - rows, stop)[:, channel]
        return not readings.std() > _DEAD * self._follower.tracker.basis.scaling.scale[channel]

    def _explain(self, onset: int) -> list[Finding]:
        follower, history = self._follower, self._history
        since = follower.power[onset - follower.reach :]
        power = mean_power(since, 0) / self._usual
        if power < _LONG_LIMIT:  # the screen has found the cause meanwhile, or it was chance
            return []
        start = max(onset - _SHORT // 2, follower.reach)
        for channel in self._suspects(onset):
            with follower.supposing(start - self._lag(channel), follower.end, channel, SUSPECT):
                rest = follower.trial(start)
            if self._is_calm(rest) and mean_power(rest, 0) / self._usual - 1 < _RESIDUE * (power - 1) + 0.3 * (
                power > 3
            ):
                return [Finding("sensor", start - self._lag(channel), channel)]
        for channel in range(history.inputs):
            before = history.rows(start - STRIDE, start)[:, channel]
            if self.is_dead(channel, follower.end - onset - _SHORT // 2) and 2 * len(np.unique(before)) > STRIDE:
                return [Finding("sensor", start - self._lag(channel), channel)]
        if onset - self._knocked_at > _BETWEEN_KNOCKS and since[:5].max() > self._burst * self._usual:
            history.breaks.append(onset)
            if self._is_calm(follower.trial(onset)):
                self._knocked_at = onset
                return [Finding("knock", onset)]
            history.breaks.pop()
        follower.trial(onset)
        ringing = abs(autocorrelation(follower.tracker.errors, _SHORT // 2)).max() > _RINGING  # as from a new mode
        # The first rows of any disturbance can be fitted away, so the comparison is on the later half.
        closed, opened = (
            mean_power(each[len(each) // 2 :], 0)
            for each in (since, follower.trial(start, reopen=True)[onset - start :])
        )
        self.armed = False
        if ringing or opened < _EXPLAINED * closed or not power < _OVERWHELMING:
            return [Finding("change", start)]
        self._usual *= power
        return [Finding("noise", start)]

    def _excuses(self, row: int) -> bool:
        """Pass over errors that follow something new in the inputs, such as a first clip of a smooth signal.

        It reaches frequencies about which the model has had no chance to learn.
        """
        history, follower = self._history, self._follower
        if row - self._excused_until < _LONG or not history.inputs:
            return False
        stop = min(row + _SHORT // 2, follower.end) - self._lag(0)
        u = history.screened(stop - 3 * _LONG, stop)[:, : history.inputs]
        ordinary = abs(u - u.mean(axis=0)) <= _OUTLYING_INPUT * u[:-_SHORT].std(axis=0)  # or it may be a spike
        if not ordinary.all() or novelty(u, _SHORT) < _NOVEL:
            return False
        self._excused_until = row + _EVIDENCE
        return True

    def _suspects(self, onset: int) -> list[int]:
        """The outputs that may be to blame alone, the likeliest first."""
        inputs = self._history.inputs
        read = np.isfinite(self._history.screened(onset, self._follower.end)[:, inputs:]).any(axis=0)
        if read.sum() < 2:
            return []
        likeliest = np.argsort(-self._follower.tracker.blame * read)[: min(_SUSPECTS, read.sum())]
        return list((inputs + likeliest).tolist())

    def _first_burst(self, fresh: int) -> int | None:
        bursts = self._follower.power[-fresh:] > self._burst * self._usual
        return self._follower.end - len(bursts) + int(bursts.argmax()) if bursts.any() else None

    def _remove_spike(self, row: int) -> Finding | None:
        """Mark the fewest readings, of one channel or of all at once, that leave the rows after them calm."""
        follower, history, inputs = self._follower, self._history, self._history.inputs
        scaling, first = follower.tracker.basis.scaling, max(row - 2, follower.reach)
        near = np.nan_to_num(abs(scaling.apply(history.aligned(first, row + 1, follower.tracker.basis.delay))))
        # Without a direct term an input's spike shows only in the rows after it.
        outlying = [(first + int(k), int(channel)) for k, channel in np.argwhere(near[:, :inputs] > _OUTLYING_INPUT)]
        single = [(row, channel) for channel in self._suspects(row)] + outlying[:1]
        for start, channel in [*single, (row, None)]:
            for length in range(1, min(_LONGEST_SPIKE, follower.end - start) + 1):
                channels = slice(0 if outlying else inputs, None) if channel is None else channel
                raw = start - self._lag(inputs if channel is None else channel)
                with follower.supposing(raw, raw + length, channels, SPIKE):
                    after = follower.trial(start)[: length + _SHORT // 2]
                if self._is_calm(after) and not (after > self._burst * self._usual).any():
                    history.marks(raw, raw + length)[:, channels] = SPIKE
                    follower.redo(start)
                    return Finding("spike", raw, inputs if channel is None and self._outputs == 1 else channel)
        return None

    def _lag(self, channel: int) -> int:
        """Rows by which the filter takes this channel's readings late."""
        delay = self._follower.tracker.basis.delay
        return max(delay if channel < self._history.inputs else -delay, 0)

    def _is_high(self, power: Array, fresh: int) -> bool:
        if (
            len(power) >= _SHORT
            and mean_power(power[-max(_SHORT, fresh) :], 0, _SHORT // 2) > self._short * self._usual
        ):
            return True
        return mean_power(power[-_LONG:], 0, _LONG // 2) > _LONG_LIMIT * self._usual

    def _is_calm(self, power: Array) -> bool:
        count = max(int(np.sum(power == power)), 1)
        return mean_power(power, 0) <= self._usual * max(_LONG_LIMIT, special.chdtri(count, 1e-4) / count)
