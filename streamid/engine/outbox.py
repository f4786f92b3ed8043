"""Stamps a rig's updates, numbers its events and models, and remembers the latest for late joiners."""

from collections import deque
from typing import Any

from streamid.engine.update import Kind, Update

_EVENT_SPACING = 5.0  # seconds between two passing events of one kind
_RECENT_EVENTS = 50

Body = dict[str, Any]


class Outbox:
    """`seq` and `t` say where the stream stands; every update is stamped with them."""

    def __init__(self) -> None:
        self.seq, self.t = -1, 0.0
        self.clock = 0.0  # seconds of stream, or of wall time while the stream is idle; it never steps back
        self.units: dict[str, str] = {}  # by channel name; replaced, never changed, since updates share it
        self._pending: list[Update] = []
        self._latest: dict[str, Body] = {}
        self._models: dict[str, Body] = {}
        self._recent: deque[Body] = deque(maxlen=_RECENT_EVENTS)
        self._active: dict[tuple[str, str | None], Body] = {}
        self._passed: dict[tuple[str, str | None], tuple[float, int]] = {}
        self._version = self._event_id = 0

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

    def next_version(self) -> int:
        """The version of a new model."""
        self._version += 1
        return self._version

    def report(self, kind: str, message: str, channel: str | None = None) -> None:
        """Tell of something that has happened. Repeats are counted, and told with the next one that is let through."""
        last, skipped = self._passed.get((kind, channel), (None, 0))
        if last is not None and self.clock - last < _EVENT_SPACING:
            self._passed[kind, channel] = last, skipped + 1
            return
        self._passed[kind, channel] = self.clock, 0
        self._event(kind, True, message + (f" ({skipped} more since the last report)" if skipped else ""), channel)

    def begin(self, kind: str, message: str, channel: str | None = None) -> None:
        """Tell of a condition that lasts until `end`, unless it is known already."""
        if (kind, channel) not in self._active:
            self._active[kind, channel] = self._event(kind, True, message, channel)

    def end(self, kind: str, message: str, channel: str | None = None) -> None:
        """Tell that a condition is over, if there was one."""
        if self._active.pop((kind, channel), None):
            self._event(kind, False, message, channel)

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

    def _event(self, kind: str, active: bool, message: str, channel: str | None) -> Body:
        self._event_id += 1
        fields = {"id": self._event_id, "kind": kind, "active": active, "message": message, "channel": channel}
        self._recent.append(self.put("event", fields))
        return self._recent[-1]
