"""The control ops of a fleet: those on one rig go to its owner, and the front answers the rest."""

import logging
from collections import deque
from collections.abc import Callable
from functools import partial

from streamid import wire
from streamid.addresses import check_rig_name
from streamid.apps.fleet.crew import Crew
from streamid.apps.fleet.rigs import Rigs
from streamid.config.service import RigTable
from streamid.engine.messages import Body
from streamid.errors import MessageError, StreamidError
from streamid.io.service_sockets import Answer
from streamid.io.store import Store
from streamid.service import control
from streamid.service.service import stamped

OPS = (*control.OPS, "fleet", "add", "remove")
_MOST_ORDERS = 5000  # unanswered by one member; at twice this, ZeroMQ would drop them

Send = Callable[[bytes], None]

log = logging.getLogger(__name__)


class FleetControl:
    """Every request gets one answer, even if the rig's owner dies on it."""

    def __init__(self, service: str, rigs: Rigs, crew: Crew, store: Store | None) -> None:
        self._service, self._rigs, self._crew, self._store = service, rigs, crew, store
        self._owed: deque[tuple[Answer, Send]] = deque()

    def handle(self, frames: list[bytes], send: Send) -> None:
        try:
            if (answer := self._carry_out(control.request_in(frames, OPS), send)) is not None:
                send(wire.encode(stamped(self._service, {"ok": True} | answer)))
        except Exception as error:
            send(self._refusal(control.cause_of(error, "fleet")))

    def tend(self) -> None:
        """Send the answers that were waiting for the disk."""
        while self._owed and (answer := self._owed[0][0]()) is not None:
            self._owed.popleft()[1](answer)

    def _carry_out(self, request: Body, send: Send) -> Body | None:
        op, name = request["op"], request.get("rig")
        if op == "rigs":
            return {"rigs": self._rigs.statuses()}
        if op == "fleet":
            return self._status()
        if op == "add":
            name = check_rig_name(name)
            self._rigs.add(name, RigTable.checked(request.get("settings", {}), f"rigs.{name}"))
            return {"rig": name}
        if not isinstance(name, str) or name not in self._rigs.named:
            problem = f"{op} needs a rig" if name is None else f"there is no rig {wire.describe(name)}"
            raise MessageError(f"{problem}; `streamid fleet status` lists the rigs")
        if op == "remove":
            self._rigs.remove(name)
            log.info("%s: removed, on request", name, extra={"rig": name, "op": op})
            return {"rig": name}
        if op == "checkpoint" and self._store is None:
            raise StreamidError("this fleet has no store to write a checkpoint to; start it with --store DIR")
        owner = self._rigs.named[name].owner
        if owner is None or len(owner.orders) >= _MOST_ORDERS:
            raise StreamidError(f"{name} has no owner that can answer just now; ask again in a few seconds")
        self._crew.order(owner, {"request": wire.encode({"op": op, "rig": name})}, partial(self._relay, op, send))
        return None

    def _relay(self, op: str, send: Send, answer: bytes | None) -> None:
        if answer is None:
            answer = self._refusal("the rig's owner was lost before it answered; ask again in a few seconds")
        elif op == "checkpoint" and self._store is not None:
            # The checkpoint came ahead of the answer.
            self._owed.append((control.once_written(self._store.flush(), answer, self._refusal), send))
            return
        send(answer)

    def _status(self) -> Body:
        working = self._crew.working
        actors = [
            {"actor": hand.generation, "node": hand.node, "pid": hand.pid}
            | {"state": "starting" if hand.heard is None else "working" if hand in working else "spare"}
            for hand in self._crew.hands.values()
        ]
        statuses = self._rigs.statuses()
        rigs = [
            {"rig": name, "actor": rig.owner and rig.owner.generation, "status": statuses[name]}
            | {"cost": self._rigs.cost(name), "samples": rig.table.samples}
            for name, rig in self._rigs.named.items()
        ]
        return {"actors": actors, "owners": rigs}

    def _refusal(self, cause: str) -> bytes:
        return wire.encode(stamped(self._service, {"ok": False, "error": cause}))
