"""The service's logic for one rig, without sockets, threads or a clock."""

import operator
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, sample_period, sample_table
from streamid.config import rig_config
from streamid.engine.gain import GainKeeper
from streamid.engine.gate import Fault
from streamid.engine.outbox import Outbox
from streamid.engine.plan import Plan
from streamid.engine.sequence import Placement, Sequencer
from streamid.engine.supervisor import Supervisor
from streamid.engine.update import Update
from streamid.errors import DataError

_LATEST = 1000  # rows by which a message may come late and still be used
_LONGEST_BRIDGE = 1000  # missing rows that the estimators step through; after more they start their states afresh
_LARGEST_READING = 1e100  # beyond this a square overflows, and no instrument is the source
_FLUSH_SECONDS, _STALE_SECONDS = 0.3, 2.0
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
    **settings
        Any of a rig's settings (docs/configuration.md), such as ``window=60`` or ``order=14``. None is needed.

    Examples
    --------
    >>> engine = Engine(dt=0.004)
    >>> [update.body["status"] for update in engine.push(np.ones((25, 2)), np.ones((25, 2)))]
    ['warming_up']
    """

    def __init__(self, dt: float, *, executor: Executor | None = None, **settings: Any) -> None:
        self._dt, self._config, self._executor = sample_period(dt), rig_config(**settings), executor
        self._outbox = Outbox()
        self._gain = GainKeeper(self._outbox)
        self._sequencer = Sequencer(_LATEST)
        self._supervisor: Supervisor | None = None
        self._units: dict[str, str] = {}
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
    ) -> list[Update]:
        """Take the next samples, and return what is to be published.

        Parameters
        ----------
        u, y : array_like
            Samples x channels, with NaN for a missing reading. A 1-D array is one channel, or one sample if the
            rig is known to have that many channels.
        seq, t, run, dt, inputs, outputs, units
            As in a sample message (docs/protocol.md); all are optional.

        Raises
        ------
        DataError
            If the samples do not fit the rig. Nothing has changed then.
        """
        if dt is not None and abs(sample_period(dt) / self._dt - 1) > 1e-6:
            raise DataError(
                f"dt is {dt:g} s, but this rig's is {self._dt:g} s; send another rate under another rig name"
            )
        seq, t = _checked_stamp(seq, t)
        u, y = self._tables(u, y)
        if not len(y):
            return []
        if self._supervisor is None:
            plan = Plan.of(self._dt, self._config, u, y, inputs, outputs)
            self._supervisor = Supervisor(plan, self._outbox, self._gain, self._executor)
        if units:
            self._units = dict(units)
        rows = np.concatenate((u, y), axis=1)
        rows[abs(rows) > _LARGEST_READING] = np.nan
        place = self._sequencer.place(len(rows), seq, run)
        self._take(self._supervisor, rows, place, place.seq * self._dt if t is None else t)
        return self._outbox.take()

    def tick(self, now: float) -> list[Update]:
        """Let wall time pass: call it several times a second with a monotonic clock's seconds.

        It collects finished refreshes and, while no samples come, repeats the gain and marks it stale.
        """
        if self._heard or np.isnan(self._heard_at):
            self._heard, self._heard_at = False, now
        idle, passed, self._ticked_at = now - self._heard_at, now - self._ticked_at, now
        if self._supervisor is not None:
            self._supervisor.collect()
        if idle >= _FLUSH_SECONDS:
            self._outbox.clock += passed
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
        self._gain.impose(Fault("frozen", "the gain is frozen; resume lets it follow the estimators again"))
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
        """The latest `gain`, `models` and `metrics`, and the active and recent `events`."""
        return self._outbox.snapshot()

    def _tables(self, u: ArrayLike | None, y: ArrayLike | None) -> tuple[Array, Array]:
        if u is None or y is None:
            raise DataError(f"{'u' if u is None else 'y'} is missing; send inputs and outputs together")
        plan = None if self._supervisor is None else self._supervisor.plan
        u_table = _table(u, "u", None if plan is None else len(plan.inputs))
        y_table = _table(y, "y", None if plan is None else len(plan.outputs))
        if len(u_table) != len(y_table):
            raise DataError(f"u has {len(u_table)} samples and y has {len(y_table)}; give one row of each per sample")
        return u_table, y_table

    def _take(self, supervisor: Supervisor, rows: Array, place: Placement, t: float) -> None:
        history, outbox = supervisor.history, self._outbox
        for start, stop in place.late:
            supervisor.fill(history.end - (outbox.seq + 1 - start), rows[start - place.seq : stop - place.seq])
        if place.old == len(rows):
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


def _table(values: ArrayLike, name: str, channels: int | None) -> Array:
    table = sample_table(values, name)
    if channels is None or table.shape[1] == channels:
        return table
    if np.ndim(values) == 1 and len(table) == channels:
        return table.T
    raise DataError(
        f"{name} has {table.shape[1]} channels, but this rig has {channels}; send other channels under another rig name"
    )


def _checked_stamp(seq: Any, t: Any) -> tuple[int | None, float | None]:
    try:
        seq, t = None if seq is None else operator.index(seq), None if t is None else float(t)
        if 0 <= (seq or 0) < 2**62 and abs(t or 0) < _LARGEST_READING:
            return seq, t
    except (TypeError, ValueError):
        pass
    raise DataError(f"seq is {seq!r} and t is {t!r}; give a whole number from 0 and a finite number of seconds")


def warm_up() -> None:
    """Make sure that no first use of a kernel or a library falls in mid-stream."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((1250, 1))
    Engine(0.004, order=1, horizon=2).push(u, np.roll(u, 1) + 0.1 * rng.standard_normal(u.shape))
