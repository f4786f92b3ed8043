"""What happens to each block of samples, and what is published about it."""

from concurrent.futures import Executor

import numpy as np

from streamid.analysis.excitation import RECENT, Excitation, measure_excitation
from streamid.analysis.segments import complete_rows
from streamid.engine.gain import GainKeeper
from streamid.engine.gate import Fault
from streamid.engine.history import History
from streamid.engine.learner import Learner
from streamid.engine.outbox import Body, Outbox
from streamid.engine.plan import Plan
from streamid.engine.refresh import Candidate, Outcome
from streamid.identification.delay import LONGEST_DELAY

_BLOCKS_PER_GIF_MODEL = 5
_MISSED_REFRESHES = 10  # after which a gain is too old to be called valid


class Supervisor:
    """Runs the estimators of a rig whose channels are known."""

    def __init__(self, plan: Plan, outbox: Outbox, gain: GainKeeper, executor: Executor | None) -> None:
        self.plan, self._outbox, self._gain, self._executor = plan, outbox, gain, executor
        depth = plan.window + plan.held_out + 2 * plan.block + LONGEST_DELAY + RECENT
        self.history = History(len(plan.inputs), len(plan.outputs), depth)
        self.learner = Learner(plan, self.history, executor)
        self._done = 0
        self._excitation: Excitation | None = None
        self._innovation: float | None = None
        self._tested_at = 0  # the row at which the last refresh ended, or at which none could be asked for

    def process(self) -> None:
        """Take the rows that the history has gained, at most to the end of a block."""
        plan, end = self.plan, self.history.end
        if end == self._done:
            return
        self._done = end
        power = self.learner.take(end, learn=not self._gain.holds_for("excitation"))
        if power is not None and (read := power[np.isfinite(power)]).size:
            self._innovation = float(read.sum()) / len(read)
        if end % (plan.block * _BLOCKS_PER_GIF_MODEL) == 0:
            self._check_excitation()
            if candidate := self.learner.gif_candidate():
                self._publish_model("gif", candidate)
        self.collect()
        if self._gain.holds_for("excitation") or self.learner.filled < 1:
            self._tested_at = end
        elif end % plan.refresh == 0:
            self.learner.start_refresh()
            self.collect()
        if end - self._tested_at > _MISSED_REFRESHES * max(plan.refresh, plan.held_out):
            self._gain.impose(
                Fault("overload", "refreshes do not keep up with the samples; use fewer rigs or more cores")
            )
        self._gain.repeat(1.25)

    def collect(self) -> None:
        """Publish what a refresh has found, if one has ended."""
        before = self.learner.outcome
        outcome = self.learner.finish_refresh()
        if outcome is None:
            return
        self._tested_at = self._done
        self._gain.lift("overload")
        if isinstance(outcome, Fault):
            self._gain.refuse(outcome)
            return
        if before is not None and (old := _order(before)) != (new := _order(outcome)):
            self._outbox.report("order", f"OKID's order went from {old} to {new}")
        body = self._publish_model("okid", outcome.okid)
        estimator, best = outcome.best
        if best.verdict.fault:
            self._gain.refuse(best.verdict.fault)
        else:
            age = (self._done - (self.learner.refreshed_at or 0)) * self.plan.dt
            self._gain.offer(body if best is outcome.okid else self._body(estimator, best), self._outbox.t - age)

    def break_off(self) -> None:
        """The next row does not follow from the last."""
        self.learner.disown_refresh()
        if self.learner.tracker is not None:
            self.learner.tracker.forget_states()

    def reset(self) -> None:
        """Learn afresh from the rows to come."""
        self.process()
        self.learner, self._innovation = Learner(self.plan, self.history, self._executor), None

    def figures(self) -> Body:
        """The estimators' part of the metrics."""
        learner, outcome = self.learner, self.learner.outcome
        verdict = None if outcome is None else outcome.best[1].verdict
        figures: Body = {
            "trace_p": learner.tracker and learner.tracker.trace(),
            "innovation": self._innovation,
            "excitation": self._excitation and self._excitation.share,
            "fit": verdict and verdict.fit,
            "prediction": verdict and verdict.prediction,
            "whiteness": verdict and verdict.whiteness,
            "uncertainty": outcome and 100 * outcome.uncertainty,
            "lag": learner.refreshed_at and (self._done - learner.refreshed_at) * self.plan.dt,
        }
        return {key: value if value is not None and abs(value) < np.inf else None for key, value in figures.items()}

    def _check_excitation(self) -> None:
        inputs = len(self.plan.inputs)
        u = self.history.rows(self._done - RECENT, self._done)[:, :inputs]
        u = u[complete_rows(u)]
        if len(u) < RECENT // 4:
            return
        tracker = self.learner.tracker
        usual = None if tracker is None else tracker.basis.scaling.scale[:inputs]
        self._excitation = _, fault, channel = measure_excitation(u, self.plan.held_out, usual)
        if fault:
            detail = fault + ("" if channel is None else f" ({self.plan.inputs[channel]})")
            self._outbox.begin("excitation", f"{detail}; learning waits for independent broadband inputs")
            self._gain.impose(Fault("excitation", detail))
        else:
            self._outbox.end("excitation", "the inputs excite the rig again")
            self._gain.lift("excitation")

    def _publish_model(self, estimator: str, candidate: Candidate) -> Body:
        body, condition = self._body(estimator, candidate), self._gain.condition
        fault = condition if condition and condition.reason != "frozen" else candidate.verdict.fault
        status = "valid" if fault is None else "warming_up" if self._gain.status == "warming_up" else "invalid"
        reason, detail = fault or (None, None)
        self._outbox.put("model", body | {"status": status, "reason": reason, "detail": detail})
        return body

    def _body(self, estimator: str, candidate: Candidate) -> Body:
        basis, outcome = candidate.estimate.basis, self.learner.outcome
        return basis.model(candidate.estimate, self.plan).to_dict() | {
            "estimator": estimator,
            "version": self._outbox.next_version(),
            "basis": basis.id,
            "bandwidth": outcome and outcome.band / (2 * self.plan.dt),
        }


def _order(outcome: Outcome) -> int:
    return len(outcome.okid.estimate.system.A)
