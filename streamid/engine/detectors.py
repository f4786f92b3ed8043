"""Findings about a rig's sensors, its excitation and its model's innovations. Each reads, and changes nothing."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from streamid.arrays import Array, quantiles
from streamid.engine.buffer import Buffer
from streamid.engine.plan import Plan
from streamid.estimation.estimate import Estimate
from streamid.estimation.gate import limits
from streamid.estimation.gate.advice import between, listed
from streamid.estimation.gate.criteria import Refusal
from streamid.estimation.gate.excitation import RECENT, answered_share, measure_excitation
from streamid.estimation.preprocess.outliers import outlier_limit
from streamid.estimation.segments import Segments, complete_rows
from streamid.kernels.screen import CLIPPED, MISSING, SILENT, SPIKE, STUCK, SUSPECT

SHORT, LONG = 25, 250  # rows of the innovations' two running means
WORDS = {
    MISSING: "has missing readings",
    STUCK: "is stuck",
    CLIPPED: "is clipping",
    SPIKE: "has spikes",
    SUSPECT: "disagrees with the other channels",
    SILENT: "does not respond to the inputs",
}
_JUDGED = 125  # rows over which a channel is judged
_FAILING, _SOUND = 12, 2  # bad readings among those, from which it has failed and up to which it is sound again
_LAGS, _WATCHED = 8, 8  # of the regression that looks for feedback, and its outputs
_BLOW = 1500  # rows: excitation that ends sooner is a blow or a burst, and more will come


class Failure(NamedTuple):
    cause: int
    since: int  # the row


def failures(buffer: Buffer, fresh: int, known: dict[int, Failure]) -> dict[int, Failure]:
    """The channels that have failed, given those that had before the `fresh` rows."""
    counts = buffer.count_marks(buffer.end - max(_JUDGED, fresh), buffer.end)
    return {
        channel: Failure(int(each.argmax()), known[channel].since if channel in known else buffer.end)
        for channel, each in enumerate([] if counts is None else counts)
        if each.sum() >= (_SOUND + 1 if channel in known else _FAILING * max(fresh / _JUDGED, 1))
    }


def glitches(buffer: Buffer, fresh: int) -> dict[int, int]:
    """The cause of each channel's bad readings a moment ago, when it is clear that they began nothing worse."""
    counts = buffer.count_marks(buffer.end - _JUDGED // 2 - fresh, buffer.end - _JUDGED // 2)
    return {} if counts is None else {int(k): int(counts[k].argmax()) for k in np.flatnonzero(counts.any(axis=1))}


class ExcitationWatch:
    """Tells a pause in the test signal from its end. A pause is part of the signal if such pauses have come before."""

    def __init__(self, plan: Plan, buffer: Buffer) -> None:
        self._plan, self._buffer = plan, buffer
        self._pauses: deque[int] = deque([0, 0], maxlen=8)
        self._good_since = self._seen = self._allowed = self._exogenous_until = 0
        self.poor_since: int | None = None
        self.share: float | None = None  # of the spectrum, that the poorest input fills
        self.at_rest = False

    @property
    def cycle(self) -> int:
        """The rows of the longest pause that has recurred."""
        return sorted(self._pauses)[-2]

    def look(self, known: Estimate | None, *, direct: bool) -> Refusal | None:
        """What is wanting in the inputs, if that has lasted longer than a pause. `known` tells what they were."""
        plan, end, inputs = self._plan, self._buffer.end, self._buffer.inputs
        if not inputs:
            return None
        fresh = min(end - self._seen, max(RECENT, plan.period))
        first = end - max(RECENT, fresh, self.cycle)
        if self.poor_since is not None:  # a slow sweep fills the spectrum only over its whole length
            first = max(min(first, self.poor_since), end - plan.window * 4)
        first = max(first, self._buffer.start)
        z = self._buffer.screened(first, end)
        whole = complete_rows(z[:, :inputs])
        if whole.sum() < RECENT // 4:
            self.share = None
            return None
        self._seen = end
        usual = known.scaling.scale[:inputs] if known else None
        share, fault, channel, self.at_rest = measure_excitation(z[whole, :inputs], fresh, usual)
        z, own, reason = z[-RECENT:], 1.0, "excitation"
        if not fault and whole[-1] and end >= self._exogenous_until:
            own -= answered_share(
                Segments.cut(z[:, np.isfinite(z[-1])][:, : inputs + _WATCHED], inputs), _LAGS, direct=direct
            )
            own *= bool(np.diff(self._buffer.dither(end - len(z), end), axis=0).any())  # NaN, if none was sent, moves
            self._exogenous_until = end + RECENT // 2 * (own == 1)
        if own < limits.LEAST_EXOGENOUS:
            reason, fault = "feedback", "nothing but feedback from the outputs moves the inputs; add a dither"
        self.share = share * min(own, 1.0)
        if fault is None:
            if self.poor_since is not None:
                self._pauses.append(min(end - self.poor_since, plan.window))
                self._good_since, self.poor_since = end - fresh, None
            return None
        if self.poor_since is None:
            self.poor_since = end - fresh
            struck = self.at_rest and 0 < self.poor_since - self._good_since <= max(_BLOW, 2 * plan.period)
            self._allowed = max(int(limits.LONGEST_PAUSE * self.cycle), plan.window * struck, RECENT * self.at_rest)
        if end - self.poor_since <= self._allowed:
            return None
        if reason == "feedback":
            return Refusal(reason, fault)
        return Refusal(reason, f"{fault}; {self._remedy(range(inputs) if channel is None else [channel], known)}")

    def _remedy(self, channels: Sequence[int], known: Estimate | None) -> str:
        names = [self._plan.inputs[channel] for channel in channels]
        advice = (
            f"drive {listed(names)} with {'a broadband signal' if len(names) == 1 else 'unrelated broadband signals'}"
        )
        if known is None or known.refusal is not None:
            return f"{advice} over the modes of interest, until the response stands well above the sensors' noise"
        levels = listed([f"{known.scaling.scale[channel]:.3g}" for channel in channels])
        return f"{advice} {between(*known.band[:2], self._plan.dt)}, at about {levels} RMS as before"


class Usual(NamedTuple):
    """The innovations' mean power, and what single rows and the two running means may reach by chance.

    Real errors have heavy tails, and their level follows the excitation. So beside the limits for Gaussian errors,
    each has one from the rig's own past.
    """

    mean: float
    clip: float  # of a row, in the running means
    row: float
    short: float
    long: float

    @classmethod
    def of(cls, power: Array, outputs: int, scale: int, least: float) -> "Usual":
        """From earlier rows' normalised power. Under `least`, no power is remarkable."""
        power = np.concatenate([power[np.isfinite(power)], np.ones(max(2 * LONG * scale - len(power), 1))])
        mean = max(float(np.minimum(power, 100 * quantiles(power, 0.5)[0]).mean()), 1.0)
        clip = mean * special.chdtri(outputs, limits.FALSE_BURST) / outputs
        row = max(
            clip, float(outlier_limit(np.sqrt(power))) ** 2, limits.BEYOND_RECORD**3 * max(float(power.max()), least)
        )
        sums, found = np.cumsum(power), []
        for rows, rise in ((SHORT, limits.LEAST_SHORT_RISE), (LONG, limits.LEAST_LONG_RISE)):
            record = (sums[rows * scale :] - sums[: -rows * scale]).max(initial=0) / (rows * scale)
            chance = special.chdtri(rows * outputs, limits.FALSE_RISE) / (rows * outputs)
            found.append(max(mean * max(chance, rise), mean + limits.BEYOND_RECORD * (record - mean), least))
        return cls(mean, max(clip, 4 * found[0]), row, *found)

    def onset(self, power: Array, fresh: int, scale: int) -> int | None:
        """How many of these rows ago the power rose, if it has."""
        power = np.minimum(power, self.clip)
        power[power != power] = self.mean
        short, long = max(SHORT * scale, fresh), LONG * scale
        if power[-short:].sum() <= self.short * short and power[-long:].sum() <= self.long * long:
            return None
        return 1 + int(np.argmax(np.cumsum(power[::-1] - (self.mean + self.long) / 2)))

    def is_calm(self, power: Array) -> bool:
        """Whether these rows are as usual."""
        read = power[power == power]
        limit = np.interp(np.log(len(read) + 1), np.log([1, SHORT, LONG]), [self.clip, self.short, self.long])
        return bool(read.sum() <= limit * len(read))
