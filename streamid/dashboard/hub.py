"""What the dashboard knows of a service, and the mail that waits for each browser. Used from one thread."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from streamid import clock
from streamid.client.listener import LAPSE, Message, withdrawn
from streamid.dashboard.history import Body, RigHistory, to_json
from streamid.dashboard.switches import Simulation, describe
from streamid.wire import SILENCE

BACKLOG = 4 * 2**20  # bytes waiting for one browser


@dataclass(eq=False)
class Mailbox:
    """Messages for one browser, as JSON. Once `closed`, its stream ends, and it reconnects to start from history."""

    rig: str | None
    closed: bool = False
    _waiting: list[str] = field(default_factory=list)
    _size: int = 0

    def put(self, text: str) -> None:
        self._size += len(text)
        if self.closed or self._size > BACKLOG:
            self.closed = True
            self._waiting.clear()
        else:
            self._waiting.append(text)

    def drain(self) -> list[str]:
        waiting, self._waiting, self._size = self._waiting, [], 0
        return waiting


class Hub:
    """Takes a service's messages, remembers them by rig, and passes them on without ever waiting for a browser."""

    def __init__(self, simulation: Simulation | None = None) -> None:
        self.simulation = simulation
        self.rigs: dict[str, RigHistory] = {}
        self.heartbeat: Body = {}
        self.mailboxes: set[Mailbox] = set()
        self._service: object = None
        self._heard = -math.inf
        self._lapsed = False

    @property
    def connected(self) -> bool:
        return not self._lapsed and clock.now() - self._heard < SILENCE

    def take(self, message: Message) -> None:
        kind, rig, body, received = message
        if kind == LAPSE:
            self._lapsed = True
            return
        topic = "/".join(str(part) for part in (kind, rig, body.get("estimator") if kind == "model" else None) if part)
        topic += "/"
        try:
            text = to_json([topic, body])
        except (TypeError, ValueError, RecursionError):  # not of the protocol
            return
        if body.get("service") != self._service:
            self._start_afresh(body.get("service"))
        self._heard = received
        if self._lapsed:  # only now, so that a page can show the last known status while the service is silent
            self._lapsed = False
            self._withdraw()
        if kind == "heartbeat":
            self._take_heartbeat(body)
        elif rig is None or not self._history(rig).take(kind, topic, body):
            return
        self._post(rig, text)

    def hello(self, rig: str | None) -> str:
        """All that a page needs to start, as JSON."""
        head = to_json(self._state() | {"rigs": {name: each.summary() for name, each in self.rigs.items()}})
        history = self.rigs[rig].replay() if rig in self.rigs else []
        return f'{head[:-1]},"history":[{",".join(history)}]}}'

    def roundup(self, rig: str | None) -> list[str]:
        """The dashboard's own state, and the metrics of all rigs but `rig`, with any unused outputs."""
        others = [
            [f"metrics/{name}/", {**each.metrics, "unused": each.unused} if each.unused else each.metrics]
            for name, each in self.rigs.items()
            if name != rig and each.metrics
        ]
        return [to_json(entry) for entry in [*others, ["dashboard/", self._state()]]]

    @contextmanager
    def mailbox(self, rig: str | None) -> Iterator[Mailbox]:
        mailbox = Mailbox(rig)
        self.mailboxes.add(mailbox)
        try:
            yield mailbox
        finally:
            self.mailboxes.discard(mailbox)

    def hang_up(self) -> None:
        for mailbox in self.mailboxes:
            mailbox.closed = True

    def _post(self, rig: str | None, text: str) -> None:
        for mailbox in self.mailboxes:
            if rig in (None, mailbox.rig):
                mailbox.put(text)

    def _withdraw(self) -> None:
        """No rig is valid on the strength of what was heard before a lapse."""
        for name, rig in self.rigs.items():
            for kind, body in (("gain", rig.gain), ("metrics", rig.metrics)):
                if (doubted := withdrawn(body)) is not body:
                    rig.take(kind, f"{kind}/{name}/", doubted)
                    self._post(name, to_json([f"{kind}/{name}/", doubted]))

    def _take_heartbeat(self, body: Body) -> None:
        """The heartbeat lists the rigs in service: also one that has sent nothing yet, but none that has retired."""
        self.heartbeat = body
        if not isinstance(listed := body.get("rigs"), dict):
            return
        self.rigs = {name: rig for name, rig in self.rigs.items() if name in listed}
        for name, status in listed.items():
            if name not in self.rigs:
                verdict = {"rig": name, "status": status, "reason": None, "detail": "waiting for samples"}
                self._history(name).take("metrics", f"metrics/{name}/", verdict)

    def _history(self, rig: str) -> RigHistory:
        if rig not in self.rigs:
            self.rigs[rig] = RigHistory()
        return self.rigs[rig]

    def _start_afresh(self, service: object) -> None:
        """What an earlier service said no longer stands, here or in a page."""
        if self._service is not None:
            self.hang_up()
        self._service, self.rigs, self.heartbeat = service, {}, {}

    def _state(self) -> dict[str, object]:
        return describe(self.simulation) | {"connected": self.connected}
