"""The health of a rig's channels: marks bad readings, names the channel, and holds the gain meanwhile."""

import numpy as np

from streamid.engine.gain import GainKeeper
from streamid.engine.gate import Fault
from streamid.engine.history import History
from streamid.engine.outbox import Outbox
from streamid.engine.plan import Plan
from streamid.kernels.screen import CLIPPED, GAP, MISSING, SPAN, SPIKE, STUCK, SUSPECT, count_marks, mark_faults

_RECENT = 125  # rows over which a channel is judged
_FAILING, _SOUND = 12, 2  # bad readings among those, from which it has failed and up to which it is sound again
_MOST_NAMED = 6
_WORDS = {
    MISSING: "has missing readings",
    STUCK: "is stuck",
    CLIPPED: "is clipping",
    SPIKE: "has spikes",
    SUSPECT: "disagrees with the other channels",
}


class Sensors:
    """`failed` maps each failed channel's name to what is wrong; `suspects` holds those the model has accused."""

    def __init__(self, plan: Plan, history: History, outbox: Outbox, gain: GainKeeper) -> None:
        self._plan, self._history, self._outbox, self._gain = plan, history, outbox, gain
        self._counts = np.zeros((len(plan.channels), GAP), np.int64)
        self.failed: dict[str, str] = {}
        self.suspects: dict[int, int] = {}  # channel: the row since which

    def screen(self, start: int) -> int | None:
        """Mark the history's rows from `start`; return the first earlier row that has turned out bad, if any."""
        history = self._history
        for channel in self.suspects:
            self._accuse(channel, start)
        first = min(start, history.end - SPAN)
        bad = first + mark_faults(history.rows(first, history.end), history.inputs, history.marks(first, history.end))
        return bad if bad < start else None

    def suspect(self, channel: int, since: int) -> None:
        """Leave a channel out from this row on, until `suspects` no longer lists it."""
        self.suspects[channel] = since
        self._accuse(channel, since)

    def report(self, fresh: int) -> None:
        """Raise and end the channels' events, and the hold on the gain."""
        end = self._history.end
        if not count_marks(self._history.marks(end - max(_RECENT, fresh), end), self._counts) and not self.failed:
            return
        for name, counts in zip(self._plan.channels, self._counts, strict=True):
            words = _WORDS.get(int(counts.argmax()), "")
            if counts.sum() >= _FAILING * max(fresh / _RECENT, 1):
                self.failed[name] = words
                self._outbox.begin("sensor", f"{name} {words}; it is left out until it recovers", name)
            elif counts.sum() <= _SOUND and self.failed.pop(name, None):
                self._outbox.end("sensor", f"{name} is sound again", name)
        # Told late, when it is clear that they were not the beginning of something worse.
        if count_marks(self._history.marks(end - _RECENT // 2 - fresh, end - _RECENT // 2), self._counts):
            marked = [k for k in np.flatnonzero(self._counts.any(axis=1)) if self._plan.channels[k] not in self.failed]
            if len(marked) > _MOST_NAMED:
                self._outbox.report("sensor", f"{len(marked)} channels have bad readings at once; those are left out")
            elif not self._gain.holds_for("change"):
                for channel in marked:
                    self.passing(self._plan.channels[channel], int(self._counts[channel].argmax()))
        if self.failed:
            self._gain.impose(Fault("sensor", "; ".join(f"{name} {words}" for name, words in self.failed.items())))
        else:
            self._gain.lift("sensor")

    def passing(self, name: str, cause: int) -> None:
        """Tell of a few bad readings."""
        self._outbox.report("sensor", f"{name} {_WORDS[cause]} now and then; those readings are left out", name)

    def _accuse(self, channel: int, start: int) -> None:
        marks = self._history.marks(start, self._history.end)[:, channel]
        marks[(marks == 0) | (marks == SPIKE)] = SUSPECT
