"""A service as one member of a fleet: it takes its rigs from the front, and sends everything back to it.

The front sends orders, each a map with a `ticket`: `adopt`, `release`, or a client's `request`. The member answers
each in one frame. All else is a topic and a body: an update as clients will get it, `BEAT` or `CHECKPOINT`.
"""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import msgpack

from streamid.config import ServiceConfig
from streamid.config.service import RigTable
from streamid.engine.messages import Body
from streamid.errors import EndpointError
from streamid.io.member_sockets import MemberSockets
from streamid.io.service_sockets import Answer
from streamid.service import control
from streamid.service.rig import HostedRig
from streamid.service.service import Service

BEAT, CHECKPOINT = "beat", "checkpoint"
CHECKPOINT_SECONDS = 5.0  # between two checkpoints that differ only in their numbers


@dataclass(frozen=True)
class Briefing:
    """All that a member is started with. The keys are in `config` as paths, so no secret key passes through Ray."""

    config: ServiceConfig
    service: str
    front: str
    token: bytes


class _Courier:
    """A CheckpointKeeper whose checkpoints come from the front and go back to it."""

    starts = 0  # the front gives each rig its floor

    def __init__(self, send: Callable[[str, bytes], None]) -> None:
        self._send = send
        self.brought: dict[str, Any] = {}
        self.unsent: dict[str, Body] = {}

    def rigs(self) -> list[str]:
        return []

    def load(self, rig: str) -> Any:
        return self.brought.pop(rig, None)

    def save(self, rig: str, state: Body, *, urgent: bool) -> None:
        self.unsent[rig] = state
        if urgent:
            self._post(rig)

    def set_aside(self, rig: str, cause: str) -> None:
        self.unsent.pop(rig, None)
        self._send(CHECKPOINT, msgpack.packb({"rig": rig, "state": None, "cause": cause}))

    def flush(self) -> Future[None]:
        for rig in list(self.unsent):
            self._post(rig)
        posted = Future[None]()
        posted.set_result(None)  # it is the front that waits for the disk
        return posted

    def _post(self, rig: str) -> None:
        self._send(CHECKPOINT, msgpack.packb({"rig": rig, "state": self.unsent.pop(rig)}))


class Member(Service):
    """Starts with no rigs. `node` names its machine in the fleet's status."""

    def __init__(self, briefing: Briefing, node: str) -> None:
        self._briefing, self._node = briefing, node
        self._tables: dict[str, RigTable] = {}
        self._courier = _Courier(lambda topic, body: self._line.send(topic, body))
        self._floor = 0
        self._next_flush = -math.inf
        super().__init__(replace(briefing.config, rigs=self._tables), checkpoints=self._courier)
        self.id = briefing.service

    def _open_sockets(self) -> MemberSockets:
        self._line = MemberSockets(self._briefing.front, self._briefing.token, self.security)
        return self._line

    def _make_rig(self, name: str) -> HostedRig:
        rig = super()._make_rig(name)
        rig.lift_to(self._floor)
        return rig

    def _answer(self, frames: list[bytes]) -> Answer:
        order, answer = msgpack.unpackb(frames[0]), None
        if "adopt" in order:
            self._adopt(order["adopt"], RigTable.checked(order["table"]), order["floor"], order["checkpoint"])
        elif "release" in order:
            self._release(order["release"])
        else:
            answer = super()._answer([order["request"]])()  # ready at once, since the courier never waits
        packed: bytes = msgpack.packb({"ticket": order["ticket"], "answer": answer})
        return lambda: packed

    def _adopt(self, name: str, table: RigTable, floor: int, checkpoint: Any) -> None:
        self._tables[name], self._floor, self._courier.brought[name] = table, floor, checkpoint
        self._roster.admit(name)
        try:
            self._line.follow(name, table.samples)
        except EndpointError as error:
            self._rigs[name].tell("fault", str(error))

    def _release(self, name: str) -> None:
        self._line.leave(name)
        self._roster.dismiss(name)
        for records in (self._tables, self._verdicts, self._courier.unsent):
            records.pop(name, None)

    def _beat(self) -> None:
        if (now := time.monotonic()) >= self._next_flush:
            self._next_flush = now + CHECKPOINT_SECONDS
            self._courier.flush()
        beat = {
            "rigs": control.statuses(self._rigs),
            "highest": max((rig.highest_number for rig in self._rigs.values()), default=0),
            "rejected": self._nameless,
            "detail": self._nameless_cause,
            "node": self._node,
            "pid": os.getpid(),
        }
        self._nameless, self._nameless_cause = 0, None  # the front keeps the sum
        self._line.send(BEAT, msgpack.packb(beat))
