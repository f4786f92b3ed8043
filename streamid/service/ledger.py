"""What a rig has told its listeners, kept apart from its engine.

A rig has no engine before its first usable message, nor just after a fault. Event ids, versions and counts must
go on rising through both, and a gain that was valid must be withdrawn.
"""

from collections import deque

from streamid.engine.outbox import Body as Body
from streamid.engine.update import Update

_OVERLOAD = {
    "status": "held",
    "reason": "overload",
    "detail": "samples come faster than the service can take them",
}
_COUNTS = ("samples", "lost", "rejected")
_RISING = {"event": ("id",), "model": ("version",), "gain": ("version",), "metrics": _COUNTS, "residuals": ()}
_FIGURES = ("trace_p", "fit", "prediction", "innovation", "whiteness", "excitation", "uncertainty", "lag")
_RECENT_EVENTS = 20


class Ledger:
    """Carries one rig's numbering from engine to engine, and speaks for the rig while it has none.

    Attributes
    ----------
    orphan : dict or None
        The last gain of a failed engine, marked held, until a new engine publishes one.
    overloaded : bool
        While true, no gain is called valid: it has not been tested on the latest samples.
    dropped : int
        Rows that never reached an engine, for lack of room in the queue.
    """

    def __init__(self) -> None:
        self.orphan: Body | None = None
        self.overloaded = False
        self.dropped = 0
        self._gain: Body | None = None
        self._highest = dict.fromkeys(("id", "version", *_COUNTS), 0)
        self._offsets: dict[str, int] = {}
        self._inserted_after: deque[int] = deque(maxlen=1000)  # the engine's last id before each event of our own
        self._place: Body = {"seq": None, "t": None}
        self._events: deque[Body] = deque(maxlen=_RECENT_EVENTS)

    @property
    def events(self) -> list[Body]:
        """Recent events that no engine raised."""
        return list(self._events)

    @property
    def highest_number(self) -> int:
        """Of all versions and event ids so far."""
        return max(self._highest["id"], self._highest["version"])

    def begin_overload(self) -> Update | None:
        """The withdrawal of the gain, if it was valid."""
        self.overloaded = True
        if self._gain is None or self._gain["status"] != "valid" or self.orphan is not None:
            return None
        self._gain = self._gain | _OVERLOAD
        return Update("gain", self._gain)

    def lift_to(self, floor: int) -> None:
        """Keep versions and event ids above those of every earlier service."""
        self._highest |= {key: max(self._highest[key], floor) for key in ("id", "version")}

    def open_engine(self) -> None:
        """Number what a new engine says on from what has been said so far."""
        self._offsets = {key: value for key, value in self._highest.items() if value}
        self._inserted_after.clear()

    def close_engine(self, detail: str) -> None:
        """Withdraw the gain of an engine that failed."""
        if self._gain is not None:
            reason = "change" if self._gain["reason"] == "change" else "fault"
            self.orphan = self._gain | {"status": "held", "reason": reason, "detail": detail}

    def renumbered(self, kind: str, body: Body) -> Body:
        """An engine's message in the rig's own numbering."""
        if kind == "metrics":
            body = body | {"dropped": self.dropped}
        if self.overloaded and kind in ("gain", "metrics") and body["status"] == "valid":
            body = body | _OVERLOAD
        if not self._offsets:
            return body
        if kind == "event":
            later = sum(after >= body["id"] for after in self._inserted_after)
            return body | {"id": body["id"] + self._offsets.get("id", 0) - later}
        return body | {key: body[key] + self._offsets.get(key, 0) for key in _RISING[kind]}

    def enter(self, update: Update) -> Update:
        """Note an engine's update, and return it as it is to be published."""
        body = self.renumbered(update.kind, update.body)
        for key in _RISING[update.kind]:
            self._highest[key] = max(self._highest[key], body[key])
        if update.kind == "metrics":
            self._place = body
        elif update.kind == "gain":
            self._gain, self.orphan = body, None
        return update if body is update.body else Update(update.kind, body)

    def disown_gain(self, detail: str) -> Update | None:
        """Say for the last time, and only once, that the gain is wrong: it belongs to another rig."""
        gain, self._gain, self.orphan = self._gain, None, None
        return None if gain is None else Update("gain", gain | {"status": "held", "reason": "change", "detail": detail})

    def count_refusal(self) -> None:
        self._highest["rejected"] += 1

    def event(self, kind: str, message: str, *, active: bool = True) -> Update:
        """An event that no engine raised. The engine's later ones move up to make room for it."""
        self._inserted_after.append(self._highest["id"] - self._offsets.get("id", 0))
        self._offsets["id"] = self._offsets.get("id", 0) + 1
        self._highest["id"] += 1
        body = {"id": self._highest["id"], "kind": kind, "active": active, "message": message, "channel": None}
        self._events.append(self._last_sample() | body)
        return Update("event", self._events[-1])

    def metrics(self) -> Update:
        """The metrics of a rig that has no engine."""
        verdict = self.orphan or {"status": "warming_up", "reason": None, "detail": "waiting for usable samples"}
        body = {key: self._highest[key] for key in _COUNTS} | {k: verdict[k] for k in ("status", "reason", "detail")}
        body["dropped"] = self.dropped
        return Update("metrics", self._last_sample() | dict.fromkeys(_FIGURES) | {"failed": {}} | body)

    def _last_sample(self) -> Body:
        return {"seq": self._place["seq"], "t": self._place["t"]}
