"""Each block of samples: the estimators take it, tests become events, and the state says what follows."""

from concurrent.futures import Executor, Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.engine.basis import Candidate
from streamid.engine.bodies import model_body
from streamid.engine.buffer import Buffer
from streamid.engine.detectors import LONG, WORDS, ExcitationWatch
from streamid.engine.faults import InnovationHandler, SensorHandler, declare_change
from streamid.engine.messages import LATE, Body, Messages
from streamid.engine.monitor import Monitor, Tested
from streamid.engine.plan import Plan
from streamid.engine.refresh import Judged, Request, Result, refresh
from streamid.engine.schedule import Schedule
from streamid.engine.state import Action, Event, Phase, verdict
from streamid.engine.tracker import Tracker
from streamid.estimation.estimate import Depth, Start
from streamid.estimation.gate import limits
from streamid.estimation.gate.criteria import Refusal
from streamid.estimation.preprocess.dataset import Dataset
from streamid.estimation.preprocess.feedthrough import Direct
from streamid.kernels.dense import decays
from streamid.kernels.screen import SPIKE
from streamid.model import Mode

_GIF_BLOCKS = 5  # between two of the GIF's models
_STRIKES = 3  # periods in which the GIF disagrees with a model that passes, before it is seeded again
_CALM_PERIODS = 10  # without drift, after which the rig counts as steady
_LONGEST_WAIT = 30  # periods for one refresh
_OVERLOAD = Refusal("overload", "refreshes do not keep up with the samples; use fewer rigs or more cores")


class _Running(NamedTuple):
    future: Future[Result | Refusal]
    end: int
    depth: Depth
    epoch: int


