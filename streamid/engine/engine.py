"""The service's logic for one rig, without sockets, threads or a clock."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, sample_period
from streamid.config import rig_config
from streamid.engine.checkpoint import Checkpoint
from streamid.engine.clock import RateWatch
from streamid.engine.gain import FROZEN, GainKeeper
from streamid.engine.gate import Fault
from streamid.engine.intake import Names, checked_stamp, checked_table, provisional_plan, without_overflow
from streamid.engine.join import Joined, Joiner
from streamid.engine.outbox import Outbox
from streamid.engine.plan import Plan
from streamid.engine.sequence import Placement, Sequencer
from streamid.engine.supervisor import Supervisor
from streamid.engine.update import Update
from streamid.errors import DataError

_LONGEST_BRIDGE = 1000  # missing rows that the estimators step through; after more they start their states afresh
_FLUSH_SECONDS, _STALE_SECONDS = 0.3, 2.0
_MOST_UNITS = 1024  # a sender that keeps inventing names must not fill the memory
_NO_FIGURES = dict.fromkeys(
    ("trace_p", "innovation", "excitation", "fit", "prediction", "whiteness", "uncertainty", "lag")
)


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
        self._defer = defer
        self._dt, self._config, self._executor = sample_period(dt), rig_config(**settings), executor
        self._outbox = Outbox()
        self._gain = GainKeeper(self._outbox)
        self._sequencer = Sequencer()
        self._clock = RateWatch(self._dt, self._outbox)
        self._joiner: Joiner | None = None  # if inputs and outputs come from separate devices
        self._names: tuple[Names, Names] = None, None  # as those devices give them
        self._supervisor: Supervisor | None = None
        self._restored: Checkpoint | None = None  # until samples have shown that it is this rig's
        self._rejected = 0
        self._message_rows = 0
        self._unreported = self._heard = False
        self._heard_at = self._ticked_at = np.nan

    @property
    def status(self) -> str:
        """``"warming_up"`` until a first model passes the gate, then ``"valid"`` or ``"held"``."""
        return self._gain.status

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
        seq, t = checked_stamp(seq, t)
        self._do_chores()
        if self._joiner is None and y is not None and (u is not None or self._is_output_only(inputs)):
            self._take_whole(u, y, seq, t, run, inputs, outputs)
        else:
            self._take_part(u, y, seq, t, run, inputs, outputs)
        if units and not units.items() <= self._outbox.units.items():
            self._outbox.units = dict([*(self._outbox.units | dict(units)).items()][-_MOST_UNITS:])
        return self._outbox.take() if self._defer else self.finish()

    def finish(self) -> list[Update]:
        """Do what a deferring `push` has left. The next `push` or `tick` would do it otherwise."""
        self._do_chores()
        return self._outbox.take()

    def tick(self, now: float) -> list[Update]:
        """Let wall time pass: call it several times a second with a monotonic clock's seconds.

        It collects finished refreshes and, while no samples come, repeats the gain and marks it stale.
        """
        if self._heard or np.isnan(self._heard_at):
            self._heard, self._heard_at = False, now
        idle, passed, self._ticked_at = now - self._heard_at, now - self._ticked_at, now
        if self._supervisor is not None:
            self._supervisor.do_chores()
            self._supervisor.collect()
        if idle >= _FLUSH_SECONDS:
            self._outbox.clock += passed
            if self._joiner is not None:
                self._take_joined(self._joiner.flush())
                if idle >= self._patience():
                    self._joiner.complain()
            if self._unreported:
                self._report()
            if self._supervisor is not None and idle >= self._patience():
                self._fall_stale()
            self._gain.repeat(1.0)
        return self._outbox.take()

    def reject(self, cause: str) -> list[Update]:
        """Count a message that was refused, and report why."""
        self._rejected, self._unreported = self._rejected + 1, True
        self._outbox.report("rejected", f"a message was refused: {cause}")
        return self._outbox.take()

    def freeze(self) -> list[Update]:
        """Pin the present gain as held, until `resume`. The estimators go on."""
        self._gain.impose(FROZEN)
        return self._outbox.take()

    def resume(self) -> list[Update]:
        """Undo `freeze`: the next model to pass the gate becomes the gain."""
        self._gain.lift("frozen")
        return self._outbox.take()

    def reset(self) -> list[Update]:
        """Forget what has been learnt and start afresh, holding the last gain meanwhile."""
        if self._supervisor is not None:
            self._supervisor.reset()
        self._gain.refuse(Fault("uncertain", "learning afresh after a reset"))
        return self._outbox.take()

    def snapshot(self) -> dict[str, Any]:
        """The latest `gain`, `models`, `metrics` and `residuals`, and the active and recent `events`."""
        return self._outbox.snapshot()

    def export(self) -> dict[str, Any] | None:
        """The gain and the meaning of its states as plain data, for `restore`; None before the first gain."""
        checkpoint = self._gain.checkpoint()
        return None if checkpoint is None else checkpoint.to_dict()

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
        self._restored, self._outbox.seq, self._outbox.t = checkpoint, checkpoint.seq, checkpoint.t
        self._gain.restore(checkpoint)
        return self._outbox.take()

    def _do_chores(self) -> None:
        if self._supervisor is not None:
            self._supervisor.do_chores()

    def _is_output_only(self, inputs: Names) -> bool:
        if self._supervisor is not None:
            return not self._supervisor.plan.inputs
        named = inputs if self._config.inputs is None else self._config.inputs
        return named is not None and len(named) == 0

    def _named(self, names: tuple[Names, ...], *tables: Array) -> list[Names]:
        """A sender may have named its channels only before the restart."""
        kept = (None, None) if self._restored is None else (self._restored.gain[side] for side in ("inputs", "outputs"))
        fitting = (old if old and len(old) == table.shape[1] else None for old, table in zip(kept, tables, strict=True))
        return [old if given is None else given for given, old in zip(names, fitting, strict=True)]

    def _start(self, plan: Plan) -> Supervisor:
        if self._restored is not None:
            self._restored.check_channels(plan)
        self._restored = None
        self._supervisor = Supervisor(plan, self._outbox, self._gain, self._executor)
        return self._supervisor

    def _take_whole(
        self, u: ArrayLike | None, y: ArrayLike, seq: int | None, t: float | None, run: str | None, *names: Names
    ) -> None:
        """Take a message that has all of the rig's channels."""
        plan = None if self._supervisor is None else self._supervisor.plan
        y = checked_table(y, "y", None if plan is None else len(plan.outputs))
        u = y[:, :0] if u is None else checked_table(u, "u", None if plan is None else len(plan.inputs))
        if len(u) != len(y):
            raise DataError(f"u has {len(u)} samples and y has {len(y)}; give one row of each per sample")
        if not len(y):
            return
        supervisor = self._supervisor or self._start(Plan.of(self._dt, self._config, u, y, *self._named(names, u, y)))
        rows = without_overflow(np.concatenate((u, y), axis=1))
        place = self._sequencer.place(rows, seq, run)
        self._take(supervisor, rows, place, place.seq * self._dt if t is None else t)
        if place.restart:
            self._clock.restart()
        if t is not None and place.old < len(rows):
            self._clock.take(place.seq, t)

    def _take_part(
        self, u: ArrayLike | None, y: ArrayLike | None, seq: int | None, t: float | None, run: str | None, *names: Names
    ) -> None:
        """Take a message from one of two devices."""
        if u is None and y is None:
            raise DataError("there are no readings; give u, y or both")
        if self._joiner is None and self._supervisor is not None:
            raise DataError(
                f"{'u' if u is None else 'y'} is missing, but this rig began with all its channels in each message; "
                "send nil for missing readings, or send separate streams under another rig name"
            )
        if u is not None and y is not None:
            raise DataError("this rig began with u and y in separate messages; go on so, or use another rig name")
        joiner = self._joiner or Joiner(self._dt, self._outbox, self._clock)
        side, counts = int(u is None), list(joiner.channels())
        rows = without_overflow(checked_table(y if u is None else u, "uy"[side], counts[side]))  # type: ignore[arg-type]
        if not rows.size:
            return
        if counts[side] is None:
            counts[side] = rows.shape[1]
            known = (self._names[0], names[1]) if side else (names[0], self._names[1])
            plan = provisional_plan(self._dt, self._config, counts, *known)
            if None not in counts:
                self._start(plan)
            self._joiner, self._names = joiner, known
        self._heard = self._unreported = True
        self._take_joined((joiner.take_outputs if side else joiner.take_inputs)(rows, seq, t, run))

    def _take_joined(self, batches: list[Joined]) -> None:
        if self._supervisor is not None:
            for rows, seq, t, run in batches:
                self._take(self._supervisor, rows, self._sequencer.place(rows, seq, run), t)

    def _take(self, supervisor: Supervisor, rows: Array, place: Placement, t: float) -> None:
        history, outbox = supervisor.history, self._outbox
        for start, stop in place.late:
            supervisor.fill(history.end - (outbox.seq + 1 - start), rows[start - place.seq : stop - place.seq])
        if place.old == len(rows):
            self._unreported |= bool(place.late)
            return
        self._heard, self._message_rows = True, len(rows)
        if self._gain.holds_for("stale"):
            outbox.end("stale", "samples are coming again")
            self._gain.lift("stale")
        if place.restart:
            outbox.report("restart", "the sender has restarted; the samples before and after are kept apart")
        if place.gap:
            outbox.report("gap", f"{place.gap} samples were lost before seq {place.seq}")
        if place.restart or place.gap:
            missing = min(place.gap, _LONGEST_BRIDGE) or 1
            blank = np.full((missing, rows.shape[1]), np.nan)
            stamp = (outbox.seq, outbox.t) if place.restart else (place.seq - missing, t - missing * self._dt)
            self._append(supervisor, blank, *stamp, gap=True)
            if missing != place.gap:
                supervisor.break_off(restarted=place.restart)
        self._append(supervisor, rows[place.old :], place.seq + place.old, t + place.old * self._dt)

    def _append(self, supervisor: Supervisor, rows: Array, seq: int, t: float, *, gap: bool = False) -> None:
        """Add rows to the history, stopping at the end of each block, so that batch sizes make no difference."""
        history, block, outbox, done = supervisor.history, supervisor.plan.block, self._outbox, 0
        while done < len(rows):
            supervisor.do_chores()
            count = min(len(rows) - done, block - history.end % block)
            history.extend(count, gap=gap)[:] = rows[done : done + count]
            done += count
            outbox.seq, outbox.t, self._unreported = seq + done - 1, t + (done - 1) * self._dt, True
            if history.end % block == 0:
                outbox.clock += block * self._dt
                self._report(ahead=(self._sequencer.next or 0) - seq - done)

    def _report(self, ahead: int = 0) -> None:
        """Publish metrics. The sequencer has counted `ahead` rows more than the history holds."""
        figures: dict[str, Any] = _NO_FIGURES | {"failed": {}}
        if self._supervisor is not None:
            self._supervisor.process()
            figures = self._supervisor.figures()
        samples = self._sequencer.samples - min(ahead, self._message_rows)
        counts = {"samples": samples, "lost": self._sequencer.lost, "rejected": self._rejected}
        self._outbox.put("metrics", figures | counts | self._gain.standing())
        self._unreported = False

    def _patience(self) -> float:
        """Seconds of silence after which the stream is stale: three messages' worth, within reason."""
        return max(_STALE_SECONDS, min(3 * self._message_rows * self._dt, 5 * _STALE_SECONDS), 3 * self._dt)

    def _fall_stale(self) -> None:
        if not self._gain.holds_for("stale"):
            self._outbox.begin("stale", "no samples are coming; check the sender and its connection")
            self._gain.impose(Fault("stale", "no samples are coming, so the model cannot be tested"))
            self._report()


def warm_up() -> None:
    """Make sure that no first use of a kernel or a library falls in mid-stream."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((1250, 1))
    Engine(0.004, order=1, horizon=2).push(u, np.roll(u, 1) + 0.1 * rng.standard_normal(u.shape))
