"""One rig inside a service: its engine, and a wall that keeps its faults from the other rigs."""

import logging
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from typing import Any, Literal

from streamid import wire
from streamid.engine import Engine, Update
from streamid.engine.engine import HostedEngine
from streamid.engine.messages import Body, Messages
from streamid.engine.state import Event
from streamid.errors import CheckpointError, ConfigError, DataError, MessageError, StreamidError
from streamid.service.checkpoints import RigCheckpoints
from streamid.service.recorder import RigRecorder
from streamid.validation.criteria import Refusal

Op = Literal["freeze", "resume", "reset"]

REPEAT_SECONDS = 1.0  # between two repeats of a held gain, or of a refusal's cause
REST_SECONDS = 5.0  # after a fault, so that a rig that fails on every message cannot take the others' time

_BEHIND = Refusal("overload", "the service is behind the samples, so its tests are of old ones")

log = logging.getLogger(__name__)


class HostedRig:
    """Feeds one engine, tells it what befalls the service, and passes on what it says to `emit`, word for word.

    An engine that raises is replaced. The rig's messages outlast it, and speak for the rig while it has none.
    """

    def __init__(
        self, name: str, settings: Mapping[str, Any], executor: Executor | None, emit: Callable[[str, Update], None]
    ) -> None:
        self.name = name
        self._settings, self._executor, self._emit = settings, executor, emit
        self._engine: Engine | None = None
        self._messages = Messages()
        self._checkpoints: RigCheckpoints | None = None
        self.recorder: RigRecorder | None = None
        self.dt: float | None = None
        self.next_seq: dict[bool, int] = {}  # by whether the sender has the outputs
        self.widths = _configured_widths(settings)
        self._metrics_owed = False
        self._now = -math.inf  # of the last tick, which is fine enough and spares the sample path a clock
        self._rest_until = self._next_cause = self._next_repeat = -math.inf

    @property
    def status(self) -> str:
        return self._messages.standing.status

    @property
    def highest_number(self) -> int:
        return self._messages.highest_number

    def lift_to(self, floor: int) -> None:
        """Number versions and events from above `floor`."""
        self._messages.lift_to(floor)

    def restore(self, checkpoints: RigCheckpoints) -> None:
        """Keep checkpoints from now on, and hold the gain of the last one. Call it before the first message."""
        self._checkpoints = checkpoints
        self._messages.lift_to(checkpoints.floor)
        try:
            restored = checkpoints.restore(self._new_engine)
        except CheckpointError as error:
            self._set_aside(error)
            return
        if restored is not None:
            self._adopt(restored.engine, restored.dt)
            self._publish(restored.updates)

    def checkpoint(self) -> None:
        """Save the gain, if there is one and a place for it."""
        if self._checkpoints is not None:
            self._checkpoints.save(self._engine)

    def checkpoint_now(self) -> Future[None]:
        """Save the gain or raise. The future ends once it is safe."""
        if self._checkpoints is None:
            raise StreamidError("this service has no store to write a checkpoint to; start it with --store DIR")
        return self._checkpoints.save_now(self._engine)

    def tell(self, kind: str, message: str, *, active: bool = True) -> None:
        """Publish an event that is the service's own."""
        self._messages.tell(kind, message, active=active)
        self._publish()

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
            self._messages.counts["rejected"] += 1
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
        self._messages.counts["dropped"] += dropped
        self._messages.signal(Event.HELD, _BEHIND)
        self._messages.begin(
            "overload",
            "the service has fallen behind the samples, and past queue_limit the oldest are dropped; "
            "send more slowly or in larger batches, or run fewer rigs here",
        )
        self._publish()

    def end_overload(self) -> None:
        self._messages.release("overload")
        self._messages.end(
            "overload", f"the service keeps up again; rows dropped so far: {self._messages.counts['dropped']}"
        )
        self._publish()

    def retire(self, idle: float) -> None:
        """Free the samples and the estimators. The gain, its basis and the numbering stay for a return."""
        try:
            self.checkpoint()
            state = None if self._engine is None else self._engine.export()
            self._engine = None
            self._messages.drop_findings()
            if state is not None:
                engine = self._new_engine(state["dt"])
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
                return
            if self._metrics_owed:
                self._metrics_owed = False
                self._messages.put("metrics", self._messages.metrics())
            if now >= self._next_repeat:
                self._next_repeat = now + REPEAT_SECONDS
                self._messages.publish_gain()
            self._publish()
        except Exception as error:
            self._fail(error)

    def command(self, op: Op) -> None:
        """Freeze, resume or reset. A freeze also binds an engine that is yet to start."""
        if self._engine is None:
            if op != "reset":
                getattr(self._messages, op)()
                self._metrics_owed = True
            self._publish()
            return
        try:
            if self.recorder is not None:
                self.recorder.op(op)
            self._publish(getattr(self._engine, op)())
            self.checkpoint()
        except Exception as error:
            self._fail(error)
            raise StreamidError(f"{op} failed on an internal error, and {self.name} is learning afresh") from None

    def snapshot(self, stamp: Callable[[Body], Body]) -> Body:
        """The latest of each kind of message, each passed through `stamp`."""
        latest = self._messages.snapshot()
        return {
            "gain": latest["gain"] and stamp(latest["gain"]),
            "models": {name: stamp(body) for name, body in latest["models"].items()},
            "metrics": stamp(latest["metrics"] or self._messages.metrics()),
            "residuals": latest["residuals"] and stamp(latest["residuals"]),
            "events": [stamp(event) for event in latest["events"]],
        }

    def _push(self, frames: list[bytes]) -> list[Update]:
        if len(frames) != 2:
            raise MessageError(f"the message has {len(frames)} frame(s); send two, the topic and then the body")
        samples = wire.decode_samples(frames[1], self.widths)
        try:
            updates = self._start(samples) if self._engine is None else _feed(self._engine, self._at_own_rate(samples))
        except CheckpointError as error:
            self._set_aside(error)
            updates = self._start(samples)
        self._note(frames[1], samples)
        return updates

    def _at_own_rate(self, samples: wire.Samples) -> wire.Samples:
        """A sender that measures its rate finds a slightly different one at each start."""
        if samples.dt_error and samples.dt and self.dt and abs(samples.dt - self.dt) <= samples.dt_error:
            return samples._replace(dt=self.dt)
        return samples

    def _note(self, body: bytes, samples: wire.Samples) -> None:
        """Keep what an accepted message says of the rig, and record it."""
        u, y, (inputs, outputs) = samples.u, samples.y, self.widths
        self.widths = (
            u.shape[1] if u is not None else 0 if inputs is None and samples.inputs == [] else inputs,
            outputs if y is None else y.shape[1],
        )
        if self.recorder is not None:
            # A flat column may have been told from a sample by the rig's widths, which a reader of the store lacks.
            maybe_flat = all(table is None or table.shape[1] == 1 for table in (u, y))
            self.recorder.samples(wire.encode_samples(samples) if maybe_flat else body, samples)
        first = self.next_seq.get(y is not None, 0) if samples.seq is None else samples.seq
        self.next_seq[y is not None] = first + samples.rows

    def _start(self, samples: wire.Samples) -> list[Update]:
        if self._now < self._rest_until:
            raise DataError(f"the rig rests for {REST_SECONDS:g} s after an internal error; keep sending")
        rate = self._settings.get("rate")
        dt = samples.dt or (rate and 1 / rate)
        if dt is None:
            raise MessageError(f"dt is missing; send the seconds per sample, or set rate under [rigs.{self.name}]")
        engine = self._new_engine(dt)
        updates = _feed(engine, samples)
        # Only now: a refused first message must not fix the rig's rate or channels.
        self._adopt(engine, dt)
        log.info("%s: receiving samples at %.6g Hz", self.name, 1 / dt)
        return updates

    def _new_engine(self, dt: float) -> Engine:
        return HostedEngine(self._messages, dt, self._executor, self._settings)

    def _adopt(self, engine: Engine, dt: float) -> None:
        self._engine, self.dt, self.next_seq = engine, dt, {}
        self.widths = _configured_widths(self._settings)
        if self.recorder is not None:
            self.recorder.begin(dt)

    def _set_aside(self, error: CheckpointError) -> None:
        self._engine = None
        words = self._checkpoints.set_aside(error) if self._checkpoints else f"{error}; the rig is learnt afresh"
        self._messages.disown_gain(words)
        self.tell("checkpoint", words)

    def _refuse(self, cause: str) -> None:
        if self._engine is not None:
            self._publish(self._engine.reject(cause))
            return
        self._messages.counts["rejected"] += 1
        self._metrics_owed = True
        if self._now >= self._next_cause:
            self._next_cause = self._now + REPEAT_SECONDS
            self.tell("rejected", f"a message was refused: {cause}")

    def _publish(self, updates: list[Update] | None = None) -> None:
        for update in self._messages.take() if updates is None else updates:
            self._emit(self.name, update)
            if update.kind == "gain" and self._checkpoints is not None and self._engine is not None:
                self._checkpoints.notice(update.body, self._engine)

    def _fail(self, error: Exception) -> None:
        log.error("%s: internal error; please report it with this traceback", self.name, exc_info=error)
        detail = f"an internal error ({type(error).__name__}: {error!s:.200}) ended the estimators; they start afresh"
        self._engine, self._metrics_owed = None, True
        self._rest_until, self._next_repeat = self._now + REST_SECONDS, self._now + REPEAT_SECONDS
        self._messages.take()  # what the engine said last cannot be trusted
        self._messages.drop_findings()
        try:
            self.tell("fault", detail)
            self._messages.signal(Event.RESTARTED, Refusal("fault", detail))
            self._publish()
        except Exception:  # the gain itself may be what cannot be sent
            log.exception("%s: the last gain cannot be published", self.name)


def _configured_widths(settings: Mapping[str, Any]) -> wire.Widths:
    def width(*keys: str) -> int | None:
        return next((len(settings[key]) for key in keys if settings.get(key) is not None), None)

    return width("inputs", "u_scale", "u_offset"), width("outputs", "y_scale", "y_offset")


def _feed(engine: Engine, samples: wire.Samples) -> list[Update]:
    u, y, dt, seq, t, run, inputs, outputs, units, dither, _ = samples
    return engine.push(u, y, seq=seq, t=t, run=run, dt=dt, inputs=inputs, outputs=outputs, units=units, dither=dither)
