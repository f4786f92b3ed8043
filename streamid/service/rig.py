"""One rig inside a service: its engine, and a wall that keeps its faults from the other rigs."""

import logging
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Literal

from streamid import wire
from streamid.engine import Engine, Update
from streamid.errors import CheckpointError, ConfigError, DataError, MessageError, StreamidError
from streamid.service.checkpoints import RigCheckpoints
from streamid.service.ledger import Body, Ledger
from streamid.service.recorder import RigRecorder

Op = Literal["freeze", "resume", "reset"]

REPEAT_SECONDS = 1.0  # between two repeats of a held gain, or of a refusal's cause
REST_SECONDS = 5.0  # after a fault, so that a rig that fails on every message cannot take the others' time

log = logging.getLogger(__name__)


class HostedRig:
    """Feeds one engine and passes what it says to `emit`. An engine that raises is replaced."""

    def __init__(
        self, name: str, settings: Mapping[str, Any], executor: Executor | None, emit: Callable[[str, Update], None]
    ) -> None:
        self.name = name
        self._settings, self._executor, self._emit = settings, executor, emit
        self._engine: Engine | None = None
        self._ledger = Ledger()
        self._checkpoints: RigCheckpoints | None = None
        self.recorder: RigRecorder | None = None
        self.dt: float | None = None
        self.next_seq: dict[bool, int] = {}  # by whether the sender has the outputs
        self._frozen = False
        self._metrics_owed = False
        self._now = -math.inf  # of the last tick, which is fine enough and spares the sample path a clock
        self._rest_until = self._next_cause = self._next_repeat = -math.inf

    @property
    def status(self) -> str:
        if self._ledger.orphan is not None:
            return "held"
        if self._ledger.overloaded and self._engine is not None and self._engine.status == "valid":
            return "held"
        return "warming_up" if self._engine is None else self._engine.status

    @property
    def highest_number(self) -> int:
        return self._ledger.highest_number

    def lift_to(self, floor: int) -> None:
        """Number versions and events from above `floor`. Call it before the rig has an engine."""
        self._ledger.lift_to(floor)

    def restore(self, checkpoints: RigCheckpoints) -> None:
        """Keep checkpoints from now on, and hold the gain of the last one. Call it before the first message."""
        self._checkpoints = checkpoints
        self._ledger.lift_to(checkpoints.floor)
        try:
            restored = checkpoints.restore(self._executor)
        except CheckpointError as error:
            self._set_aside(error)
            return
        if restored is not None:
            self._adopt(restored.engine, restored.dt)
            self._frozen = restored.frozen
            self._publish(restored.updates)

    def checkpoint(self, *, wait: bool) -> None:
        """Save the gain. With `wait`, return only once it is safe, and raise if it is not."""
        if self._checkpoints is not None:
            (self._checkpoints.save_now if wait else self._checkpoints.save)(self._engine)
        elif wait:
            raise StreamidError("this service has no store to write a checkpoint to; start it with --store DIR")

    def tell(self, kind: str, message: str, *, active: bool = True) -> None:
        """Publish an event that is the service's own, numbered among the engine's."""
        self._emit(self.name, self._ledger.event(kind, message, active=active))

    def take(self, frames: list[bytes]) -> bool:
        """Learn from one samples message, or count it as refused. True if it was accepted."""
        try:
            try:
                updates = self._push(frames)
            except (MessageError, DataError, ConfigError) as error:
                self._refuse(str(error))
            else:
                self._publish(updates)  # first, so that the metrics do not wait for the slower chores
                if self._engine is not None:
                    self._publish(self._engine.finish())
                return True
        except Exception as error:
            self._ledger.count_refusal()
            self._fail(error)
        return False

    def refuse(self, cause: str) -> None:
        """Count a message that could not be decoded."""
        try:
            self._refuse(cause)
        except Exception as error:
            self._fail(error)

    def begin_overload(self, *, dropped: int) -> None:
        """Count rows that were dropped, and hold the gain until `end_overload`."""
        self._ledger.dropped += dropped
        if not self._ledger.overloaded:
            if (withdrawal := self._ledger.begin_overload()) is not None:
                self._emit(self.name, withdrawal)
            self.tell(
                "overload",
                "samples come faster than the service can take them, and past queue_limit the oldest are dropped; "
                "send more slowly or in larger batches, or run fewer rigs here",
            )

    def end_overload(self) -> None:
        self._ledger.overloaded = False
        self.tell("overload", f"the service keeps up again; rows dropped so far: {self._ledger.dropped}", active=False)

    def retire(self, idle: float) -> None:
        """Free the samples and the estimators. The gain, its basis and the numbering stay for a return."""
        try:
            self.checkpoint(wait=False)
            state = None if self._engine is None else self._engine.export()
            self._engine = None
            if state is not None:
                engine = Engine(state["dt"], executor=self._executor, defer=True, **self._settings)
                updates = engine.restore(state)
                self._adopt(engine, state["dt"])
                self._publish(updates)
            self.tell("retired", f"no samples for {idle:.0f} s, so the rig is retired until its next message")
        except Exception as error:
            self._fail(error)

    def tick(self, now: float) -> None:
        """Do what is due at the monotonic time `now`."""
        self._now = now
        try:
            if self._engine is not None:
                self._publish(self._engine.tick(now))
            elif self._metrics_owed:
                self._metrics_owed = False
                self._emit(self.name, self._ledger.metrics())
            if self._ledger.orphan is not None and now >= self._next_repeat:
                self._repeat_orphan()
        except Exception as error:
            self._fail(error)

    def command(self, op: Op) -> None:
        """Freeze, resume or reset. A freeze also binds an engine that is yet to start."""
        self._frozen = {"freeze": True, "resume": False, "reset": self._frozen}[op]
        if self._engine is None:
            return
        try:
            if self.recorder is not None:
                self.recorder.op(op)
            self._publish(getattr(self._engine, op)())
            self.checkpoint(wait=False)
        except Exception as error:
            self._fail(error)
            raise StreamidError(f"{op} failed on an internal error, and {self.name} is learning afresh") from None

    def snapshot(self, stamp: Callable[[Body], Body]) -> Body:
        """The latest of each kind of message, each passed through `stamp`."""
        ledger = self._ledger
        latest: Body = {} if self._engine is None else self._engine.snapshot()
        gain = ledger.renumbered("gain", latest["gain"]) if latest.get("gain") else ledger.orphan
        metrics = ledger.renumbered("metrics", latest["metrics"]) if latest.get("metrics") else ledger.metrics().body
        events = ledger.events + [ledger.renumbered("event", event) for event in latest.get("events", [])]
        return {
            "gain": gain and stamp(gain),
            "models": {
                name: stamp(ledger.renumbered("model", body)) for name, body in latest.get("models", {}).items()
            },
            "metrics": stamp(metrics),
            "residuals": latest.get("residuals") and stamp(latest["residuals"]),
            "events": [stamp(event) for event in events],
        }

    def _push(self, frames: list[bytes]) -> list[Update]:
        if len(frames) != 2:
            raise MessageError(f"the message has {len(frames)} frame(s); send two, the topic and then the body")
        samples = wire.decode_samples(frames[1])
        try:
            updates = self._start(samples) if self._engine is None else _feed(self._engine, samples)
        except CheckpointError as error:
            self._set_aside(error)
            updates = self._start(samples)
        if self.recorder is not None:
            self.recorder.samples(frames[1], samples)
        has_outputs, table = samples.y is not None, samples.u if samples.y is None else samples.y
        first = self.next_seq.get(has_outputs, 0) if samples.seq is None else samples.seq
        self.next_seq[has_outputs] = first + (0 if table is None else len(table))
        return updates

    def _start(self, samples: wire.Samples) -> list[Update]:
        if self._now < self._rest_until:
            raise DataError(f"the rig rests for {REST_SECONDS:g} s after an internal error; keep sending")
        rate = self._settings.get("rate")
        dt = samples.dt or (rate and 1 / rate)
        if dt is None:
            raise MessageError(f"dt is missing; send the seconds per sample, or set rate under [rigs.{self.name}]")
        engine = Engine(dt, executor=self._executor, defer=True, **self._settings)
        updates = (engine.freeze() if self._frozen else []) + _feed(engine, samples)
        # Only now: a refused first message must not fix the rig's rate or channels.
        self._adopt(engine, dt)
        log.info("%s: receiving samples at %.6g Hz", self.name, 1 / dt)
        return updates

    def _adopt(self, engine: Engine, dt: float) -> None:
        self._engine, self.dt, self.next_seq = engine, dt, {}
        self._ledger.open_engine()
        if self.recorder is not None:
            self.recorder.begin(dt)

    def _set_aside(self, error: CheckpointError) -> None:
        self._engine, self._frozen = None, False
        words = self._checkpoints.set_aside(error) if self._checkpoints else f"{error}; the rig is learnt afresh"
        if (farewell := self._ledger.disown_gain(words)) is not None:
            self._emit(self.name, farewell)
        self._emit(self.name, self._ledger.event("checkpoint", words))

    def _refuse(self, cause: str) -> None:
        self._ledger.count_refusal()
        if self._engine is not None:
            self._publish(self._engine.reject(cause))
            return
        self._metrics_owed = True
        if self._now >= self._next_cause:
            self._next_cause = self._now + REPEAT_SECONDS
            self._emit(self.name, self._ledger.event("rejected", f"a message was refused: {cause}"))

    def _publish(self, updates: list[Update]) -> None:
        for update in updates:
            self._emit(self.name, self._ledger.enter(update))
            if update.kind == "gain" and self._checkpoints is not None and self._engine is not None:
                self._checkpoints.notice(update.body, self._engine)

    def _fail(self, error: Exception) -> None:
        log.error("%s: internal error; please report it with this traceback", self.name, exc_info=error)
        detail = f"an internal error ({type(error).__name__}: {error!s:.200}) ended the estimators; they start afresh"
        self._engine = None
        self._rest_until = self._now + REST_SECONDS
        self._metrics_owed = True
        self._ledger.close_engine(detail)
        try:
            self._emit(self.name, self._ledger.event("fault", detail))
            self._repeat_orphan()
        except Exception:  # the gain itself may be what cannot be sent
            log.exception("%s: the last gain cannot be published", self.name)

    def _repeat_orphan(self) -> None:
        self._next_repeat = self._now + REPEAT_SECONDS
        if self._ledger.orphan is not None:
            self._emit(self.name, Update("gain", self._ledger.orphan))


def _feed(engine: Engine, samples: wire.Samples) -> list[Update]:
    u, y, dt, seq, t, run, inputs, outputs, units, dither = samples
    return engine.push(u, y, seq=seq, t=t, run=run, dt=dt, inputs=inputs, outputs=outputs, units=units, dither=dither)
