"""From findings to remedies: bad readings are marked, the GIF goes back over them, and the state is told."""

from collections.abc import Callable

import numpy as np

from streamid.arrays import Indices
from streamid.engine.buffer import Buffer
from streamid.engine.detectors import LONG, SHORT, WORDS, Failure, Usual, failures, glitches
from streamid.engine.isolation import Cause, Isolation
from streamid.engine.messages import Messages
from streamid.engine.monitor import Monitor
from streamid.engine.plan import Plan
from streamid.engine.state import Event, Phase
from streamid.engine.tracker import Tracker
from streamid.estimation.gate import limits
from streamid.estimation.gate.criteria import Refusal
from streamid.kernels.screen import SILENT, SPIKE, SUSPECT

CHANGED = Refusal("change", "the structure has changed; a new model is being learnt")
_PROBATION = 10  # seconds, or periods of a slow rig, after which a failed sensor is left out or learnt as it now is
_HEARINGS = (50, 100, 175, LONG)  # rows after the onset at which a cause is sought
_MOST_SPIKES, _MOST_NAMED = 4, 6
_NOISY_ROWS = 750  # for which noise must stay high, which no gust does

Signal = Callable[[Event, Refusal | None], object]


class SensorHandler:
    """`failed` maps each failed channel to its failure. `returned` holds the row at which each came back."""

    def __init__(self, plan: Plan, buffer: Buffer, messages: Messages, signal: Signal) -> None:
        self.plan, self.buffer, self.messages, self.signal = plan, buffer, messages, signal
        self.failed: dict[int, Failure] = {}
        self.suspects: set[int] = set()  # accused by the model, so that no screen marks them
        self._silent: dict[int, float] = {}  # outputs that showed no response, and how much they moved then
        self._returned: dict[int, int] = {}
        self._left_out: set[int] = set()

    def forget(self) -> None:
        """Drop all that a model has said against a channel."""
        self.suspects.clear()
        self._silent.clear()

    def leave_out(self, outputs: Indices, rows: int) -> bool:
        """Go on without outputs that showed no response in so many rows. False if there are none, or too few rows."""
        if rows < self.plan.rows(_PROBATION, _PROBATION):
            return False
        for channel in (self.buffer.inputs + outputs).tolist():
            self._silent[channel], self._returned[channel] = self._movement(channel), self.buffer.end
            self._left_out.add(channel)
            self.buffer.mark(self.buffer.end - LONG, self.buffer.end, channel, SILENT)
        return len(outputs) > 0

    def screen(self, start: int, tracker: Tracker | None) -> None:
        """Mark the rows from `start`."""
        for channel in self.suspects:
            self.buffer.mark(start, self.buffer.end, channel, SUSPECT)
        for channel in self._silent:
            self.buffer.mark(start, self.buffer.end, channel, SILENT)
        if (bad := self.buffer.screen(start)) is not None and tracker is not None:
            tracker.rewind(self.buffer, bad)

    def report(self, fresh: int) -> None:
        """Raise and end the channels' events, and hold the gain for as long as one that is needed has failed."""
        plan, messages, end, before = self.plan, self.messages, self.buffer.end, self.failed
        self.failed = failures(self.buffer, fresh, before)
        self.tell_of({k: cause for k, cause in glitches(self.buffer, fresh).items() if k not in self.failed | before})
        if not (self.failed or before):
            return
        for channel in before.keys() - self.failed.keys():
            messages.end("sensor", f"{plan.channels[channel]} is sound again", plan.channels[channel])
            self._returned[channel] = end
        for channel, failure in self.failed.items():
            name = plan.channels[channel]
            messages.begin("sensor", f"{name} {WORDS[failure.cause]}; it is left out until it recovers", name)
            spare = channel >= len(plan.inputs) and len(self._left_out) + 1 < len(plan.outputs)
            if spare and end - failure.since >= plan.rows(_PROBATION, _PROBATION):
                self._left_out.add(channel)
        if needed := [
            f"{plan.channels[k]} {WORDS[each.cause]}" for k, each in self.failed.items() if k not in self._left_out
        ]:
            self.signal(Event.HELD, Refusal("sensor", "; ".join(needed)))
        else:
            messages.release("sensor")

    def tell_of(self, causes: dict[int, int]) -> None:
        """Tell of a few bad readings."""
        if len(causes) > _MOST_NAMED:
            self.messages.report("sensor", f"{len(causes)} channels have bad readings at once; those are left out")
            return
        for channel, cause in causes.items():
            name = self.plan.channels[channel]
            self.messages.report("sensor", f"{name} {WORDS[cause]} now and then; those readings are left out", name)

    def review(self, tracker: Tracker | None, usual: Usual | None) -> None:
        """Clear the suspects that agree with the model again, and learn a lively one as it now is."""
        end, patience = self.buffer.end, self.plan.rows(_PROBATION - 1, _PROBATION - 1)
        self._silent = {
            channel: size
            for channel, size in self._silent.items()
            if size / limits.REVIVED <= self._movement(channel) <= size * limits.REVIVED
        }
        for channel in sorted(self.suspects):
            if tracker is None or usual is None:
                self.suspects.remove(channel)
                continue
            test = Isolation(tracker, self.buffer, usual, end - LONG // 2)
            overdue = channel in self.failed and end - self.failed[channel].since >= patience
            if channel not in self._left_out and test.agrees(channel):
                self.suspects.remove(channel)
            elif overdue and not test.is_dead(channel, LONG // 2):
                self.suspects.remove(channel)
                if channel not in self._left_out:
                    detail = f"{self.plan.channels[channel]} reads otherwise than before; a new model is being learnt"
                    self.signal(Event.CHANGED, Refusal("change", detail))

    def usable(self) -> tuple[list[bool], int]:
        """The outputs to fit, and the row from which all are sound. One comes back once it has proved itself."""
        plan, end, start = self.plan, self.buffer.end, 0
        for channel in self._left_out - self.failed.keys() - self._silent.keys():
            if end - self._returned[channel] >= max(plan.rows(_PROBATION, _PROBATION), plan.least + plan.held_out):
                self._left_out.remove(channel)
                start = self._returned[channel]
        return [k not in self._left_out for k in range(len(plan.inputs), len(plan.channels))], start

    def _movement(self, channel: int) -> float:
        steps = np.diff(self.buffer.readings(self.buffer.end - LONG, self.buffer.end)[:, channel])
        return float(np.sqrt(np.nansum(steps**2) / max(np.isfinite(steps).sum(), 1)))


def declare_change(rig: SensorHandler, tracker: Tracker | None, row: int) -> None:
    """The plant is another from about this row on."""
    ago = f"{(rig.buffer.end - row) * rig.plan.dt:.2g} s ago"
    rig.messages.report("change", f"the structure changed about {ago}; the last gain does not fit it")
    if tracker is not None:
        tracker.rewind(rig.buffer, row - SHORT // 2, reopen=True)
    rig.signal(Event.CHANGED, CHANGED)


class InnovationHandler:
    """Watches one tracker, while the rig has a model that is trusted.

    The tracker is `astray` if its innovations have risen, and those of the gain's own observer have not.
    """

    def __init__(self, sensors: SensorHandler, tracker: Tracker, monitor: Monitor) -> None:
        self._plan, self._buffer = sensors.plan, sensors.buffer
        self._messages, self._signal = sensors.messages, sensors.signal
        self._sensors, self._tracker, self.monitor, self.astray = sensors, tracker, monitor, False
        self._onset: int | None = None
        self._unproven: tuple[int, Cause] | None = None  # an onset in the very latest rows, taken for a spike
        self.risen_at: int | None = None  # the onset of a rise that nothing explained
        self._hearing, self._calm_from = 0, tracker.end
        self.usual = self._measure()

    def examine(self, fresh: int, window_start: int) -> None:
        """Judge the rows that the tracker has just taken."""
        tracker, end = self._tracker, self._tracker.end
        self._confirm_spike()
        for _ in range(_MOST_SPIKES if self._onset is None else 0):
            bursts = tracker.power[-fresh:] > self.usual.row
            if not bursts.any():
                break
            row = end - len(bursts) + int(bursts.argmax())
            test = Isolation(tracker, self._buffer, self.usual, row)
            if (spike := test.spike()) is None:
                self._onset = row
                break
            if not test.is_proof_due(spike):
                self._unproven = self._unproven or (row, spike)
            self._remedy(spike)
        if self._onset is None and end > self._calm_from:
            recent = tracker.power[-min(end - self._calm_from, LONG * tracker.scale + fresh) :]
            self._onset = None if (ago := self.usual.onset(recent, fresh, tracker.scale)) is None else end - ago
        if self._onset is None:
            return
        if (
            self._messages.state.phase is not Phase.DIAGNOSING
            and self.monitor.rise_since(self._onset)[0] < limits.LEAST_LONG_RISE
        ):
            self.astray = True
            return
        if end - self._onset >= _HEARINGS[self._hearing] * tracker.scale:
            self._hear(self._onset, window_start)
        # A jump that is settled at once holds nothing. Without inputs, the innovations are forces and may do anything.
        if self._onset is not None and self._plan.inputs:
            self._signal(Event.SURPRISED, None)

    def review(self, window_start: int) -> int | None:
        """Take in the latest period. If the sensors' noise has risen for good, return since which row."""
        tracker, row = self._tracker, self.risen_at
        if self._onset is None:
            self.usual = self._measure()
        if row is None or tracker.end - row < _NOISY_ROWS * tracker.scale:
            return None
        self.risen_at = None
        lasting = (self.monitor.rise_since(row, parts=6) > limits.NOISE_RISE).all()
        if not (
            lasting
            and self.monitor.is_familiar(row, window_start)
            and Isolation(tracker, self._buffer, self.usual, row).is_sensor_noise()
        ):
            return None
        self._messages.report(
            "noise", f"the sensors' noise rose {self._ago(row)}; the gain is being learnt for the new level"
        )
        return row

    def _confirm_spike(self) -> None:
        """Take a spike's mark back if the rows that have come since show that it was none."""
        if self._unproven is None:
            return
        onset, spike = self._unproven
        test = Isolation(self._tracker, self._buffer, self.usual, onset)
        if not test.is_proof_due(spike):
            return
        self._unproven = None
        if onset - 2 >= self._tracker.reach and not test.bears_out(spike):
            self._buffer.unmark(spike.row, self._buffer.end, spike.channels, SPIKE)
            self._tracker.rewind(self._buffer, spike.row - 1)
            self._onset = onset

    def _measure(self) -> Usual:
        tracker = self._tracker
        settled = len(tracker.power) - min(tracker.end - self._calm_from, LONG * tracker.scale)
        return Usual.of(
            tracker.power[:settled], int(tracker.basis.used.sum()), tracker.scale, self.monitor.unremarkable
        )

    def _hear(self, onset: int, window_start: int) -> None:
        """A model has had no chance to learn what unfamiliar inputs do, so their errors are nobody's fault."""
        tracker, buffer = self._tracker, self._buffer
        test = Isolation(tracker, buffer, self.usual, onset)
        cause = test.cause()
        input_failed = cause is not None and isinstance(cause.channels, int) and cause.channels < buffer.inputs
        if not buffer.inputs:  # a force can explain anything but a sensor's silence
            channel = cause.channels if cause is not None and cause.kind == "sensor" else None
            if cause is not None and isinstance(channel, int) and test.is_dead(channel, tracker.end - onset):
                self._remedy(cause)
        elif input_failed or self.monitor.is_familiar(onset, window_start):
            if cause is not None:
                self._remedy(cause)
            elif self.monitor.error_since(onset) > limits.REFUTED:
                declare_change(self._sensors, tracker, onset)
            elif self._hearing + 1 < len(_HEARINGS) and not self.usual.is_calm(tracker.power[-SHORT * tracker.scale :]):
                self._hearing += 1
                return
            else:
                self.risen_at = self.risen_at or onset
        self._onset, self._hearing, self._calm_from = None, 0, tracker.end
        self.usual = self._measure()
        self._signal(Event.CLEARED, None)

    def _remedy(self, cause: Cause) -> None:
        buffer, (kind, row, channels, rows) = self._buffer, cause
        if kind == "spike":
            buffer.mark(row, row + rows, channels, SPIKE)
        elif kind == "sensor" and isinstance(channels, int):
            self._sensors.suspects.add(channels)
            buffer.mark(row, buffer.end, channels, SUSPECT)
        else:
            if Isolation(self._tracker, buffer, self.usual, row).is_remarkable():
                self._messages.report(
                    "disturbance", f"the state jumped {self._ago(row)}, as after a knock or samples lost unnoticed"
                )
            buffer.break_at(row)
        self._tracker.rewind(buffer, row - 1)

    def _ago(self, row: int) -> str:
        return f"{(self._buffer.end - row) * self._plan.dt:.2g} s ago"