class Supervisor:
    """Runs the estimators of a rig whose channels are known. `gain` is the model of which the gain was made."""

    def __init__(self, plan: Plan, messages: Messages, executor: Executor | None, gain: Candidate | None) -> None:
        self.plan, self._messages, self._executor, self.gain = plan, messages, executor, gain
        self.buffer = Buffer(len(plan.inputs), len(plan.outputs), plan.depth)
        self._sensors = SensorHandler(plan, self.buffer, messages, self._signal)
        self._excitation = ExcitationWatch(plan, self.buffer)
        self._running: _Running | None = None
        self._done = self._epoch = self._adopted_at = 0
        self._pending = self._cleared = False
        self._reference: Candidate | None = None  # whose basis and mode ids go on
        self._start: Start | None = None
        self.reset()
        if gain is not None and gain.basis.used.all():  # from before a restart: its basis goes on if the rig fits it
            direct: Direct = "either" if gain.system.D.any() else "none"
            self._reference = gain
            self._start = Start(gain.system, gain.basis.scaling, gain.basis.delay, direct)

    def reset(self) -> None:
        """Learn afresh from the rows to come."""
        self._schedule, self._epoch = Schedule(self.plan, self.buffer), self._epoch + 1
        self._tracker: Tracker | None = None
        self._innovations: InnovationHandler | None = None
        self._okid: Judged | None = None  # the newest, whatever its verdict
        self._last_okid: Judged | None = None  # the same, even if the rig has changed since
        self._monitor: Monitor | None = None  # of that
        self._incumbent: Judged | None = None  # the newest to have passed, unless the rig has changed since
        self._reference = self._start = None
        self._body: Body = {}  # of `_okid`
        self._earlier_gifs: list[tuple[int, Candidate]] = []
        self._figures: Body = {}
        self._worst = 0.0  # the error that fresh samples have shown in `_okid`
        self._tested_at = self._drifted_at = self._held_at = self._strikes = 0
        self._used = [True] * len(self.plan.outputs)
        self._sensors.forget()

    def process(self) -> None:
        """Take the rows that the buffer has gained, at most to the end of a block: the part that metrics wait for."""
        start, end, tracker = self._done, self.buffer.end, self._tracker
        if end == start:
            return
        self._done, self._pending = end, True
        self._sensors.screen(start, tracker)
        if tracker is not None:
            tracker.learn = self._excitation.poor_since is None
            tracker.advance(self.buffer, end)
        if self._innovations is not None:
            self._innovations.examine(end - start, self._schedule.start)
            if self._innovations is not None and self._innovations.astray:
                self._drop_gif()
        self._sensors.report(end - start)

    def finish(self) -> None:
        """What is due after the last `process`, and takes long enough that metrics should not wait for it."""
        plan, end, pending, self._pending = self.plan, self._done, self._pending, False
        period = pending and end % plan.period == 0
        if any(hold.reason != "change" for hold in self._messages.state.holds):
            self._held_at = max(self._held_at, end)
        if period:
            self._review()
        if pending and end % (_GIF_BLOCKS * plan.block) == 0:
            self._sensors.review(self._tracker, self._innovations.usual if self._innovations else None)
            self._publish_gif()
        if pending:
            self._start_refresh()
        cleared, self._cleared = self._cleared, False
        if self._collect() or cleared or (period and end - self._tested_at > plan.period // 2):
            self._test()
        if pending:  # by rows, since a rig whose dt is too large can send hours of stream in a second
            self._messages.repeat_gain(LATE * plan.period * plan.dt)

    def fill(self, row: int, rows: Array) -> None:
        """Put rows that came late into their gap."""
        self.buffer.fill(row, rows)
        if self._tracker is not None and row < self._done:
            self._tracker.rewind(self.buffer, row)

    def distrust_before(self, row: int) -> None:
        """Let no test pass on rows before this one, which are far older than their numbers say."""
        self._held_at = row

    def figures(self) -> Body:
        """The estimators' part of the metrics."""
        tracker, plan = self._tracker, self.plan
        read = [each for each in tracker.power[-plan.block :].tolist() if each == each] if tracker else []
        figures = (
            {"fit": None, "prediction": None, "whiteness": None}
            | self._figures
            | {
                "trace_p": tracker.trace() if tracker else None,
                "innovation": sum(read) / len(read) if read else None,
                "excitation": self._excitation.share,
                "uncertainty": 100 * self._okid.estimate.assessment.scatter if self._okid and plan.inputs else None,
                "lag": (self._done - self._tested_at) * plan.dt if self._tested_at else None,
            }
        )
        figures = {key: value if value is not None and abs(value) < np.inf else None for key, value in figures.items()}
        return figures | {"failed": {plan.channels[k]: WORDS[each.cause] for k, each in self._sensors.failed.items()}}

    def _signal(self, event: Event, cause: Refusal | None = None, expires: float | None = None) -> bool:
        """Tell the state, and do what it asks. True if the model at hand is to become the gain."""
        actions = self._messages.signal(event, cause, expires)
        self._cleared |= event is Event.CLEARED
        if Action.RELEARN in actions:
            self._schedule.begin_at(self._done)
            self._incumbent, self._innovations, self._okid, self._epoch = None, None, None, self._epoch + 1
        if event is Event.CHANGED:
            self._messages.baseline.forget_scatter()
        if Action.HALVE in actions or Action.CUT in actions:
            self._drifted_at = self._done
            if self._excitation.poor_since is None:  # or the blow itself might go
                (self._schedule.cut if Action.CUT in actions else self._schedule.halve)(self._done)
        if Action.REFIT in actions:
            self._schedule.hurry()
        return Action.ADOPT in actions

    def _review(self) -> None:
        """Once a period: the excitation, the noise, the GIF's pace, and whether refreshes keep up."""
        messages, end, watch = self._messages, self._done, self._excitation
        self.buffer.needed_from = self._schedule.needed_from(end)
        rested = watch.at_rest and messages.state.holds_for("excitation")
        known = self._incumbent or self._okid
        direct = self._start is None or self._start.direct in ("plant", "either")
        wanting = watch.look(known.estimate if known else None, direct=direct)
        for reason in {"excitation", "feedback"} - {wanting and wanting.reason}:
            messages.release(reason)
        if wanting:
            messages.begin("excitation", f"learning waits, since {wanting.detail}")
            self._signal(Event.HELD, wanting)
        else:
            messages.end("excitation", "the inputs excite the rig again")
        if rested and not wanting:  # a rig at rest has other noise than a driven one, and would skew the gain
            (self._schedule.resume_at if self._incumbent else self._schedule.begin_at)(end - self.plan.period)
        if self._innovations is not None and (row := self._innovations.review(self._schedule.start)):
            self._schedule.begin_at(row)
        if self._tracker is not None and (gif := self._tracker.candidate()):
            self._tracker.adapt(gif)
            self._earlier_gifs = [*self._earlier_gifs[-1:], (end, gif)]
        patience = _LONGEST_WAIT * max(self.plan.period, self.plan.refresh)
        if self._running is not None and end - self._running.end > patience:
            self._signal(Event.HELD, _OVERLOAD)

    def _start_refresh(self) -> None:
        state, end, plan = self._messages.state, self._done, self.plan
        unfit = state.phase is Phase.DIAGNOSING or any(map(state.holds_for, ("sensor", "excitation", "feedback")))
        if self._running is not None or unfit:
            return
        used, sound_from = self._sensors.usable()
        if used != self._used:
            self._used, self._start = used, None
            self._schedule.begin_at(sound_from)
        if not self._schedule.is_due(end):
            return
        paused = self._excitation.poor_since is not None
        first, depth, may_rebase = self._schedule.take(
            end, paused=paused, drifting=state.phase is Phase.DRIFTING and not state.refusal
        )
        data = Dataset(self.buffer.screened(first, end), self.buffer.inputs, self.buffer.dither(first, end))
        gif = self._tracker.candidate() if self._tracker is not None and self._strikes < _STRIKES else None
        reference, earlier = self._reference, self._okid.candidate if self._okid else None
        if gif is not None and reference is not None and gif.basis.id == reference.basis.id:
            reference = replace(gif, basis=reference.basis)  # it has followed the modes since
        request = Request(
            plan, data, end, np.array(used), depth, self._start, reference, earlier, self._incumbent, gif, may_rebase
        )
        if self._executor is None:
            future: Future[Result | Refusal] = Future()
            future.set_result(refresh(request))
        else:
            future = self._executor.submit(refresh, request)
        self._running = _Running(future, end, depth, self._epoch)

    def _collect(self) -> bool:
        """Take up the result of a refresh, if one has ended. True if it brought a model."""
        running, state = self._running, self._messages.state
        if running is None or not running.future.done() or self.buffer.end > self._done:
            return False
        self._running = None
        if _OVERLOAD in state.holds:
            self._messages.release("overload")
        if running.future.cancelled() or running.epoch != self._epoch:
            return False
        result = running.future.result()
        estimate = None if isinstance(result, Refusal) else result.okid.estimate
        self._schedule.note(running.end, running.depth, estimate, phase=state.phase, pause=self._excitation.cycle)
        if isinstance(result, Refusal):
            self._signal(Event.REFUSED, result)
            return False
        for row, channel in result.spikes.tolist():
            self.buffer.mark(row, row + 1, channel, SPIKE)
        self._sensors.tell_of(dict.fromkeys(result.spikes[:, 1].tolist(), SPIKE))
        if self._sensors.leave_out(result.silent, running.end - self._schedule.start):
            self._schedule.hurry()
        okid, before = result.okid, self._okid
        if before is not None and (old := len(before.candidate.system.A)) != (new := len(okid.candidate.system.A)):
            self._messages.report("order", f"OKID's order went from {old} to {new}")
        self._worst, self._monitor, self._last_okid = 0.0, Monitor(self.plan, self.buffer, okid), okid
        self._okid, self._start, self._body = okid, result.start, self._versioned(okid.candidate, okid)
        if okid.estimate.refusal is None or self._incumbent is None:
            self._reference = okid.candidate
        if result.tracker is not None and result.tracker.end >= self.buffer.start:
            self._tracker, self._innovations, self._strikes, self._earlier_gifs = result.tracker, None, 0, []
            self._tracker.advance(self.buffer, self._done)
            if state.phase is Phase.DIAGNOSING:
                self._signal(Event.CLEARED)
        elif (
            self._tracker is not None
            and okid.estimate.refusal is None
            and self._tracker.basis.id == okid.candidate.basis.id
        ):
            self._tracker.follow(self.buffer, okid.candidate)
        return True

    def _test(self) -> None:
        """Test the newest model on the latest samples, which it was not fitted to, and publish the verdict."""
        okid, monitor, messages, end = self._okid, self._monitor, self._messages, self._done
        if okid is None or monitor is None:
            return
        refusal, tested = okid.estimate.refusal, monitor.test(self._schedule.start)
        if tested is not None:  # one lucky second does not bring a refuted model back
            self._worst = max(self._worst * (self._worst > limits.REFUTED), tested.latest, tested.lasting)
            tested = tested._replace(lasting=self._worst)
        earlier = [
            gif
            for row, gif in self._earlier_gifs
            if row <= end - self.plan.held_out and gif.basis.id == okid.candidate.basis.id
        ]
        if (
            tested
            and earlier
            and messages.state.phase is Phase.DRIFTING
            and tested.lasting > limits.DRIFTED
            and not refusal
        ):
            # The GIF does not claim to fit the past.
            rival = Monitor(self.plan, self.buffer, okid, earlier[-1]).test(self._schedule.start)
            tested = rival._replace(lasting=0.0) if rival and rival.latest < tested.lasting / 2 else tested
        if tested is not None:
            self._tested_at, self._figures = end, tested.residuals.figures
            messages.put(
                "residuals", tested.residuals.body | {"estimator": tested.candidate.estimator, "t_end": messages.t}
            )
        if refusal is not None:
            self._signal(Event.REFUSED, refusal)
        elif (
            tested is not None
            and messages.state.phase is not Phase.DIAGNOSING
            and (messages.state.holds or end - self._held_at >= self.plan.held_out // 2)
        ):
            refusal = self._conclude(tested, okid, monitor)
        self._publish_model(self._body, refusal)

    def _conclude(self, tested: Tested, okid: Judged, monitor: Monitor) -> Refusal | None:
        messages, end, candidate = self._messages, self._done, tested.candidate
        if (error := max(tested.latest, tested.lasting)) > limits.REFUTED:
            off = f"the model's response is off by {min(error, 1):.0%} of its power"
            refusal = Refusal("fit", f"on the latest samples, {off if self.plan.inputs else 'a mode has moved'}")
            watch, row = self._innovations, end - max(self.plan.period, LONG)
            jumped = watch is not None and watch.risen_at is not None
            sudden = (
                (jumped or tested.latest > limits.CHANGED or not self.plan.inputs)
                and self._incumbent is not None
                and not messages.state.refusal
            )
            if sudden and monitor.is_familiar(row, self._schedule.start):
                declare_change(self._sensors, self._tracker, (watch and watch.risen_at) or row)
            else:
                self._signal(Event.REFUTED, refusal)
            return refusal
        if self._signal(Event.PASSED, None, messages.clock + self.plan.test_life):
            if self.gain is None or self.gain.basis.id != candidate.basis.id:
                self._schedule.rebased(end)
            body = self._body if candidate is okid.candidate else self._versioned(candidate, okid)
            self.gain, messages.gain = candidate, body | {"valid_t": messages.t}
            self._watch_modes(body)
            messages.publish_gain()
        if messages.state.phase is not Phase.ACQUIRING:
            self._incumbent = okid
            if self._innovations is not None:
                self._innovations.monitor = monitor
            elif self._tracker is not None:
                self._innovations = InnovationHandler(self._sensors, self._tracker, monitor)
        known = 2 * okid.estimate.assessment.bias + okid.estimate.assessment.scatter
        if error > limits.DRIFTED + known or candidate is not okid.candidate:
            self._signal(Event.DRIFTED)
        elif (
            end - self._drifted_at > _CALM_PERIODS * self.plan.period
            and okid.estimate.assessment.uncertainty < limits.MOST_SCATTER / 4
        ):
            self._signal(Event.CONVERGED)
        return None

    def _watch_modes(self, gain: Body) -> None:
        plan, end = self.plan, self._done
        rows, self._adopted_at = int(np.clip(end - self._adopted_at, 1, plan.period)), end
        window = max(end - self._schedule.start, plan.window)
        self._messages.watch_modes([Mode.from_dict(mode) for mode in gain["modes"]], rows * plan.dt, window * plan.dt)

    def _drop_gif(self) -> None:
        """Go on without a GIF until the next refresh seeds another."""
        self._tracker = self._innovations = None
        self._signal(Event.CLEARED)
        self._schedule.hurry()

    def _publish_gif(self) -> None:
        if self._tracker is None or self._last_okid is None or self._messages.state.phase is Phase.DIAGNOSING:
            return
        gif, okid = self._tracker.candidate(), self._last_okid
        if gif is None:
            self._drop_gif()
            return
        refusal = okid.estimate.refusal
        if (gif.basis.used != okid.candidate.basis.used).any():
            return
        if not decays(gif.system.A - gif.system.K @ gif.system.C) or not okid.response_share(gif) <= limits.REFUTED:
            refusal = refusal or Refusal("fit", "the GIF has moved away from the last model that was tested")
        astray = refusal is not None and self._messages.standing.status == "valid" and self.gain is okid.candidate
        self._strikes = self._strikes + 1 if astray else 0
        self._publish_model(self._versioned(gif, okid, bounded=False), refusal)

    def _versioned(self, candidate: Candidate, okid: Judged, *, bounded: bool = True) -> Body:
        body = model_body(candidate, okid, self.plan, bounded=bounded)
        return body | {"version": self._messages.next_version(), "units": self._messages.units}

    def _publish_model(self, body: Body, refusal: Refusal | None) -> None:
        self._messages.put("model", body | verdict(self._messages.state, refusal)._asdict())
