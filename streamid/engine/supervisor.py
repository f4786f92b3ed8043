"""What happens to each block of samples, and what is published about it."""

from concurrent.futures import Executor

import numpy as np

from streamid.analysis.disagreement import disagreement
from streamid.analysis.excitation import RECENT
from streamid.analysis.scores import white_bound
from streamid.arrays import Array
from streamid.engine.basis import Estimate
from streamid.engine.gain import GainKeeper
from streamid.engine.gate import Fault
from streamid.engine.guard import Guard
from streamid.engine.history import History
from streamid.engine.job import Candidate, Outcome
from streamid.engine.learner import Learner
from streamid.engine.outbox import Body, Outbox
from streamid.engine.plan import Plan
from streamid.identification.delay import LONGEST_DELAY
from streamid.kernels.screen import SPIKE
from streamid.model.modal import blocks_of

_SHOWN_ROWS = 250
_MOST_DISAGREEMENT = 0.06  # between a valid gain and the GIF, as a share of the response's power
_OUTRUN = Fault("fit", "the GIF has moved away from the last tested model, as when the structure drifts fast")
_REFIT = 0.01  # the disagreement from which a model counts as converged no longer
_LONGEST_WAIT = 30  # refresh periods for one refresh, after which the gain is too old to be called valid


class Supervisor:
    """Runs the estimators of a rig whose channels are known."""

    def __init__(self, plan: Plan, outbox: Outbox, gain: GainKeeper, executor: Executor | None) -> None:
        self.plan, self._outbox, self._gain, self._executor = plan, outbox, gain, executor
        depth = plan.longest + plan.held_out + 2 * plan.gif_period + 2 * LONGEST_DELAY + RECENT
        self.history = History(len(plan.inputs), len(plan.outputs), depth)
        self.learner = Learner(plan, self.history, executor, inherited=gain.estimate)
        self._done, self._chores_due = 0, False
        self._guard = Guard(plan, self.history, outbox, gain)
        self._okid: tuple[Estimate, Body] | None = None  # as last published

    def process(self) -> None:
        """Take the rows that the history has gained, at most to the end of a block."""
        if self.history.end > self._done:
            start, self._done, self._chores_due = self._done, self.history.end, True
            self._guard.take(self.learner, start)

    def do_chores(self) -> None:
        """What is due after the last `process`, and takes long enough that metrics should not wait for it."""
        if not self._chores_due:
            return
        plan, end, learner, self._chores_due = self.plan, self._done, self.learner, False
        if end % plan.gif_period == 0:
            review = end % (2 * plan.gif_period) == 0
            if review or self._gain.status != "valid":
                self._guard.check_excitation(learner)
            self._publish_gif(review=review or not learner.is_resting)
        self.collect()
        if end % plan.refresh == 0 and self._guard.may_refresh:
            self._refresh()
        if learner.waiting > _LONGEST_WAIT * max(plan.refresh, plan.held_out) and not self._gain.holds_for("overload"):
            self._gain.impose(
                Fault("overload", "refreshes do not keep up with the samples; use fewer rigs or more cores")
            )
        self._gain.repeat(1.25)

    def collect(self) -> bool:
        """Publish what a refresh has found, if one has ended."""
        outcome = self.learner.finish_refresh()
        if not self.learner.waiting:
            self._gain.lift("overload")
        if isinstance(outcome, Fault):
            self._gain.refuse(outcome)
        elif outcome is not None:
            self._announce(outcome)
        return outcome is not None

    def _refresh(self) -> None:
        """Fit again if that is due, and otherwise test the last fit on the new rows."""
        learner = self.learner
        learner.start_refresh()
        if self.collect() or learner.refreshed_at == self._done:
            return
        if outcome := learner.retest():
            self._announce(outcome)
        else:
            learner.start_refresh()
            self.collect()

    def _publish_gif(self, *, review: bool) -> None:
        if not self._gain.holds_for("fit") and (candidate := self.learner.gif_candidate(review=review)):
            if (
                review
                and self._gain.status == "valid"
                and (apart := self._apart(self._gain.estimate, candidate.estimate)) > _REFIT
            ):
                self.learner.schedule.hurry()
                if apart > _MOST_DISAGREEMENT:
                    self._gain.refuse(_OUTRUN)
            self._publish_model(self._body("gif", candidate), candidate)

    def _announce(self, outcome: Outcome) -> None:
        estimate, (estimator, best) = outcome.okid.estimate, outcome.best
        if self._okid is None or self._okid[0] is not estimate:
            if self._okid is not None and (old := len(self._okid[0].system.A)) != (new := len(estimate.system.A)):
                self._outbox.report("order", f"OKID's order went from {old} to {new}")
            self._okid = estimate, self._body("okid", outcome.okid)
        for channel in set(outcome.spikes[:, 1].tolist()):
            self._guard.sensors.passing(self.plan.channels[channel], SPIKE)
        self._publish_model(self._okid[1], outcome.okid)
        tested_until = self._outbox.t - (self._done - (self.learner.refreshed_at or 0)) * self.plan.dt
        self._publish_residuals(outcome, tested_until)
        in_use = best.estimate is self._gain.estimate and self._gain.status == "valid"  # so compared a moment ago
        outrun = not in_use and self._apart(best.estimate, self.learner.present()) > _MOST_DISAGREEMENT
        if fault := best.verdict.fault or (outrun and _OUTRUN):
            self._gain.refuse(fault)
        else:
            self._gain.offer(
                self._okid[1] if best is outcome.okid else self._body(estimator, best), best.estimate, tested_until
            )

    def fill(self, row: int, rows: Array) -> None:
        """Put rows that came late into their gap."""
        self.history.rows(row, row + len(rows))[:] = rows
        self.history.marks(row, row + len(rows))[:] = 0
        if row < self._done:
            self.learner.revise(row)

    def break_off(self, *, restarted: bool) -> None:
        """The next row does not follow from the last."""
        self.history.breaks.append(self.history.end)
        self.learner.disown_refresh()
        if restarted:
            self.learner.allow_lead()

    def reset(self) -> None:
        """Learn afresh from the rows to come."""
        self.process()
        self.learner = Learner(self.plan, self.history, self._executor)
        self._guard.sensors.suspects.clear()

    def figures(self) -> Body:
        """The estimators' part of the metrics."""
        learner, outcome, follower = self.learner, self.learner.outcome, self.learner.follower
        verdict = None if outcome is None else outcome.best[1].verdict
        figures: Body = {
            "trace_p": follower and follower.tracker.gif.trace(),
            "innovation": follower and follower.recent_power(self.plan.block),
            "excitation": self._guard.excitation and self._guard.excitation.share,
            "fit": verdict and verdict.fit,
            "prediction": verdict and verdict.prediction,
            "whiteness": verdict and verdict.whiteness,
            "uncertainty": outcome and 100 * outcome.uncertainty,
            "lag": learner.refreshed_at and (self._done - learner.refreshed_at) * self.plan.dt,
        }
        figures = {key: value if value is not None and abs(value) < np.inf else None for key, value in figures.items()}
        return figures | {"failed": dict(self._guard.sensors.failed)}

    def _apart(self, tested: Estimate | None, gif: Estimate | None) -> float:
        """A shift too small to raise the errors can still spoil the response of a lightly damped mode."""
        outcome = self.learner.outcome
        if tested is None or gif is None or outcome is None or tested.basis.id != gif.basis.id or not self.plan.inputs:
            return 0.0
        excited = np.angle(blocks_of(gif.system.A).poles) <= np.pi * outcome.band
        return disagreement(tested.system, gif.system, gif.basis.modes & excited)

    def _publish_model(self, body: Body, candidate: Candidate) -> None:
        condition = self._gain.condition
        fault = condition if condition and condition.reason != "frozen" else candidate.verdict.fault
        status = "valid" if fault is None else "warming_up" if self._gain.status == "warming_up" else "invalid"
        reason, detail = fault or (None, None)
        self._outbox.put("model", body | {"status": status, "reason": reason, "detail": detail})

    def _publish_residuals(self, outcome: Outcome, tested_until: float) -> None:
        (estimator, best), inputs = outcome.best, self.history.inputs
        errors, autocorrelation = best.verdict.errors, best.verdict.autocorrelation
        if errors is None or autocorrelation is None:
            return
        offset, scale = outcome.scaling.offset[inputs:], outcome.scaling.scale[inputs:]
        measured = offset + scale * outcome.tested_on[-_SHOWN_ROWS:]
        body = {
            "estimator": estimator,
            "outputs": list(self.plan.outputs),
            "dt": self.plan.dt,
            "t_end": tested_until,
            "measured": measured.tolist(),
            "predicted": (measured - scale * errors[-_SHOWN_ROWS:]).tolist(),
            "autocorrelation": autocorrelation.tolist(),
            "bound": white_bound(len(errors)),
        }
        self._outbox.put("residuals", body)

    def _body(self, estimator: str, candidate: Candidate) -> Body:
        basis, outcome = candidate.estimate.basis, self.learner.outcome
        return basis.published(candidate.estimate, self.plan) | {
            "estimator": estimator,
            "version": self._outbox.next_version(),
            "basis": basis.id,
            "units": self._outbox.units,
            "bandwidth": outcome and outcome.band / (2 * self.plan.dt),
        }
