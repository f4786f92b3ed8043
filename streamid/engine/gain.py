"""The gain that controllers are given, and whether it may be called valid."""

from streamid.engine.basis import Estimate
from streamid.engine.checkpoint import Checkpoint
from streamid.engine.gate import Fault
from streamid.engine.outbox import Body, Outbox

# When several causes hold at once, the first of these is the one that is named.
_PRECEDENCE = ("change", "frozen", "stale", "sensor", "excitation", "fit", "overload")
FROZEN = Fault("frozen", "the gain is frozen; resume lets it follow the estimators again")
CHANGED = Fault("change", "the structure has changed; a new model is being learnt")
_UNTESTED = Fault("uncertain", "waiting for a model to pass the gate on new samples")


class GainKeeper:
    """Only the gate makes a gain valid, and only while no condition stands against it."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._model: Body | None = None
        self.estimate: Estimate | None = None  # of which the gain was made
        self._verdict: Fault | None = _UNTESTED
        self._conditions: dict[str, Fault] = {}
        self._published: Fault | None = None
        self._published_at = 0.0

    @property
    def fault(self) -> Fault | None:
        """Why the gain is not valid, if it is not."""
        return self.condition or self._verdict

    @property
    def condition(self) -> Fault | None:
        """The foremost of the conditions that stand, if any does."""
        if not self._conditions:
            return None
        return self._conditions[min(self._conditions, key=_PRECEDENCE.index)]

    @property
    def status(self) -> str:
        """The rig's status."""
        return "warming_up" if self._model is None else "held" if self.fault else "valid"

    def standing(self) -> Body:
        """The fields `status`, `reason` and `detail`."""
        reason, detail = self.fault or (None, None)
        return {"status": self.status, "reason": reason, "detail": detail}

    def holds_for(self, reason: str) -> bool:
        """Whether this condition stands."""
        return reason in self._conditions

    def offer(self, model: Body, estimate: Estimate, tested_until: float) -> None:
        """Take a model that has passed the gate on samples up to this time, unless a condition stands.

        A new model is the one thing that ends a `change`.
        """
        if self._conditions.keys() - {"change"}:
            return
        self.estimate = estimate
        self._model, self._verdict = model | {"valid_t": tested_until}, None
        self._conditions.clear()
        self.publish()

    def checkpoint(self) -> Checkpoint | None:
        """The gain with all that it needs to be restored; None before the first."""
        if self._model is None or self.estimate is None:
            return None
        flags = self.holds_for("frozen"), self.holds_for("change")
        return Checkpoint(self._model, self.estimate, self._outbox.seq, self._outbox.t, *flags)

    def restore(self, checkpoint: Checkpoint) -> None:
        """Hold an earlier run's gain until a model passes the gate."""
        self._model, self.estimate = checkpoint.gain | {"version": self._outbox.next_version()}, checkpoint.estimate
        self._verdict = Fault(
            "restored", "this is the gain from before a restart; it is yet to be tested on new samples"
        )
        if checkpoint.frozen:
            self._conditions["frozen"] = FROZEN
        if checkpoint.changed:
            self._conditions["change"] = CHANGED
        self.publish()

    def refuse(self, fault: Fault) -> None:
        """No model has passed the gate."""
        self._verdict = fault
        self._publish_change()

    def impose(self, fault: Fault) -> None:
        """Hold the gain until `lift`, and then until the next model passes."""
        self._conditions[fault.reason], self._verdict = fault, _UNTESTED
        self._publish_change()

    def lift(self, reason: str) -> None:
        """End a condition."""
        if self._conditions.pop(reason, None):
            self._publish_change()

    def publish(self) -> None:
        """Publish the gain as it stands, if there is one."""
        if self._model is not None:
            self._published = self.fault
            self._published_at = self._outbox.clock
            self._outbox.put("gain", self._model | self.standing())

    def repeat(self, spacing: float) -> None:
        """Publish the gain again if it was last published this many seconds ago."""
        if self._model is not None and self._outbox.clock - self._published_at >= spacing:
            self.publish()

    def _publish_change(self) -> None:
        before, now = (fault and fault.reason for fault in (self._published, self.fault))
        if before != now:
            self.publish()
