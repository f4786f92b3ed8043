"""Which rigs a service holds: it admits them up to its limits, and retires those that have gone."""

import time
from collections.abc import Callable

from streamid import wire
from streamid.config import ServiceConfig
from streamid.errors import MessageError
from streamid.service.budget import Budget
from streamid.service.feeder import Feeder
from streamid.service.inbox import Inbox
from streamid.service.rig import HostedRig

CROWDED_SECONDS = 60.0  # of silence, after which a rig makes way for one that was refused for lack of room
_QUIET_SECONDS, _QUIET_TICKS = 5.0, 5  # a rig that has been silent so long takes only one tick in so many
_RETIRING_SECONDS = 0.05  # at a time, for when many rigs fall silent together
_RETIRED_SHARE = 0.125  # of the memory budget, that the gains of retired rigs may take besides


class Roster:
    """`start` gives a new rig its store and checkpoint, once `find` knows it.

    Attributes
    ----------
    rigs : dict
        The rigs in service, by name.
    retired : dict
        The latest to have retired, which keep only their gain and their numbering.
    """

    def __init__(
        self,
        config: ServiceConfig,
        inbox: Inbox,
        budget: Budget,
        make: Callable[[str], HostedRig],
        start: Callable[[HostedRig], None],
    ) -> None:
        self._config, self._inbox, self._budget, self._make, self._start = config, inbox, budget, make, start
        self._ticks = 0
        self.rigs: dict[str, HostedRig] = {}
        self.retired: dict[str, HostedRig] = {}
        self._feeders: dict[bytes, Feeder] = {}
        self._floor = 0  # the highest version or event id of any rig that has been forgotten
        self._crowded = False

    @property
    def full(self) -> bool:
        return len(self.rigs) >= self._config.service.max_rigs

    def find(self, name: str) -> HostedRig:
        """A rig, in service or retired."""
        return self.rigs.get(name) or self.retired[name]

    def take(self, frames: list[bytes]) -> None:
        """Queue a samples message, or raise a MessageError if it can have no rig."""
        feeder = self._feeders.get(frames[0])
        if feeder is None:
            name = wire.rig_of(frames[0])
            if self.full:
                self._crowded = True
                raise MessageError(
                    f"there is no room for the rig {name}, since this service has {len(self.rigs)}; "
                    "raise max_rigs under [service], or send to another service"
                )
            feeder = self.admit(name)
        self._inbox.put(feeder, frames)

    def admit(self, name: str) -> Feeder:
        """Put a new or a retired rig into service."""
        if name in self.retired:
            rig = self.rigs[name] = self.retired.pop(name)
        else:
            rig = self._create(name, self.rigs)
        rig.wake()
        now = time.monotonic()
        feeder = self._feeders[wire.samples_topic(name)] = Feeder(rig, now)
        feeder.tick(now)
        return feeder

    def recall(self, names: list[str], was_retired: Callable[[str], bool]) -> None:
        """Bring back the config's rigs, and then as many of `names` as there is room for, each as it was."""
        for name in self._config.rigs:
            self.admit(name)
        for name in names:
            if name in self.rigs:
                continue
            if not was_retired(name):
                if not self.full:
                    self.admit(name)
            elif not self._remembers_too_many(more=1):
                self._create(name, self.retired)
        for name in reversed(list(self.retired)):  # the first is the first to be forgotten
            self.retired[name] = self.retired.pop(name)

    def dismiss(self, name: str) -> None:
        """Forget a rig in service, and what it has waiting."""
        self._inbox.forget(self._feeders.pop(wire.samples_topic(name)))
        del self.rigs[name]
        self._budget.release(name)

    def tick(self, now: float) -> None:
        self._ticks += 1
        for place, feeder in enumerate(self._feeders.values(), self._ticks):
            if place % _QUIET_TICKS == 0 or feeder.idle_for(now) < _QUIET_SECONDS:
                self._inbox.remind(feeder)

    def fall_behind(self) -> None:
        """The whole service has stood still, so that what waits in its sockets is old, however new it looks."""
        for feeder in self._feeders.values():
            feeder.fall_behind()

    def retire_idle(self, now: float) -> list[str]:
        """Retire the rigs that have been silent too long, but for those in the config, and name them."""
        table = self._config.service
        crowded = self._crowded or self._budget.short
        patience = min(table.retire_after, CROWDED_SECONDS) if crowded else table.retire_after
        self._crowded = self._budget.short = False
        idle = [
            feeder
            for feeder in self._feeders.values()
            if feeder.idle_for(now) >= patience
            and feeder.rig.name not in self._config.rigs
            and not self._inbox.holds(feeder)
        ]
        names, until = [], time.monotonic() + _RETIRING_SECONDS
        for feeder in idle:
            rig = feeder.rig
            rig.retire(feeder.idle_for(now))
            self._inbox.forget(self._feeders.pop(wire.samples_topic(rig.name)))
            self.retired[rig.name] = self.rigs.pop(rig.name)
            names.append(rig.name)
            while self._remembers_too_many():
                self._floor = max(self._floor, self.retired.pop(next(iter(self.retired))).highest_number)
            if time.monotonic() >= until:
                break
        return names

    def _create(self, name: str, among: dict[str, HostedRig]) -> HostedRig:
        rig = among[name] = self._make(name)
        rig.lift_to(self._floor)
        self._start(rig)
        return rig

    def _remembers_too_many(self, more: int = 0) -> bool:
        if len(self.retired) + more > self._config.service.max_rigs:
            return True
        return sum(rig.gain_bytes for rig in self.retired.values()) > _RETIRED_SHARE * self._budget.total
