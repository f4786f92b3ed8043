"""The one process that clients see. Every update passes through it, so it alone decides who speaks for a rig."""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Self

import msgpack

from streamid import wire
from streamid.apps.fleet.control import FleetControl
from streamid.apps.fleet.crew import Crew, Hand, Hosts
from streamid.apps.fleet.rigs import Rigs
from streamid.config import ServiceConfig
from streamid.engine.messages import Body
from streamid.io import Security
from streamid.io.front_sockets import FrontSockets
from streamid.io.store import Store
from streamid.service.member import BEAT, CHECKPOINT, Briefing
from streamid.service.service import HEARTBEAT_SECONDS, stamped

TEND_SECONDS = 0.25

log = logging.getLogger(__name__)


class Front:
    """Runs `actors` members on `hosts`, which reach this process at the IP address `host`."""

    def __init__(self, config: ServiceConfig, hosts: Hosts, actors: int, host: str = "127.0.0.1") -> None:
        table = config.service
        self.id = uuid.uuid4().hex
        self.security = Security(table.key, allowed_keys=table.allowed_keys, insecure=table.insecure)
        with ExitStack() as stack:
            line = f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*"
            sockets = stack.enter_context(closing(FrontSockets(table.publish, table.control, line, self.security)))
            store = None if table.store is None else stack.enter_context(closing(Store(table.store, table.store_cap)))
            # One refresh process each, unless told otherwise: the other processors belong to other members.
            members = replace(config, service=table.model_copy(update={"store": None, "workers": table.workers or 1}))
            briefing = Briefing(replace(members, rigs={}), self.id, sockets.members, token=b"")
            self._crew = Crew(actors, hosts, briefing, sockets.order)
            self._rigs = Rigs(config, self._crew, store, sockets.send)
            stack.callback(self._crew.dismiss)
            self._stack = stack.pop_all()
        self._sockets, self._store = sockets, store
        self.publish, self.control = sockets.publish, sockets.control
        self._control = FleetControl(self.id, self._rigs, self._crew, store)
        self._rejected = 0
        self._cause: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(self, stop: threading.Event, alive: Callable[[], object] = lambda: None) -> None:
        """Serve until `stop` is set. `alive` is called with each heartbeat."""
        log.info("ready: publish %s, control %s; the actors are starting", self.publish, self.control)
        next_tend = next_beat = time.monotonic()
        while not stop.is_set():
            now = time.monotonic()  # from before the reading, so that a pause here is not taken for members' silence
            self._sockets.poll(min(next_tend, next_beat) - now, self._from_member, self._from_client)
            if now >= next_tend:
                next_tend = now + TEND_SECONDS
                self._tend(now)
            if now >= next_beat:
                next_beat = now + HEARTBEAT_SECONDS
                self._beat()
                alive()
        for name in self._rigs.named:
            self._rigs.disown(name, "the fleet has stopped")
        log.info("stopped")

    def _tend(self, now: float) -> None:
        if lost := self._crew.tend(now):
            for name, rig in self._rigs.named.items():
                if rig.owner in lost:
                    self._rigs.disown(name, "the rig's actor was lost, and another is taking over")
        self._rigs.place(now)
        self._control.tend()
        while self._store is not None and self._store.notices:
            log.warning("%s", self._store.notices.popleft().message)

    def _beat(self) -> None:
        body = {"rigs": self._rigs.statuses(), "rejected": self._rejected, "detail": self._cause}
        self._cause = None
        self._sockets.send(wire.HEARTBEAT_TOPIC.encode(), wire.encode(stamped(self.id, body)))

    def _from_member(self, frames: list[bytes]) -> None:
        hand = self._crew.hands.get(frames[0])
        if hand is None:  # given up for lost, though it may live on
            return
        hand.heard = time.monotonic()
        if len(frames) == 2:
            self._crew.answered(hand, frames[1])
            return
        _, topic, body = frames
        kind, _, rest = topic.decode().partition("/")
        if kind == BEAT:
            self._take_beat(hand, msgpack.unpackb(body))
        elif kind == CHECKPOINT:
            self._rigs.keep(hand, msgpack.unpackb(body))
        elif (rig := self._rigs.owned(rest.partition("/")[0], hand)) is not None:
            self._sockets.send(topic, body)
            if kind == "gain":
                rig.gain = body

    def _take_beat(self, hand: Hand, beat: Body) -> None:
        hand.node, hand.pid = beat["node"], beat["pid"]
        self._rigs.floor = max(self._rigs.floor, beat["highest"])
        self._rejected += beat["rejected"]
        self._cause = beat["detail"] or self._cause
        for name, status in beat["rigs"].items():
            if (rig := self._rigs.owned(name, hand)) is not None:
                rig.status = status

    def _from_client(self, frames: list[bytes]) -> None:
        if b"" in frames[1:-1]:  # without an envelope there is no answer, as from a REP socket
            start = frames.index(b"", 1) + 1
            self._control.handle(frames[start:], partial(self._sockets.answer, frames[:start]))
