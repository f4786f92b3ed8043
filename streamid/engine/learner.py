"""Both estimators on one history: the sample path, and the hand-over to and from refreshes."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from streamid.analysis.predictor import Predictor, evaluate
from streamid.analysis.segments import Segments
from streamid.engine.audit import Audit
from streamid.engine.basis import Estimate
from streamid.engine.diagnosis import Diagnostician
from streamid.engine.follower import Follower
from streamid.engine.gate import MOST_UNCERTAINTY, Fault, Verdict
from streamid.engine.history import History, SlidingWindow
from streamid.engine.job import Candidate, Job, Outcome
from streamid.engine.plan import Plan
from streamid.engine.refresh import refresh
from streamid.engine.schedule import Schedule
from streamid.engine.tracking import Tracker
from streamid.engine.trail import Trail
from streamid.kernels.screen import SPIKE
from streamid.model.modal import spectral_radius

_SHORTEST = 5  # held-out lengths (seconds, as a rule) to which a drifting mode may cut the window
_DRIFT_LASTS = 10  # the same, for which a rig then counts as drifting
_RUN_IN = 250  # rows in which an observer finds the state
_AS_CLAIMED = 1.6  # normalised error power
_STRIKES = 3  # refreshes in a row at which the GIF fails the gate that OKID passes, before it counts as astray


class Learner:
    """All that has been learnt about a rig since its start or its last reset."""

    def __init__(
        self, plan: Plan, history: History, executor: Executor | None, inherited: Estimate | None = None
    ) -> None:
        self._inherited = inherited  # from before a restart: its basis goes on, if the rig is still the same
        self._plan, self._history, self._executor = plan, history, executor
        self.window = SlidingWindow(history, plan.horizon, plan.window, plan.config.delay or 0)
        self.window.begin_at(history.end)
        self.follower: Follower | None = None
        self.diagnostician: Diagnostician | None = None
        self.outcome: Outcome | None = None
        self.refreshed_at: int | None = None  # the row up to which `outcome` has been tested
        self._end = history.end
        self._gif: Candidate | None = None  # as last judged
        self._trail = Trail()
        self.schedule = Schedule(plan)
        self._audit: Audit | None = None
        self._drifting_until = 0
        self._running: tuple[int, int, Future[Outcome | Fault]] | None = None  # with its first and last rows
        self._wanted = True  # whether the running refresh still applies
        self._jobs = self._strikes = 0
        self.never_fitted = True  # every model so far has failed the gate for its fit
        self._ever_passed = self._settled = False

    def take(self, stop: int, *, learn: bool) -> None:
        """Take the history's rows up to `stop`."""
        self._end = stop
        # Several blocks at once, but always up to date where the window is looked at.
        if stop % self._plan.refresh == 0 or stop % self._plan.gif_period == 0:
            self.window.slide(stop - self._plan.held_out)
        if self.follower is not None:
            self.follower.learn = learn
            self.follower.advance(stop)

    def revise(self, row: int) -> None:
        """Take note that the history's readings or marks have changed from `row` on."""
        self.window.altered(row)
        if self.follower is not None:
            self.follower.redo(row)

    def forget_before(self, row: int) -> None:
        """The rig is not what it was before `row`."""
        self.window.begin_at(row)
        self._trail = Trail()
        self._gif, self._settled = None, False
        self.disown_refresh()

    def okid_fits_since(self, row: int) -> bool:
        """Whether OKID's last model predicts the rows from `row` on as well as it claims to."""
        if self.outcome is None or not self._settled:
            return False
        basis, system = self.outcome.okid.estimate.basis, self.outcome.okid.estimate.system
        z = basis.scaling.apply(self._history.aligned(row - _RUN_IN, self._end, basis.delay))
        if not np.isfinite(z).all():
            return False
        errors = evaluate(Predictor.of(system), Segments.join([z], self._history.inputs), system.S).errors[_RUN_IN:]
        return bool(np.mean(errors.T * np.linalg.solve(system.S, errors.T)) < _AS_CLAIMED)

    def drop_gif(self) -> None:
        """Go on without a GIF until a refresh seeds another."""
        self.follower = self.diagnostician = self._gif = None
        self._trail = Trail()
        self.schedule.hurry()

    def allow_lead(self) -> None:
        """The sender has restarted, so the outputs may now lead the inputs."""
        self._ever_passed = False

    def present(self) -> Estimate | None:
        """The GIF's present estimate, if it runs and is sound."""
        return None if self.follower is None else self.follower.tracker.estimate()

    def gif_candidate(self, *, review: bool) -> Candidate | None:
        """The GIF's present estimate, with the gain and the verdict of the last refresh.

        A `review` also notes it, and adapts the filter to its movement.
        """
        estimate = self.present()
        if self.follower is None or estimate is None:
            self.drop_gif()
            return None
        if review:
            self.follower.tracker.adapt(estimate, self._end - (self._trail.last_row or self._end))
            self._trail.add(self._end, estimate, self.window.start, self.window.stop)
        if self._gif is None:
            return Candidate(estimate, Verdict(Fault("uncertain", "the GIF is yet to be tested on new samples")))
        judged = self._gif.estimate.system
        system = estimate.system._replace(K=judged.K, S=judged.S)
        if spectral_radius(system.A - system.K @ system.C) >= 1:
            return Candidate(estimate, Verdict(Fault("fit", "the GIF has moved too far for its last Kalman gain")))
        return Candidate(replace(estimate, system=system), self._gif.verdict)

    @property
    def filled(self) -> float:
        """The window's rows as a share of those that a first fit needs."""
        return (self.window.stop - self.window.start) / self._plan.least

    def start_refresh(self) -> None:
        """Hand the window to a refresh, if one is due, the window is long enough and the last one has ended."""
        if self._running is not None or self.filled < 1:
            return
        if (moved_at := self._trail.moved_at()) is not None:
            self.window.begin_at(
                min(moved_at, self.window.stop - max(self._plan.least, _SHORTEST * self._plan.held_out))
            )
            self._drifting_until = self._end + _DRIFT_LASTS * self._plan.held_out
            self.schedule.hurry()
        if not self.schedule.is_due(self._end):
            return
        sums, reference = self.window.sums()
        self._jobs += 1
        first = self.window.start - abs(self.window.delay)
        rows = self._history.screened(first, self._end)
        job = Job(
            self._plan,
            self._jobs,
            rows,
            self.window.delay,
            sums,
            reference,
            previous=self.outcome,
            inherited=self._inherited,
            gif=self._trail.before(self.window.stop),
            tracked=self.present(),
            settled=self._settled,
            reseed=self._strikes >= _STRIKES,
            drifting=self._end < self._drifting_until,
            gif_passed=self._gif is not None and self._gif.verdict.fault is None,
            may_lead=not self._ever_passed,
        )
        if self._executor is None:
            future: Future[Outcome | Fault] = Future()
            future.set_result(refresh(job))
        else:
            future = self._executor.submit(refresh, job)
        self._running, self._wanted = (first, self._end, future), True

    def disown_refresh(self) -> None:
        """Begin a new epoch: a refresh that is under way is out of date."""
        self._wanted, self._audit = False, None
        self.schedule.hurry()

    def finish_refresh(self) -> Outcome | Fault | None:
        """Take up the result of a refresh, if one has ended."""
        if self._running is None or not self._running[2].done():
            return None
        (first, end, future), self._running = self._running, None
        if not self._wanted or future.cancelled():
            return None
        outcome = future.result()
        if isinstance(outcome, Fault):
            return outcome
        self.outcome, self.refreshed_at = replace(outcome, tracker=None, audit=None), end
        self._audit = outcome.audit
        okid, gif = outcome.okid, outcome.gif
        self.window.realign(okid.estimate.basis.delay)
        if not MOST_UNCERTAINTY / 8 < outcome.uncertainty < MOST_UNCERTAINTY / 2:
            self.window.length = (
                self._plan.window if outcome.uncertainty <= MOST_UNCERTAINTY / 8 else self._plan.longest
            )
        self._settled = okid.verdict.fault is None
        self._ever_passed |= self._settled
        self.never_fitted &= okid.verdict.fault is not None and okid.verdict.fault.reason == "fit"
        self.schedule.note(end, passed=self._settled, audited=outcome.audit is not None, converged=outcome.converged)
        if self._settled:
            self._inherited = None
        for row, channel in (outcome.spikes + np.array([first, 0])).tolist():
            if row >= self._history.start:
                self._history.marks(row, row + 1)[0, channel] = SPIKE
                self.window.altered(row)
        if outcome.tracker is not None:
            self._adopt(outcome.tracker, end, outcome.usual_power)
        elif self.follower is not None:
            self._gif = gif or self._gif
            astray = gif is not None and gif.verdict.fault is not None and self._settled
            self._strikes = self._strikes + 1 if astray else 0
            if self._settled and not outcome.lagging and okid.estimate.basis.id == self.follower.tracker.basis.id:
                self.follower.tracker.follow(okid.estimate)
        return (self._end - end >= self._plan.refresh and self.retest()) or outcome

    def retest(self) -> Outcome | None:
        """The last outcome with its model tested on the rows since, if it has converged and they are all whole."""
        if self._audit is None or self.outcome is None or self.refreshed_at is None:
            return None
        start = max(self.refreshed_at, self.window.start)
        rows = self._history.aligned(start, self._end, self.window.delay)
        if start > self.refreshed_at or not np.isfinite(rows.sum()):
            self._audit = None
            self.schedule.hurry()
            return None
        self._audit.take(rows)
        okid = replace(self.outcome.okid, verdict=self._audit.verdict())
        self.outcome = replace(self.outcome, okid=okid, tested_on=self._audit.outputs, spikes=self.outcome.spikes[:0])
        self.refreshed_at = self._end
        if okid.verdict.fault:
            self._audit = None
            self.schedule.hurry()
        return self.outcome

    @property
    def is_resting(self) -> bool:
        """Whether the last model is only being tested."""
        return self._audit is not None and not self.schedule.is_due(self._end)

    @property
    def waiting(self) -> int:
        """For how many rows a refresh has been under way."""
        return 0 if self._running is None else self._end - self._running[1]

    def _adopt(self, tracker: Tracker, start: int, usual_power: float) -> None:
        """Take a new GIF, and run it over the rows that came while it was being seeded."""
        if start < self.window.start:
            tracker.gif.forget_states()
        self.follower = Follower(tracker, self._history, min(max(start, self.window.start), self._end))
        self.follower.advance(self._end)
        self.diagnostician = Diagnostician(self.follower, self._history, usual_power)
        self._gif, self._strikes = None, 0
        self._trail = Trail()
