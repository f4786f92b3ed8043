"""What the dashboard knows of a service, and the mail that waits for each browser. Used from one thread."""

import math
import secrets
from dataclasses import dataclass, field

from streamid import clock
from streamid.client.listener import LAPSE, Message, withdrawn
from streamid.dashboard.history import Body, RigHistory, to_json
from streamid.dashboard.switches import Simulation, describe
from streamid.wire import SILENCE

BACKLOG = 4 * 2**20  # bytes waiting for one browser
ROUNDUP_SECONDS = 1.0  # between two reports on the rigs that a page does not follow
ABSENCE = 10.0  # seconds without a call, after which a page's mailbox is given up


@dataclass(eq=False)
class Mailbox:
    """Messages for one browser, as JSON. Once it is `closed`, the browser starts again from history."""

    rig: str | None
    closed: bool = False
    expires: float = math.inf
    next_roundup: float = -math.inf
    key: str = field(default_factory=lambda: secrets.token_hex(8))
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

    def __init__(
        self, simulation: Simulation | None = None, *, can_control: bool = False, has_store: bool = False
    ) -> None:
        self.simulation = simulation
        self._offers = {"can_control": can_control, "has_store": has_store}
        self.rigs: dict[str, RigHistory] = {}
        self.heartbeat: Body = {}
        self.mailboxes: dict[str, Mailbox] = {}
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
        head = to_json(self._state(rig) | {"rigs": {name: each.summary() for name, each in self.rigs.items()}})
        history = self.rigs[rig].replay() if rig in self.rigs else []
        return f'{head[:-1]},"history":[{",".join(history)}]}}'

    def news(self, mailbox: Mailbox) -> str:
        """As a JSON list: what waits in `mailbox`, now and then the other rigs' metrics, and the dashboard's state."""
        batch = mailbox.drain()
        if (now := clock.now()) >= mailbox.next_roundup:
            mailbox.next_roundup = now + ROUNDUP_SECONDS
            others = ((name, each) for name, each in self.rigs.items() if name != mailbox.rig)
            batch += [to_json([f"metrics/{name}/", each.standing()]) for name, each in others]
        batch.append(to_json(["dashboard/", self._state(mailbox.rig)]))
        return f"[{','.join(batch)}]"

    def open_mailbox(self, rig: str | None) -> Mailbox:
        mailbox = Mailbox(rig)
        self.mailboxes[mailbox.key] = mailbox
        return mailbox

    def forget_absent_pages(self) -> None:
        now = clock.now()
        self.mailboxes = {key: mailbox for key, mailbox in self.mailboxes.items() if now < mailbox.expires}

    def hang_up(self) -> None:
        for mailbox in self.mailboxes.values():
            mailbox.closed = True

    def _post(self, rig: str | None, text: str) -> None:
        for mailbox in self.mailboxes.values():
            if rig in (None, mailbox.rig):
                mailbox.put(text)

    def _withdraw(self) -> None:
        """No rig is valid on the strength of what was heard before a lapse."""
        for mailbox in self.mailboxes.values():
            mailbox.next_roundup = -math.inf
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

    def _state(self, rig: str | None) -> dict[str, object]:
        """A page takes its rig's status from here alone, so that it is never older than `connected`."""
        standing = self.rigs[rig].standing() if rig in self.rigs else None
        return describe(self.simulation) | self._offers | {"connected": self.connected, "standing": standing}
