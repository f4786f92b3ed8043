"""The sample path's watch over a rig: it revokes a gain's validity, and sets off the remedy."""

from streamid.analysis.excitation import RECENT, Excitation, measure_excitation
from streamid.analysis.segments import complete_rows
from streamid.engine.diagnosis import Finding
from streamid.engine.follower import STRIDE
from streamid.engine.gain import CHANGED, GainKeeper
from streamid.engine.gate import Fault
from streamid.engine.history import History
from streamid.engine.learner import Learner
from streamid.engine.outbox import Outbox
from streamid.engine.plan import Plan
from streamid.engine.sensors import Sensors
from streamid.kernels.screen import GAP

_PROBATION = 10  # held-out lengths (seconds, as a rule) after which a suspect but lively sensor is learnt as it now is
_LONG_REST = 5  # the same, of poor excitation, after which the window starts afresh


class Guard:
    """Screens each block, has the estimators take it, and acts on what the GIF's errors show."""

    def __init__(self, plan: Plan, history: History, outbox: Outbox, gain: GainKeeper) -> None:
        self._plan, self._history, self._outbox, self._gain = plan, history, outbox, gain
        self.sensors = Sensors(plan, history, outbox, gain)
        self.excitation: Excitation | None = None
        self._poor_since: int | None = None
        self._reviewed_at = 0

    @property
    def may_refresh(self) -> bool:
        """Whether the latest samples are fit to learn from and to test on."""
        return not any(map(self._gain.holds_for, ("excitation", "sensor", "fit")))

    def take(self, learner: Learner, start: int) -> None:
        """Take the history's rows from `start`."""
        end = self._history.end
        if (bad := self.sensors.screen(start)) is not None:
            learner.revise(bad)
        learner.take(end, learn=self._poor_since is None)
        findings = [] if learner.diagnostician is None else learner.diagnostician.examine(end - start)
        for finding in findings:
            self._act(finding, learner)
        if self.sensors.suspects and end - self._reviewed_at >= STRIDE:
            self._review_suspects(learner)
        self.sensors.report(end - start)
        if not findings or findings[-1].kind != "unsure":
            self._gain.lift("fit")

    def check_excitation(self, learner: Learner) -> None:
        """Stop or resume learning, as the latest inputs call for."""
        plan, end, inputs = self._plan, self._history.end, self._history.inputs
        u = self._history.screened(end - RECENT, end)[:, :inputs]
        u = u[complete_rows(u)]
        if len(u) < RECENT // 4:
            return
        usual = None if learner.follower is None else learner.follower.tracker.basis.scaling.scale[:inputs]
        self.excitation = _, fault, channel = measure_excitation(u, plan.held_out, usual)
        if fault:
            detail = fault + ("" if channel is None else f" ({plan.inputs[channel]})")
            self._outbox.begin("excitation", f"{detail}; learning waits for independent broadband inputs")
            self._gain.impose(Fault("excitation", detail))
            self._poor_since = self._poor_since or end
        elif self._poor_since is not None:
            # A rig at rest has other noise than a driven one, and would skew the gain.
            if end - self._poor_since > _LONG_REST * plan.held_out:
                learner.forget_before(end - plan.block)
            self._poor_since = None
            self._outbox.end("excitation", "the inputs excite the rig again")
            self._gain.lift("excitation")

    def _act(self, finding: Finding, learner: Learner) -> None:
        kind, row, channel = finding
        ago = f"{(self._history.end - row) * self._plan.dt:.2g} s ago"
        if kind == "unsure":
            self._gain.impose(Fault("fit", "the latest samples contradict the model; the cause is being sought"))
        elif kind == "spike":
            learner.window.altered(row)
        elif learner.never_fitted or learner.okid_fits_since(row):  # so the fault is the GIF's own
            learner.drop_gif()
        elif kind == "knock":
            self._history.marks(row, row + 1)[:] = GAP
            self._outbox.report("disturbance", f"the state jumped {ago}, as after a knock or samples lost unnoticed")
            learner.revise(row)
        elif kind == "sensor" and channel is not None:
            self.sensors.suspect(channel, row)
            self._reviewed_at = self._history.end
            learner.revise(row)
        elif kind == "noise":
            self._outbox.report("noise", f"the noise rose {ago}; the gain is being learnt for the new level")
            self._gain.refuse(Fault("fit", "the noise has risen"))
            learner.forget_before(row)
        elif kind == "change" and learner.follower is not None:
            self._outbox.report("change", f"the structure changed about {ago}; the last gain does not fit it")
            self._gain.impose(CHANGED)
            learner.follower.redo(row, reopen=True)
            learner.forget_before(self._history.end)

    def _review_suspects(self, learner: Learner) -> None:
        end, judge = self._history.end, learner.diagnostician
        self._reviewed_at = end
        for channel, since in list(self.sensors.suspects.items()):
            if judge is None or judge.has_recovered(channel):
                del self.sensors.suspects[channel]
            elif end - since > _PROBATION * self._plan.held_out and not judge.is_dead(channel):
                del self.sensors.suspects[channel]
                name = self._plan.channels[channel]
                self._gain.impose(Fault("change", f"{name} reads otherwise than before; a new model is being learnt"))
                learner.drop_gif()
                learner.forget_before(end)
