"""The service's logic for one rig, without sockets, threads or a clock."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, sample_period
from streamid.config import rig_config
from streamid.engine.checkpoint import Checkpoint
from streamid.engine.faults import CHANGED
from streamid.engine.messages import FROZEN, LATE, Messages
from streamid.engine.plan import Plan
from streamid.engine.state import Event
from streamid.engine.supervisor import Supervisor
from streamid.engine.update import Update
from streamid.errors import DataError
from streamid.estimation.gate.criteria import Refusal
from streamid.ingest.intake import Channels, Intake, Placed, Stamp

_LONGEST_BRIDGE = 1000  # missing rows that the estimators step through; after more they start their states afresh
_FLUSH_SECONDS, _STALE_SECONDS = 0.3, 2.0
_MOST_UNITS = 1024  # a sender that keeps inventing names must not fill the memory


class Engine:
    """Identifies one rig from its samples as they come, and says what to publish.

    Parameters
    ----------
    dt : float
        Seconds per sample.
    executor : concurrent.futures.Executor, optional
        Runs the refreshes. Without one they run inside `push`, and the same samples give the same models
        however they are cut into batches.
    defer : bool
        Let `push` return as soon as the latest metrics are ready, and leave the slower work to `finish`.
    **settings
        Any of a rig's settings (docs/configuration.md), such as ``window=60`` or ``order=14``. None is needed.

    Examples
    --------
    >>> engine = Engine(dt=0.004)
    >>> [update.body["status"] for update in engine.push(np.ones((25, 2)), np.ones((25, 2)))]
    ['warming_up']
    """

    def __init__(self, dt: float, *, executor: Executor | None = None, defer: bool = False, **settings: Any) -> None:
        self._dt, self._config, self._executor, self._defer = sample_period(dt), rig_config(**settings), executor, defer
        self._messages = self._own_messages()
        self._counted = dict(self._messages.counts)  # by the rig's earlier engines
        self._intake = Intake(self._dt, self._messages, self._admit)
        self._supervisor: Supervisor | None = None
        self._restored: Checkpoint | None = None  # until samples have shown that it is this rig's
        self._backlog: deque[Iterator[bool]] = deque()  # rows that are placed and yet to be learnt from
        self._message_rows = 0
        self._unreported = self._heard = False
        self._heard_at = self._ticked_at = np.nan

    @property
    def status(self) -> str:
        """``"warming_up"`` until a first model passes the gate, then ``"valid"`` or ``"held"``."""
        return self._messages.standing.status

    def push(
        self,
        u: ArrayLike | None,
        y: ArrayLike | None,
        *,
        seq: int | None = None,
        t: float | None = None,
        run: str | None = None,
        dt: float | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
        dither: ArrayLike | None = None,
    ) -> list[Update]:
        """Take the next samples, and return what is to be published.

        Parameters
        ----------
        u, y : array_like
            Samples x channels, with NaN for a missing reading. A 1-D array is one channel, or one sample if the
            rig is known to have that many channels. Separate devices each give None for the other's part, and are
            joined on `t`. With the setting ``inputs=[]``, `u` is None and the rig is followed output-only.
        seq, t, run, dt, inputs, outputs, units
            As in a sample message (docs/protocol.md); all are optional.
        dither : array_like, optional
            Rows like `u`: the part of it that owes nothing to the outputs. It tells a plant from its controller.

        Raises
        ------
        DataError
            If the samples do not fit the rig. Nothing has changed then.
        """
        if dt is not None and self._restored is not None:
            self._restored.check_rate(sample_period(dt))
        if dt is not None and abs(sample_period(dt) / self._dt - 1) > 1e-6:
            raise DataError(
                f"dt is {dt:g} s, but this rig's is {self._dt:g} s; send another rate under another rig name"
            )
        self._catch_up()
        self._finish()
        if self._config.inputs == []:
            inputs = []
        self._learn(self._intake.take(u, y, dither, Stamp(seq, t, run), inputs, outputs))
        if self._intake.is_joining:
            self._heard = self._unreported = True
        if units and not units.items() <= self._messages.units.items():
            self._messages.units = dict([*(self._messages.units | dict(units)).items()][-_MOST_UNITS:])
        return self._messages.take() if self._defer else self.finish()

    def finish(self) -> list[Update]:
        """Do what a deferring `push` has left. The next `push` or `tick` would do it otherwise."""
        self._finish()
        return self._messages.take()

    def tick(self, now: float) -> list[Update]:
        """Let wall time pass: call it several times a second with a monotonic clock's seconds.

        It collects finished refreshes, repeats the gain between tests, and marks it stale while no samples come.
        """
        if self._heard or self._backlog or np.isnan(self._heard_at):
            self._heard, self._heard_at = False, now
        idle, passed, self._ticked_at = now - self._heard_at, now - self._ticked_at, now
        # Three messages' worth, within reason.
        stale = idle >= max(_STALE_SECONDS, min(3 * self._message_rows * self._dt, 5 * _STALE_SECONDS), 3 * self._dt)
        if stale and self._supervisor is not None and not self._messages.state.holds_for("stale"):
            self._messages.begin("stale", "no samples are coming; check the sender and its connection")
            self._messages.signal(Event.HELD, Refusal("stale", "no samples are coming, so the model cannot be tested"))
            self._unreported = True
        self._finish()
        if idle >= _FLUSH_SECONDS:
            self._messages.clock += passed
            self._learn(self._intake.flush(complain=stale))
            if self._unreported and not self._backlog:
                self._report()
        self._messages.repeat_gain(1.0 if idle >= _FLUSH_SECONDS else LATE)
        return self._messages.take()

    def reject(self, cause: str) -> list[Update]:
        """Count a message that was refused, and report why."""
        self._messages.counts["rejected"] += 1
        self._messages.report("rejected", f"a message was refused: {cause}")
        self._unreported = True
        return self._messages.take()

    def freeze(self) -> list[Update]:
        """Pin the present gain as held, until `resume`. The estimators go on."""
        self._messages.freeze()
        self._unreported = True
        return self._messages.take()

    def resume(self) -> list[Update]:
        """Undo `freeze`: the next model to pass the gate becomes the gain."""
        self._messages.resume()
        self._unreported = True
        return self._messages.take()

    def baseline(self) -> list[Update]:
        """Make the present modes the baseline: a `shift` event then tells when one leaves its scatter for good.

        Raises
        ------
        DataError
            If the gain is not valid, or lists no mode.
        """
        self._messages.take_baseline()
        return self._messages.take()

    def reset(self) -> list[Update]:
        """Forget what has been learnt and start afresh, holding the last gain meanwhile."""
        if self._supervisor is not None:
            self._supervisor.process()
            self._supervisor.reset()
        self._messages.signal(Event.RESTARTED, Refusal("uncertain", "learning afresh after a reset"))
        self._messages.baseline.forget_scatter()
        self._messages.tell("reset", "what was learnt has been discarded, on request")
        self._unreported = True
        return self._messages.take()

    def snapshot(self) -> dict[str, Any]:
        """The latest `gain`, `models`, `metrics` and `residuals`, and the active and recent `events`."""
        return self._messages.snapshot()

    def export(self) -> dict[str, Any] | None:
        """The gain and the meaning of its states as plain data, for `restore`; None before the first gain."""
        messages, restored = self._messages, self._restored.candidate if self._restored else None
        candidate = self._supervisor.gain if self._supervisor else restored
        if messages.gain is None or candidate is None:
            return None
        flags = messages.state.holds_for("frozen"), messages.state.holds_for("change")
        place = messages.seq or 0, messages.t or 0.0
        return Checkpoint(messages.gain, candidate, *place, *flags, messages.baseline).to_dict()

    def restore(self, state: Mapping[str, Any]) -> list[Update]:
        """Publish an earlier engine's gain as held, and go on in its basis. Call it before the first `push`.

        Raises
        ------
        CheckpointError
            If `state` is damaged or for another rate. The first `push` raises it for other channels.
        """
        if self._supervisor is not None:
            raise DataError("this engine has taken samples already; restore into a new one")
        checkpoint = Checkpoint.from_dict(state)
        checkpoint.check_rate(self._dt)
        self._restored, self._messages.seq, self._messages.t = checkpoint, checkpoint.seq, checkpoint.t
        holds = (FROZEN,) * checkpoint.frozen + (CHANGED,) * checkpoint.changed
        self._messages.restore(checkpoint.gain, holds, checkpoint.baseline)
        return self._messages.take()

    def _own_messages(self) -> Messages:
        return Messages()

    def _finish(self) -> None:
        if self._supervisor is not None:
            self._supervisor.finish()

    def _learn(self, batches: list[Placed]) -> None:
        self._backlog.extend(map(self._take, batches))
        self._catch_up()

    def _catch_up(self) -> None:
        while self._backlog:
            self._step()

    def _step(self) -> None:
        """Learn from the backlog up to the end of a block."""
        while self._backlog and not next(self._backlog[0], False):
            self._backlog.popleft()

    def _plan(self, channels: Channels) -> Plan:
        return Plan.of(self._dt, self._config, channels)

    def _admit(self, channels: Channels) -> None:
        """Start the estimators once all channels are known, or refuse channels that do not fit."""
        restored = self._restored
        for side, count in zip(("inputs", "outputs"), channels.counts, strict=True):
            # A sender may have named its channels only before the restart.
            if restored is not None and getattr(channels, side) is None and len(restored.gain[side]) == count:
                channels = channels._replace(**{side: restored.gain[side]})
        plan = self._plan(channels)
        if None not in channels.counts:
            if restored is not None:
                restored.check_channels(plan)
            gain, self._restored = restored.candidate if restored else None, None
            self._supervisor = Supervisor(plan, self._messages, self._executor, gain)

    def _take(self, placed: Placed) -> Iterator[bool]:
        (rows, place, t), supervisor, messages = placed, self._supervisor, self._messages
        if supervisor is None:
            return
        for start, stop in place.late:
            supervisor.fill(
                supervisor.buffer.end - ((messages.seq or 0) + 1 - start), rows[start - place.seq : stop - place.seq]
            )
        if place.old == len(rows):
            self._unreported |= bool(place.late)
            return
        self._heard, self._message_rows = True, len(rows)
        if messages.state.holds_for("stale"):
            messages.end("stale", "samples are coming again")
            messages.release("stale")
        if place.restart:
            messages.report("restart", "the sender has restarted; the samples before and after are kept apart")
        if place.gap:
            messages.report("gap", f"{place.gap} samples were lost before seq {place.seq}")
        if place.restart or place.gap:
            missing = min(place.gap, _LONGEST_BRIDGE) or 1
            stamp = (
                (messages.seq or 0, messages.t or 0.0)
                if place.restart
                else (place.seq - missing, t - missing * self._dt)
            )
            if place.gap > missing:
                messages.clock += (place.gap - missing) * self._dt
                supervisor.distrust_before(supervisor.buffer.end + missing)
            yield from self._append(supervisor, np.full((missing, rows.shape[1]), np.nan), *stamp, gap=True)
            if missing != place.gap:
                supervisor.buffer.break_at(supervisor.buffer.end)
        yield from self._append(supervisor, rows[place.old :], place.seq + place.old, t + place.old * self._dt)

    def _append(self, supervisor: Supervisor, rows: Array, seq: int, t: float, *, gap: bool = False) -> Iterator[bool]:
        """Add rows to the buffer, stopping at the end of each block, so that batch sizes make no difference."""
        buffer, block, messages, done = supervisor.buffer, supervisor.plan.block, self._messages, 0
        while done < len(rows):
            supervisor.finish()
            count = min(len(rows) - done, block - buffer.end % block)
            buffer.append(rows[done : done + count], gap=gap)
            done += count
            messages.seq, messages.t, self._unreported = seq + done - 1, t + (done - 1) * self._dt, True
            if buffer.end % block == 0:
                messages.clock += block * self._dt
                self._report(ahead=(self._intake.sequencer.next or 0) - seq - done)
                yield True

    def _report(self, ahead: int = 0) -> None:
        """Publish metrics. The sequencer has counted `ahead` rows more than the buffer holds."""
        messages, sequencer = self._messages, self._intake.sequencer
        if self._supervisor is not None:
            self._supervisor.process()
        messages.counts["samples"] = self._counted["samples"] + sequencer.samples - min(ahead, self._message_rows)
        messages.counts["lost"] = self._counted["lost"] + sequencer.lost
        messages.put("metrics", messages.metrics(self._supervisor.figures() if self._supervisor else None))
        self._unreported = False


class HostedEngine(Engine):
    """An engine that speaks through the messages of a rig that outlasts it, and shares its thread with others.

    `push` and `tick` learn from one block at most, and leave the rest to `go_on`. `admit` is shown the plan before
    anything is allocated for it, and may refuse it with a DataError.
    """

    def __init__(
        self,
        messages: Messages,
        dt: float,
        executor: Executor | None,
        settings: Mapping[str, Any],
        admit: Callable[[Plan], None],
    ) -> None:
        self._messages, self._admit_plan = messages, admit
        super().__init__(dt, executor=executor, defer=True, **settings)

    @property
    def busy(self) -> bool:
        """Whether `go_on` has something to do."""
        return bool(self._backlog)

    def go_on(self) -> list[Update]:
        """Learn from one more block, as a deferring `push` does."""
        self._step()
        return self._messages.take()

    def _own_messages(self) -> Messages:
        return self._messages

    def _learn(self, batches: list[Placed]) -> None:
        self._backlog.extend(map(self._take, batches))
        self._step()

    def _plan(self, channels: Channels) -> Plan:
        self._admit_plan(plan := super()._plan(channels))
        return plan


def warm_up() -> None:
    """Make sure that no first use of a kernel or a library falls in mid-stream."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((1250, 1))
    Engine(0.004, order=1, horizon=2).push(u, np.roll(u, 1) + 0.1 * rng.standard_normal(u.shape))
