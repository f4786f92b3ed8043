"""Which rigs a service holds: it admits them up to a limit, and retires those that have gone."""

import time
from collections.abc import Callable

from streamid import wire
from streamid.config import ServiceConfig
from streamid.errors import MessageError
from streamid.service.feeder import Feeder
from streamid.service.inbox import Inbox
from streamid.service.rig import HostedRig

CROWDED_SECONDS = 60.0  # of silence, after which a rig makes way for one that was refused for lack of room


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
        self, config: ServiceConfig, inbox: Inbox, make: Callable[[str], HostedRig], start: Callable[[HostedRig], None]
    ) -> None:
        self._config, self._inbox, self._make, self._start = config, inbox, make, start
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
        known = self.retired.pop(name, None)
        rig = self.rigs[name] = known or self._make(name)
        if known is None:
            rig.lift_to(self._floor)
            self._start(rig)
        now = time.monotonic()
        feeder = self._feeders[wire.samples_topic(name)] = Feeder(rig, now)
        feeder.tick(now)
        return feeder

    def dismiss(self, name: str) -> None:
        """Forget a rig in service, and what it has waiting."""
        self._inbox.forget(self._feeders.pop(wire.samples_topic(name)))
        del self.rigs[name]

    def tick(self, now: float) -> None:
        for feeder in self._feeders.values():
            feeder.tick(now, self._inbox.lag(feeder, now))

    def fall_behind(self) -> None:
        """The whole service has stood still, so that what waits in its sockets is old, however new it looks."""
        for feeder in self._feeders.values():
            feeder.fall_behind()

    def retire_idle(self, now: float) -> list[str]:
        """Retire the rigs that have been silent too long, but for those in the config, and name them."""
        table = self._config.service
        patience = min(table.retire_after, CROWDED_SECONDS) if self._crowded else table.retire_after
        self._crowded = False
        idle = [
            feeder
            for feeder in self._feeders.values()
            if feeder.idle_for(now) >= patience
            and feeder.rig.name not in self._config.rigs
            and not self._inbox.holds(feeder)
        ]
        for feeder in idle:
            rig = feeder.rig
            rig.retire(feeder.idle_for(now))
            self._inbox.forget(self._feeders.pop(wire.samples_topic(rig.name)))
            self.retired[rig.name] = self.rigs.pop(rig.name)
        while len(self.retired) > table.max_rigs:
            self._floor = max(self._floor, self.retired.pop(next(iter(self.retired))).highest_number)
        return [feeder.rig.name for feeder in idle]
