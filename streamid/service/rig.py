"""One rig inside a service: its engine, and a wall that keeps its faults from the other rigs."""

import logging
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from typing import Any, Literal

from streamid import wire
from streamid.engine import Update
from streamid.engine.engine import HostedEngine
from streamid.engine.messages import Body, Messages
from streamid.engine.state import Event
from streamid.errors import CheckpointError, ConfigError, DataError, MessageError, StreamidError
from streamid.estimation.gate.criteria import Refusal
from streamid.service.budget import Allowance, model_bytes
from streamid.service.checkpoints import RigCheckpoints
from streamid.service.engines import EngineMaker, feed
from streamid.service.recorder import RigRecorder
from streamid.service.rivals import Rivals

Op = Literal["freeze", "resume", "reset"]

REPEAT_SECONDS = 1.0  # between two repeats of a held gain, or of a refusal's cause
REST_SECONDS = 5.0  # after a fault, so that a rig that fails on every message cannot take the others' time

_BEHIND = Refusal("overload", "the service is behind the samples, so its tests are of old ones")

log = logging.getLogger(__name__)


class HostedRig:
    """Feeds one engine, tells it what befalls the service, and passes on what it says to `emit`, word for word.

    An engine that raises is replaced. The rig's messages outlast it, and speak for the rig while it has none.

    A rig with an `allowance` has neighbours: it keeps within that, and learns from one block in a call, so that its
    host must call `go_on` while it is `busy`. Without one, as in a replay, each call does all that there is to do.
    """

    def __init__(
        self,
        name: str,
        settings: Mapping[str, Any],
        executor: Executor | None,
        emit: Callable[[str, Update], None],
        allowance: Allowance | None = None,
    ) -> None:
        self.name, self._emit, self._allowance = name, emit, allowance
        self._maker = EngineMaker(name, settings, executor, allowance.admit if allowance else lambda _: None)
        self._engine: HostedEngine | None = None
        self._rivals: Rivals | None = None  # None once the rate and the channels have earned a valid gain
        self._messages = Messages()
        self._checkpoints: RigCheckpoints | None = None
        self.recorder: RigRecorder | None = None
        self.dt: float | None = None
        self.next_seq: dict[bool, int] = {}  # by whether the sender has the outputs
        self.widths = self._maker.widths
        self._metrics_owed = False
        self._now = -math.inf  # of the last tick, which is fine enough and spares the sample path a clock
        self._rest_until = self._next_cause = self._next_repeat = -math.inf

    @property
    def status(self) -> str:
        return self._messages.standing.status

    @property
    def has_gain(self) -> bool:
        return self._messages.state.has_gain

    @property
    def gain_bytes(self) -> int:
        """About what the gain takes, which is all that a retired rig holds."""
        gain = self._messages.gain
        return 0 if gain is None else model_bytes(len(gain["inputs"]), len(gain["outputs"]))

    @property
    def busy(self) -> bool:
        return self._engine is not None and self._engine.busy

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
                self._finish(updates)
                return True
        except Exception as error:
            self._messages.counts["rejected"] += 1
            self._fail(error)
        return False

    def go_on(self) -> None:
        """Learn from the next block of what has been taken."""
        try:
            if self._engine is not None:
                self._finish(self._engine.go_on())
        except Exception as error:
            self._fail(error)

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
            self._mark_retired(True)
            state = None if self._engine is None else self._engine.export()
            self._drop_engine()
            self._messages.drop_findings()
            if state is not None:
                engine = self._new_engine(state["dt"])
                updates = engine.restore(state)
                self._adopt(engine, state["dt"])
                self._publish(updates)
            self.tell("retired", f"no samples for {idle:.0f} s, so the rig is retired until its next message")
        except Exception as error:
            self._fail(error)

    def wake(self) -> None:
        """Come back from retirement."""
        self._mark_retired(False)

    def tick(self, now: float) -> None:
        """Do what is due at the monotonic time `now`."""
        self._now = now
        try:
            if self._engine is not None:
                self._finish(self._engine.tick(now))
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
            if op == "reset":
                self._rivals = Rivals()
            self.checkpoint()
        except Exception as error:
            self._fail(error)
            raise StreamidError(f"{op} failed on an internal error, and {self.name} is learning afresh") from None

    def take_baseline(self) -> list[Body]:
        """Make the present modes the baseline, and give its figures. Raises DataError without a valid gain."""
        self._messages.take_baseline()
        if self.recorder is not None:
            self.recorder.op("baseline")
        self._publish()
        self.checkpoint()
        return self._messages.baseline.figures()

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
        if self._allowance is not None:
            skipped = (samples.seq or 0) - self.next_seq.get(samples.y is not None, samples.seq or 0)
            self._allowance.expect(samples.rows + max(skipped, 0))
        try:
            updates = self._start(samples) if self._engine is None else feed(self._engine, self._at_own_rate(samples))
        except DataError as error:
            if self._engine is None:
                raise
            if self._rivals is None or not self._rivals.prevails(samples):
                remedy = "reset it" if self._rivals is None else "keep sending, or reset it"
                raise DataError(f"{error}. If the rig itself has changed, {remedy}") from None
            updates = self._start_over(samples, self._engine.export())
        self._note(frames[1], samples)
        return updates

    def _finish(self, updates: list[Update]) -> None:
        self._publish(updates)  # first, so that the metrics do not wait for the slower chores
        while self._engine is not None:
            self._publish(self._engine.finish())
            if self._allowance is not None or not self._engine.busy:
                break
            self._publish(self._engine.go_on())

    def _at_own_rate(self, samples: wire.Samples) -> wire.Samples:
        """A sender that measures its rate finds a slightly different one at each start."""
        if samples.dt_error and samples.dt and self.dt and abs(samples.dt - self.dt) <= samples.dt_error:
            return samples._replace(dt=self.dt)
        return samples

    def _note(self, body: bytes, samples: wire.Samples) -> None:
        """Keep what an accepted message says of the rig, and record it."""
        if self._rivals is not None:
            self._rivals.note_accepted(samples)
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

    def _start(self, samples: wire.Samples, state: Body | None = None) -> list[Update]:
        if self._now < self._rest_until:
            raise DataError(f"the rig rests for {REST_SECONDS:g} s after an internal error; keep sending")
        dt = self._maker.period_of(samples)
        engine, updates = self._maker.started(self._messages, samples, state)
        # Only now: a refused first message must not fix the rig's rate or channels.
        self._adopt(engine, dt)
        log.info("%s: receiving samples at %.6g Hz", self.name, 1 / dt)
        return updates

    def _start_over(self, samples: wire.Samples, state: Body | None) -> list[Update]:
        """Take the rate and the channels of `samples`. The gain in `state` stays if it is for those."""
        samples = self._at_own_rate(samples._replace(dt=samples.dt or self.dt))
        mismatch = self._maker.mismatch(samples, state)
        self._messages.drop_findings()
        if mismatch is not None:
            self._set_aside(mismatch)
            return self._start(samples)
        self._drop_engine()
        self._messages.signal(Event.RESTARTED)
        self.tell("restart", "the rig goes on with the rate and the channels that are now being sent")
        return self._start(samples, state)

    def _new_engine(self, dt: float) -> HostedEngine:
        return self._maker.new(self._messages, dt)

    def _adopt(self, engine: HostedEngine, dt: float) -> None:
        self._engine, self.dt, self.next_seq, self._rivals = engine, dt, {}, Rivals()
        self.widths = self._maker.widths
        if self.recorder is not None:
            self.recorder.begin(dt)

    def _drop_engine(self) -> None:
        self._engine = None
        if self._allowance is not None:
            self._allowance.release()

    def _mark_retired(self, retired: bool) -> None:
        if self._checkpoints is not None and retired != self._checkpoints.retired:
            self._checkpoints.retired = retired
            self.checkpoint()

    def _set_aside(self, error: CheckpointError) -> None:
        self._drop_engine()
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
            if update.kind == "gain" and self._engine is not None:
                if update.body["status"] == "valid":
                    self._rivals = None
                if self._checkpoints is not None:
                    self._checkpoints.notice(update.body, self._engine)

    def _fail(self, error: Exception) -> None:
        log.error("%s: internal error; please report it with this traceback", self.name, exc_info=error)
        detail = f"an internal error ({type(error).__name__}: {error!s:.200}) ended the estimators; they start afresh"
        self._drop_engine()
        self._metrics_owed = True
        self._rest_until, self._next_repeat = self._now + REST_SECONDS, self._now + REPEAT_SECONDS
        self._messages.take()  # what the engine said last cannot be trusted
        self._messages.drop_findings()
        try:
            self.tell("fault", detail)
            self._messages.signal(Event.RESTARTED, Refusal("fault", detail))
            self._publish()
        except Exception:  # the gain itself may be what cannot be sent
            log.exception("%s: the last gain cannot be published", self.name)
