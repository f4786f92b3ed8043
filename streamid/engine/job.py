"""What goes to a refresh, and what comes back. All of it pickles."""

from dataclasses import dataclass

from streamid.analysis.segments import Scaling
from streamid.analysis.system import System
from streamid.arrays import Array, Indices
from streamid.engine.audit import Audit
from streamid.engine.basis import Estimate
from streamid.engine.gate import Verdict
from streamid.engine.plan import Plan
from streamid.engine.tracking import Tracker
from streamid.estimators.gram import LagSums


@dataclass(frozen=True)
class Candidate:
    """An estimate and what the gate made of it."""

    estimate: Estimate
    verdict: Verdict


@dataclass(frozen=True)
class Outcome:
    """The result of a refresh."""

    okid: Candidate
    gif: Candidate | None  # with its gain from residuals
    lagging: bool  # the GIF is clearly ahead of OKID, as when the structure drifts
    tracker: Tracker | None  # a newly seeded GIF that has run to the end of the rows
    usual_power: float  # of that GIF's latest errors
    spikes: Indices  # row and channel of each that was found among the job's rows
    band: float
    uncertainty: float
    fitted: System  # as the polish left it, for the next one to go on from
    simulated: bool  # it was fitted on its simulation error
    scaling: Scaling  # of `fitted`, `tested_on` and the verdicts' errors
    tested_on: Array  # the held-out outputs
    audit: Audit | None  # of the OKID model, if that may rest
    converged: bool

    @property
    def best(self) -> tuple[str, Candidate]:
        """The estimator whose model a controller should have, and that model."""
        return ("gif", self.gif) if self.gif is not None and self.lagging else ("okid", self.okid)


@dataclass(frozen=True)
class Job:
    """All that a refresh needs."""

    plan: Plan
    number: int
    rows: Array  # the window, then the held-out rows, with NaN for bad readings
    delay: int
    sums: LagSums  # over the window, with `delay` taken out
    reference: Array  # taken off each row in `sums`
    previous: Outcome | None  # less its tracker and audit
    inherited: Estimate | None  # from before a restart, until a model has passed the gate
    gif: Estimate | None  # from before the held-out rows
    tracked: Estimate | None  # the latest estimate in the basis that the GIF works in
    settled: bool  # the previous OKID model passed the gate, so a full search is not called for
    reseed: bool
    gif_passed: bool  # the gate, when it was last judged
    drifting: bool  # a mode has moved within the window
    may_lead: bool  # no model has passed the gate yet; after one has, an apparent lead is feedback

    @property
    def urgent(self) -> bool:
        """Whether the rig's gain waits for this refresh."""
        return not self.settled or self.drifting
