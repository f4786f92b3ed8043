"""The service: samples in, updates out, requests answered."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Self

from streamid import clock, wire
from streamid.config import ServiceConfig
from streamid.engine import Update, warm_up
from streamid.engine.messages import Body
from streamid.errors import MessageError
from streamid.io import Security
from streamid.io.service_sockets import Answer, ServiceSockets
from streamid.io.store import Store
from streamid.service import control
from streamid.service.budget import Allowance, Budget
from streamid.service.checkpoints import CheckpointKeeper, RigCheckpoints, was_retired
from streamid.service.inbox import Inbox
from streamid.service.recorder import RigRecorder
from streamid.service.rig import HostedRig
from streamid.service.roster import Roster
from streamid.service.workers import RefreshPool, refresh_pool
from streamid.text import size_text

TICK_SECONDS = 0.05
HEARTBEAT_SECONDS = 1.0
STALL_SECONDS = 2.0  # for which the loop may stand still before all that is queued counts as old
LOAD_SECONDS = 2.0  # over which the load is averaged: the rigs have chores once a second
WORK_SECONDS = 0.005  # of learning between two looks at the sockets, or as long as the last look took

log = logging.getLogger(__name__)


class _Load:
    """The share of a core that the calling thread has lately used."""

    def __init__(self) -> None:
        self._share, self._at, self._spent = 0.0, time.monotonic(), time.thread_time()

    def share(self, now: float) -> float:
        if now - self._at >= LOAD_SECONDS:
            spent = time.thread_time()
            self._share, self._at, self._spent = (spent - self._spent) / (now - self._at), now, spent
        return self._share


class Service:
    """Identifies any number of rigs. Creating it opens its sockets, and leaving its ``with`` block closes them.

    Parameters
    ----------
    config : ServiceConfig, optional
        From `streamid.config.service_config`. By default, the default endpoints and no settings.
    checkpoints : CheckpointKeeper, optional
        Keeps the checkpoints in place of the config's store.

    Attributes
    ----------
    id : str
        The `service` field of its messages.
    samples : tuple of str
        The sample endpoints, those of ``[service]`` first.
    publish, control : str
        The bound endpoints. In all three, a port given as ``*`` has become the real one.
    security : Security
        Its keys, from the config.

    Raises
    ------
    ConfigError
        If the keys cannot be used, or an endpoint beyond loopback has none.
    EndpointError
        If a socket cannot be opened.
    StoreError
        If the store is in use, damaged, newer than this release, or cannot be written.
    """

    def __init__(self, config: ServiceConfig | None = None, *, checkpoints: CheckpointKeeper | None = None) -> None:
        self._config = config = config or ServiceConfig()
        table = config.service
        self.security = Security(table.key, allowed_keys=table.allowed_keys, insecure=table.insecure)
        self._sockets = self._open_sockets()
        self.samples, self.publish, self.control = self._sockets.samples, self._sockets.publish, self._sockets.control
        try:
            self._store = None if table.store is None else Store(table.store, table.store_cap)
        except BaseException:
            self._sockets.close()
            raise
        self._keeper: CheckpointKeeper | None = self._store if checkpoints is None else checkpoints
        self.id = uuid.uuid4().hex
        self._prepared = False
        self._executor: Executor | None = None
        self._inbox = Inbox(table.queue_limit)
        self._budget = Budget(table.rig_memory, table.max_channels)
        self._roster = Roster(config, self._inbox, self._budget, self._make_rig, self._start_rig)
        self._rigs = self._roster.rigs
        self._verdicts: dict[str, tuple[str, str | None]] = {}
        self._awake_at = math.inf
        self._nameless = 0
        self._nameless_cause: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._store is not None:
            self._store.close()
        self._sockets.close()

    def prepare(self) -> None:
        """Compile the kernels, or load them from the cache. `run` does this if it has not been done."""
        if not self._prepared:
            log.info("preparing the kernels; the first start compiles them, which can take a minute")
            warm_up()
            self._prepared = True

    def run(self, stop: threading.Event, alive: Callable[[], object] = lambda: None) -> None:
        """Serve until `stop` is set. Call it once, from any one thread. `alive` is called with each heartbeat."""
        self.prepare()
        with refresh_pool(self._config.service.workers) as pool:
            self._executor = pool
            keeper = self._keeper
            self._roster.recall(
                keeper.rigs() if keeper else [], lambda name: bool(keeper and was_retired(keeper, name))
            )
            log.info("the rigs may take %s of memory", size_text(self._budget.total))
            self._sockets.subscribe()
            log.info("ready: samples %s, publish %s, control %s", " ".join(self.samples), self.publish, self.control)
            self._serve(stop, pool, alive)
            self._inbox.work(HEARTBEAT_SECONDS)  # so that what has been received is also recorded
            for rig in self._rigs.values():
                rig.checkpoint()
        log.info("stopped")

    def _open_sockets(self) -> ServiceSockets:
        table = self._config.service
        return ServiceSockets(self._config.sources(), table.publish, table.control, self.security)

    def _serve(self, stop: threading.Event, pool: RefreshPool, alive: Callable[[], object]) -> None:
        next_tick = next_beat = -math.inf
        load = _Load()
        while not stop.is_set():
            self._notice_stall()
            now = time.monotonic()
            if now >= next_tick:
                next_tick = now + TICK_SECONDS
                self._roster.tick(now)
                pool.tend(now, len(self._rigs), load.share(now))
                for cause in self._sockets.tend(now):
                    self._refuse(cause)
            if now >= next_beat:
                # On a fixed grid, unless the loop has fallen a whole beat behind.
                next_beat = (next_beat if now - next_beat < HEARTBEAT_SECONDS else now) + HEARTBEAT_SECONDS
                for name in self._roster.retire_idle(now):
                    self._verdicts.pop(name, None)
                self._beat()
                alive()
                self._tell_of_store()
            patience = 0 if self._inbox.waiting else min(next_tick, next_beat) - now
            reading = self._sockets.poll(patience, self._take, self._answer)
            self._notice_stall()
            self._inbox.work(max(WORK_SECONDS, reading))

    def _notice_stall(self) -> None:
        """After a suspension, say nothing before every gain is held."""
        earlier, self._awake_at = self._awake_at, clock.now()
        if self._awake_at - earlier > STALL_SECONDS:
            self._roster.fall_behind()

    def _take(self, frames: list[bytes]) -> None:
        try:
            self._roster.take(frames)
        except MessageError as error:
            self._refuse(str(error))

    def _refuse(self, cause: str) -> None:
        self._nameless += 1
        self._nameless_cause = cause

    def _make_rig(self, name: str) -> HostedRig:
        return HostedRig(name, self._config.settings(name), self._executor, self._emit, Allowance(name, self._budget))

    def _start_rig(self, rig: HostedRig) -> None:
        name = rig.name
        if self._store is not None:
            rig.recorder = RigRecorder(name, self._config.settings(name), self._store)
        if self._keeper is not None:
            rig.restore(RigCheckpoints(name, self._config.settings(name), self._keeper))

    def _answer(self, frames: list[bytes]) -> Answer:
        self._notice_stall()
        return control.answer(frames, self._rigs, self._roster.retired, self._stamp)

    def _beat(self) -> None:
        """Publish the heartbeat, which also reports messages that have no rig to be counted on."""
        cause, self._nameless_cause = self._nameless_cause, None
        if cause is not None:
            log.warning("a message was refused: %s", cause)
        body = {"rigs": control.statuses(self._rigs), "rejected": self._nameless, "detail": cause}
        self._sockets.send(wire.HEARTBEAT_TOPIC, wire.encode(self._stamp(body, None)))

    def _tell_of_store(self) -> None:
        while self._store is not None and self._store.notices:
            notice = self._store.notices.popleft()
            if not self._rigs:
                log.warning("%s", notice.message)
            for rig in self._rigs.values():
                rig.tell("store", notice.message, active=notice.active)

    def _emit(self, rig: str, update: Update) -> None:
        body = update.body
        self._sockets.send(update.topic(rig), packed := wire.encode(self._stamp(body, rig)))
        if self._store is not None and (recorder := self._roster.find(rig).recorder) is not None:
            recorder.published(update, packed)
        if update.kind == "event":
            facts = {"rig": rig, "event": body["kind"]} | {key: body.get(key) for key in ("channel", "active", "t")}
            log.info("%s: %s", rig, body["message"], extra=facts)
        elif update.kind == "gain" and self._verdicts.get(rig) != (verdict := (body["status"], body["reason"])):
            self._verdicts[rig] = verdict
            words = "valid" if body["status"] == "valid" else f"held: {body['detail']}"
            facts = {"rig": rig} | {key: body.get(key) for key in ("status", "reason", "t")}
            log.info("%s: the gain is %s", rig, words, extra=facts)

    def _stamp(self, body: Body, rig: str | None) -> Body:
        if "modes" in body and (table := self._config.rigs.get(rig or "")) and table.positions:
            body = body | {"geometry": table.geometry()}
        return stamped(self.id, body, rig)


def stamped(service: str, body: Body, rig: str | None = None) -> Body:
    """`body` with the fields that every message has."""
    stamp = {"v": wire.VERSION, "service": service, "wall": time.time()}
    return {**stamp, **body} if rig is None else {**stamp, "rig": rig, **body}
