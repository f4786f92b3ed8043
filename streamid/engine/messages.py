"""All that a rig tells its listeners. It outlasts the rig's engines, so that numbers rise and no gain is orphaned."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamid.engine.baseline import Baseline
from streamid.engine.state import Action, Event, Standing, State, standing, step
from streamid.engine.update import Kind, Update
from streamid.errors import DataError
from streamid.estimation.gate.criteria import Refusal
from streamid.model import Mode

_EVENT_SPACING = 5.0  # seconds between two passing events of one kind
_RECENT_EVENTS = 50
_FIGURES = ("trace_p", "innovation", "excitation", "fit", "prediction", "whiteness", "uncertainty", "lag")

LATE = 1.25  # times its usual spacing, after which a gain that no test has renewed is repeated
FROZEN = Refusal("frozen", "the gain is frozen; resume lets it follow the estimators again")

Body = dict[str, Any]


class Messages:
    """Keeps the rig's state and its gain, queues its updates, and remembers the latest for late joiners.

    `seq` and `t` say where the stream stands; every update is stamped with them.
    """

    def __init__(self) -> None:
        self.seq: int | None = None
        self.t: float | None = None
        self.clock = 0.0  # seconds of stream, or of wall time while the stream is idle; it never steps back
        self.units: dict[str, str] = {}  # by channel name; replaced, never changed, since updates share it
        self.counts = dict.fromkeys(("samples", "lost", "rejected", "dropped"), 0)
        self.state = State()
        self.gain: Body | None = None
        self.baseline = Baseline()
        self._told: tuple[str, str | None] | None = None
        self._told_at = 0.0
        self._pending: list[Update] = []
        self._latest: dict[str, Body] = {}
        self._models: dict[str, Body] = {}
        self._recent: deque[Body] = deque(maxlen=_RECENT_EVENTS)
        self._active: dict[tuple[str, str | None], Body] = {}
        self._passed: dict[tuple[str, str | None], tuple[float, int]] = {}
        self._version = self._event_id = 0

    @property
    def standing(self) -> Standing:
        """The rig's status, reason and detail."""
        return standing(self.state, self.clock)

    @property
    def highest_number(self) -> int:
        """Of all versions and event ids so far."""
        return max(self._version, self._event_id)

    def lift_to(self, floor: int) -> None:
        """Keep versions and event ids above those of every earlier service."""
        self._version, self._event_id = max(self._version, floor), max(self._event_id, floor)

    def next_version(self) -> int:
        """The version of a new model."""
        self._version += 1
        return self._version

    def signal(self, event: Event, cause: Refusal | None = None, expires: float | None = None) -> tuple[Action, ...]:
        """Step the state, and publish the gain at once if it has been held or its reason has changed."""
        self.state, actions = step(self.state, event, cause, expires)
        if Action.ADOPT not in actions and self.standing[:2] != self._told:
            self.publish_gain()
        return actions

    def release(self, reason: str) -> None:
        """End a hold, if it stands."""
        if self.state.holds_for(reason):
            self.signal(Event.RELEASED, Refusal(reason, ""))

    def freeze(self) -> None:
        """Pin the gain, unless it is pinned."""
        if not self.state.holds_for("frozen"):
            self.signal(Event.HELD, FROZEN)
            self.tell("freeze", "the gain was frozen on request")

    def resume(self) -> None:
        """End a freeze, if there is one."""
        if self.state.holds_for("frozen"):
            self.release("frozen")
            self.tell("resume", "the gain follows the estimators again, on request")

    def take_baseline(self) -> None:
        """Judge later modes by the present ones."""
        if self.standing.status != "valid" or not self.baseline.take():
            raise DataError("a baseline needs a valid gain that lists a mode; ask again once there is one")
        listed = ", ".join(f"{mode['frequency']:.5g} ±{mode['scatter']:.2g}" for mode in self.baseline.figures())
        self.end("shift", "the modes as they are now have become the baseline")
        self.tell("baseline", f"the baseline is now {listed} Hz, on request")
        self.publish_gain()

    def watch_modes(self, modes: Sequence[Mode], seconds: float, window: float) -> None:
        """Show the baseline a valid gain's modes, and tell of each further one that shifts."""
        before = self.baseline.shifts
        self.baseline.observe(modes, seconds, window)
        if self.baseline.shifts.keys() - before.keys():
            self._active.pop(("shift", None), None)
        self._tell_of_shifts()

    def restore(self, gain: Body, holds: tuple[Refusal, ...], baseline: Baseline) -> None:
        """Hold an earlier run's gain until a model passes the gate."""
        self.baseline = baseline
        kept = {hold.reason: hold for hold in (*holds, *self.state.holds)}
        self.gain, self._told = gain | {"version": self.next_version()}, None
        self.state = replace(self.state, holds=tuple(kept.values()), has_gain=True)
        untested = "this is the gain from before a restart; it is yet to be tested on new samples"
        self.signal(Event.RESTARTED, Refusal("restored", untested))
        self._tell_of_shifts()

    def disown_gain(self, detail: str) -> None:
        """Say for the last time that the gain is wrong: it belongs to another rig. A freeze or an overload goes on."""
        self.signal(Event.HELD, Refusal("change", detail))
        lasting = tuple(hold for hold in self.state.holds if hold.reason in ("frozen", "overload"))
        self.gain, self.state, self.baseline = None, State(holds=lasting), Baseline()
        self.end("shift", "the baseline was another rig's, and is dropped")
        self._latest.pop("gain", None)

    def publish_gain(self) -> None:
        """Publish the gain as it stands, if there is one."""
        if self.gain is not None:
            now = self.standing
            self._told, self._told_at = now[:2], self.clock
            self.put("gain", self.gain | now._asdict() | {"baseline": self.baseline.figures()})

    def repeat_gain(self, spacing: float) -> None:
        """Publish the gain again if it was last published this many seconds ago, or its test has expired since."""
        if self.clock - self._told_at >= spacing or self.standing[:2] != self._told:
            self.publish_gain()

    def metrics(self, figures: Body | None = None) -> Body:
        """The fields of the metrics, with the estimators' figures if there are any."""
        verdict = self.standing._asdict() | {"holds": [hold.reason for hold in self.state.holds]}
        place = {"seq": self.seq, "t": self.t}
        return (figures or dict.fromkeys(_FIGURES) | {"failed": {}}) | self.counts | verdict | place

    def put(self, kind: Kind, fields: Body) -> Body:
        """Queue an update."""
        body: Body = fields | {"seq": self.seq, "t": self.t}
        self._pending.append(Update(kind, body))
        if kind == "model":
            self._models[body["estimator"]] = body
        else:
            self._latest[kind] = body
        return body

    def take(self) -> list[Update]:
        """The updates queued since the last call."""
        taken, self._pending = self._pending, []
        return taken

    def report(self, kind: str, message: str, channel: str | None = None) -> None:
        """Tell of something that has happened. Repeats are counted, and told with the next one that is let through."""
        last, skipped = self._passed.get((kind, channel), (None, 0))
        if last is not None and self.clock - last < _EVENT_SPACING:
            self._passed[kind, channel] = last, skipped + 1
            return
        self._passed[kind, channel] = self.clock, 0
        self.tell(kind, message + (f" ({skipped} more since the last report)" if skipped else ""), channel)

    def begin(self, kind: str, message: str, channel: str | None = None) -> None:
        """Tell of a condition that lasts until `end`, unless it is known already."""
        if (kind, channel) not in self._active:
            self._active[kind, channel] = self.tell(kind, message, channel)

    def end(self, kind: str, message: str, channel: str | None = None) -> None:
        """Tell that a condition is over, if there was one."""
        if self._active.pop((kind, channel), None):
            self.tell(kind, message, channel, active=False)

    def tell(self, kind: str, message: str, channel: str | None = None, *, active: bool = True) -> Body:
        """Queue an event."""
        self._event_id += 1
        fields = {"id": self._event_id, "kind": kind, "active": active, "message": message, "channel": channel}
        self._recent.append(self.put("event", fields))
        return self._recent[-1]

    def drop_findings(self) -> None:
        """The estimators are gone, and with them their models and the conditions that they were watching."""
        self._models, self._latest = {}, {kind: body for kind, body in self._latest.items() if kind == "gain"}
        self._active = {key: event for key, event in self._active.items() if key[0] in ("overload", "shift")}

    def snapshot(self) -> Body:
        """The latest of everything, with the active and the recent events in order."""
        events = {event["id"]: event for event in (*self._active.values(), *self._recent)}
        return {
            "gain": self._latest.get("gain"),
            "models": dict(self._models),
            "metrics": self._latest.get("metrics"),
            "residuals": self._latest.get("residuals"),
            "events": [events[number] for number in sorted(events)],
        }

    def _tell_of_shifts(self) -> None:
        shifts = sorted(self.baseline.shifts.items())
        if moved := "; ".join(f"{old:.5g} Hz is now {new:.5g} Hz ({new / old - 1:+.2%})" for old, new in shifts):
            self.begin("shift", f"modes have left their baseline: {moved}. Inspect the rig, or take a new baseline")
        else:
            self.end("shift", "the modes are back at their baseline")
