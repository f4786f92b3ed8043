"""What is remembered of one rig, in bounded memory, for a page that opens late."""

import json
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

from streamid.wire import number, texts

Body = Mapping[str, Any]

POINTS = 600  # of each series
STEPS = {"metrics": 0.5, "model": 1.0}  # stream seconds for each point that is kept
EVENTS = 200
_VERDICT_KEYS = ("status", "reason", "detail")
_MODE_KEYS = ("id", "frequency", "frequency_std", "damping", "damping_std")


def to_json(value: object) -> str:
    """`value` on one line of ASCII. What JSON cannot hold raises TypeError or ValueError."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def modes_of(body: Body, key: str = "modes") -> list[Body]:
    modes = body.get(key)
    return [mode for mode in modes if isinstance(mode, dict)] if isinstance(modes, list) else []


class RigHistory:
    """The latest message of each topic, thinned series of metrics and modes, and recent events.

    Attributes
    ----------
    metrics, gain : mapping
        The latest of each; empty before the first.
    verdict : mapping
        Whichever of those two came last.
    unused : list of str
        Outputs that the gain goes on without, or the latest model before there is a gain.
    event_counts : Counter
        Events heard, by kind, without those that end a condition.
    """

    def __init__(self) -> None:
        self.metrics: Body = {}
        self.gain: Body = {}
        self.verdict: Body = {}
        self.unused: list[str] = []
        self.event_counts: Counter[str] = Counter()
        self._output_only = False
        self._latest: dict[str, Body] = {}
        self._series: dict[str, deque[tuple[float, str]]] = {}  # (wall, JSON): a tenth of the size of the maps
        self._slots: dict[str, int] = {}
        self._events: dict[float, tuple[str, Body]] = {}

    def take(self, kind: str, topic: str, body: Body) -> bool:
        """Record a message, and say whether it is news. A snapshot can repeat an event."""
        if kind == "event":
            return self._take_event(topic, body)
        if kind == "metrics":
            self.metrics = self.verdict = body
        elif kind == "gain":
            self.gain = self.verdict = body
        if kind == "gain" or (kind == "model" and not self.gain):
            self.unused = texts(body.get("unused"))
            self._output_only = body.get("inputs") == []
        earlier = self._latest.pop(topic, None)
        self._latest[topic] = body
        if earlier is not None and kind in STEPS:
            self._archive(kind, topic, earlier)
        return True

    @property
    def is_valid(self) -> bool:
        return self.gain.get("status") == self.verdict.get("status") == "valid"

    def standing(self) -> Body:
        """The metrics as a page shows them. A gain can be held with no metrics to say so, as by a fleet's front."""
        shown = dict(self.metrics)
        if self.gain and self.gain.get("status") != "valid" and shown.get("status", "valid") == "valid":
            shown |= {key: self.gain.get(key) for key in _VERDICT_KEYS}
        return shown | {"unused": self.unused, "output_only": self._output_only}

    def summary(self) -> Body:
        """What the overview shows."""
        gain = {key: self.gain.get(key) for key in (*_VERDICT_KEYS, "modes")}
        return {"metrics": self.standing(), "gain": gain if self.gain else None}

    def replay(self) -> list[str]:
        """Each remembered message as JSON of ``[topic, body]``, oldest first."""
        whole = [*(self._events[key] for key in sorted(self._events)), *self._latest.items()]
        entries = [entry for series in self._series.values() for entry in series]
        entries += [(_wall(body), to_json([topic, body])) for topic, body in whole]
        return [text for _, text in sorted(entries, key=lambda entry: entry[0])]

    def _take_event(self, topic: str, body: Body) -> bool:
        key = number(body.get("id"))
        if key is None or key in self._events:
            return False
        self._events[key] = topic, body
        if len(self._events) > EVENTS:
            del self._events[min(self._events)]
        self.event_counts[str(body.get("kind"))] += body.get("active") is not False
        return True

    def _archive(self, kind: str, topic: str, body: Body) -> None:
        t = number(body.get("t"))
        if t is None or (slot := round(t / STEPS[kind])) == self._slots.get(topic):
            return
        self._slots[topic] = slot
        if kind == "model":
            modes = [{key: mode.get(key) for key in _MODE_KEYS} for mode in modes_of(body)]
            body = {key: body.get(key) for key in ("estimator", "t", "wall")} | {"modes": modes}
        self._series.setdefault(topic, deque(maxlen=POINTS)).append((_wall(body), to_json([topic, body])))


def _wall(body: Body) -> float:
    return number(body.get("wall")) or 0.0
