"""The rigs of a fleet: who owns each, and all that its next owner will need."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import msgpack

from streamid import wire
from streamid.apps.fleet.crew import Crew, Hand
from streamid.apps.fleet.placement import cost, movable, spread
from streamid.config import ServiceConfig
from streamid.config.service import RigTable
from streamid.engine.messages import Body
from streamid.errors import CheckpointError, ConfigError
from streamid.io.store import Store
from streamid.service.checkpoints import START_SHIFT

PATIENCE_SECONDS = 10.0  # for a full crew, before the members at hand share the rigs that wait
VOUCH_SECONDS = 2.0  # of a member's silence, after which no heartbeat calls its rigs valid
_MOST_RIGS = 4096  # clients refuse a heartbeat with a larger map
_HEADROOM = 2**16  # more versions or events than a rig can publish between two beats of its owner

log = logging.getLogger(__name__)


@dataclass
class FleetRig:
    table: RigTable
    checkpoint: Any = None
    owner: Hand | None = None
    status: str = "warming_up"
    gain: bytes | None = None  # the last that was published
    waiting_since: float = field(default_factory=time.monotonic)


class Rigs:
    """`floor` is at least every version and event id that a member has reported."""

    def __init__(
        self, config: ServiceConfig, crew: Crew, store: Store | None, publish: Callable[[bytes, bytes], None]
    ) -> None:
        self._config, self._crew, self._store, self._publish = config, crew, store, publish
        self.named: dict[str, FleetRig] = {}
        self.floor = 0 if store is None else store.starts << START_SHIFT
        for name, table in config.rigs.items():
            self.add(name, table)

    def add(self, name: str, table: RigTable) -> None:
        if name in self.named:
            raise ConfigError(f"the fleet has the rig {name} already; remove it first to change its settings")
        if len(self.named) >= _MOST_RIGS:
            raise ConfigError(f"a fleet takes at most {_MOST_RIGS} rigs; give {name} to another fleet")
        rig = self.named[name] = FleetRig(movable(name, table, self._config))
        if self._store is not None:
            try:
                rig.checkpoint = self._store.load(name)
            except CheckpointError as error:
                log.warning("%s: %s; it is set aside, and the rig is learnt afresh", name, error)
                self._store.set_aside(name, str(error))

    def remove(self, name: str) -> None:
        if (owner := self.named[name].owner) is not None:
            self._crew.order(owner, {"release": name})
        self.disown(name, "the rig was removed from the fleet")
        del self.named[name]

    def disown(self, name: str, detail: str) -> None:
        """Stop listening to the rig's owner, and withdraw a gain that nobody tests any more."""
        rig = self.named[name]
        rig.owner, rig.waiting_since = None, time.monotonic()
        rig.status = "warming_up" if rig.gain is None else "held"
        if rig.gain is not None and (gain := msgpack.unpackb(rig.gain))["status"] == "valid":
            rig.gain = wire.encode(gain | {"status": "held", "reason": "stale", "detail": detail, "wall": time.time()})
            self._publish(f"gain/{name}/".encode(), rig.gain)

    def owned(self, name: str, hand: Hand) -> FleetRig | None:
        """The rig, if `hand` may speak for it."""
        rig = self.named.get(name)
        return rig if rig is not None and rig.owner is hand else None

    def keep(self, hand: Hand, news: Body) -> None:
        """Take a checkpoint, or word that the last one is unusable."""
        name, state = news["rig"], news["state"]
        if (rig := self.owned(name, hand)) is None:
            return
        rig.checkpoint = state
        if self._store is not None and state is None:
            self._store.set_aside(name, news["cause"])
        elif self._store is not None:
            self._store.save(name, state, urgent=False)

    def place(self, now: float) -> None:
        """Find owners for the rigs that have none. No other rig moves."""
        waiting = {name: rig for name, rig in self.named.items() if rig.owner is None}
        if not self._crew.working:
            for rig in waiting.values():
                rig.waiting_since = now  # or the first member to come would get them all
            return
        since = min((rig.waiting_since for rig in waiting.values()), default=None)
        if since is None or (not self._crew.complete and now - since < PATIENCE_SECONDS):
            return
        costs = {name: self.cost(name) for name in self.named}
        loads = dict.fromkeys(self._crew.working, 0.0)
        for name, rig in self.named.items():
            if rig.owner is not None:
                loads[rig.owner] += costs[name]
        self.floor += _HEADROOM
        for name, hand in spread({name: costs[name] for name in waiting}, loads).items():
            rig = waiting[name]
            rig.owner, table = hand, rig.table.model_dump(exclude_unset=True)
            self._crew.order(hand, {"adopt": name, "table": table, "floor": self.floor, "checkpoint": rig.checkpoint})
            log.info("%s: owned by actor %d", name, hand.generation, extra={"rig": name})

    def cost(self, name: str) -> float:
        rig = self.named[name]
        return cost(replace(self._config, rigs={name: rig.table}).settings(name), rig.checkpoint)

    def statuses(self) -> dict[str, str]:
        recent = time.monotonic() - VOUCH_SECONDS
        heard = {hand for hand in self._crew.working if (hand.heard or 0) > recent}
        return {
            name: "held" if rig.status == "valid" and rig.owner not in heard else rig.status
            for name, rig in self.named.items()
        }
