"""What a view knows of a service: the newest message of each kind, and a little history."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamid.client.listener import LAPSE, withdrawn
from streamid.errors import DataError
from streamid.model import Mode, Model
from streamid.wire import SILENCE, number, texts

Body = Mapping[str, Any]
TrueModes = Sequence[tuple[float, float]]

TRACE_STEP = 0.5  # stream seconds between the points of trace(P) that are kept
TRACE_POINTS = 120
EVENTS_KEPT = 50


@dataclass
class RigState:
    """One rig on the board."""

    name: str
    metrics: Body = field(default_factory=dict)
    gain: Body = field(default_factory=dict)
    verdict: Body = field(default_factory=dict)  # whichever of those two came last
    modes: dict[str, tuple[Mode, ...]] = field(default_factory=dict)
    trace: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=TRACE_POINTS))
    events: list[Body] = field(default_factory=list)
    first_valid_t: float | None = None
    unused: list[str] = field(default_factory=list)  # outputs that the gain goes on without, or a model before it

    @property
    def t(self) -> float | None:
        return number(self.verdict.get("t"))

    def take(self, kind: str, body: Body) -> None:
        if kind == "gain" or (kind == "model" and not self.gain):
            self.unused = texts(body.get("unused"))
        if kind == "metrics":
            self.metrics = self.verdict = body
            self._extend_trace(number(body.get("t")), number(body.get("trace_p")))
        elif kind == "gain":
            self.gain = self.verdict = body
            if self.first_valid_t is None and body.get("status") == "valid":
                self.first_valid_t = self.t
        elif kind == "model":
            try:
                self.modes[str(body.get("estimator"))] = Model.from_dict(body).modes
            except DataError:
                self.modes.pop(str(body.get("estimator")), None)
        elif kind == "event" and all(body.get("id") != known.get("id") for known in self.events):
            self.events = sorted([*self.events, body], key=lambda event: number(event.get("id")) or 0)[-EVENTS_KEPT:]

    def _extend_trace(self, t: float | None, trace_p: float | None) -> None:
        if t is None or trace_p is None or trace_p <= 0:
            return
        if not self.trace or abs(t - self.trace[-1][0]) >= TRACE_STEP:
            self.trace.append((t, trace_p))


@dataclass
class Board:
    """Every rig of one service. `truth` gives a simulated rig's true modes as (Hz, damping ratio)."""

    endpoint: str
    truth: Mapping[str, TrueModes] = field(default_factory=dict)
    only: str | None = None
    rigs: dict[str, RigState] = field(default_factory=dict)
    service: object = None
    silent: bool = True
    _heard: float = float("-inf")
    _unlisted: set[str] = field(default_factory=set)

    def take(self, kind: str, rig: str | None, body: Body, now: float) -> None:
        """Record one message, received at `now` on a monotonic clock."""
        if kind == LAPSE:
            for each in self.rigs.values():
                each.verdict = withdrawn(each.verdict)
            return
        if body.get("service") != self.service:
            self.service, self.rigs = body.get("service"), {}  # what an earlier service said no longer stands
        self._heard, self.silent = now, False
        if kind == "heartbeat" and isinstance(listed := body.get("rigs"), dict):
            self._drop_retired(self.rigs.keys() - listed.keys())
        if rig is not None and self.only in (None, rig):
            self.rigs.setdefault(rig, RigState(rig)).take(kind, body)

    def tick(self, now: float) -> None:
        self.silent = now - self._heard > SILENCE

    def standing(self, rig: RigState) -> tuple[str, object, object]:
        """The rig's status, reason and detail. Nothing is shown as valid on the word of a service that is gone."""
        if self.silent:
            return "unknown", "stale", "the service has stopped answering"
        return str(rig.verdict.get("status", "warming_up")), rig.verdict.get("reason"), rig.verdict.get("detail")

    def notice(self) -> str | None:
        """What is being waited for, if anything."""
        if self.service is None:
            return f"Waiting for a service at {self.endpoint}; start one with `streamid serve`, or give --publish."
        if self.silent:
            return f"The service at {self.endpoint} has stopped answering; waiting for it to return."
        if not self.rigs:
            which = "any rig" if self.only is None else f"a rig named {self.only!r}"
            return f"The service at {self.endpoint} is up; waiting for samples from {which}."
        return None

    def _drop_retired(self, unlisted: set[str]) -> None:
        """A rig goes at the second heartbeat without it, so that its last event is shown."""
        for name in unlisted & self._unlisted:
            del self.rigs[name]
        self._unlisted = unlisted


Show = Callable[[Board], None]
