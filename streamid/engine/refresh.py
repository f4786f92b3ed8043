"""A refresh: a pure, picklable function from a snapshot of the window to gated models."""

from dataclasses import dataclass, replace

import numpy as np

from streamid.analysis.predictor import Fit
from streamid.analysis.segments import Scaling, Segments, align, complete_rows
from streamid.analysis.system import System
from streamid.arrays import Array, Indices
from streamid.engine.audit import Audit
from streamid.engine.basis import Estimate, settle
from streamid.engine.gate import Evidence, Fault, Verdict, judge
from streamid.engine.plan import Plan
from streamid.engine.tracking import Tracker
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import ObserverRegression, Realiser
from streamid.estimators.residual_gain import with_residual_gain
from streamid.identification.appraisal import appraise
from streamid.identification.delay import choose_delay
from streamid.identification.order import OrderSearch, choose_horizon
from streamid.identification.spikes import find_spikes

_HIGHEST_ORDER = 48  # of the automatic search; the setting `order` goes higher
_STEPS = 8  # of each polish; the next refresh goes on from where this one stops
_BETWEEN_DELAY_CHECKS = 20  # refreshes, while the model passes the gate
_CLEARLY_BETTER = 15.0  # in held-out cost, where chance gives two right models a difference of about 5
_CONVERGED = 0.005  # uncertainty of the response
_RESIDUAL_GAIN_TOLERANCE = 0.01


@dataclass(frozen=True)
class Job:
    """All that a refresh needs."""

    plan: Plan
    number: int
    rows: Array  # the window, then the held-out rows, with NaN for bad readings
    delay: int
    sums: LagSums  # over the window, with `delay` taken out
    reference: Array  # taken off each row in `sums`
    previous: "Outcome | None"  # less its tracker
    inherited: Estimate | None  # from before a restart, until a model has passed the gate
    gif: Estimate | None  # from before the held-out rows
    tracked: Estimate | None  # the latest estimate in the basis that the GIF works in
    settled: bool  # the previous OKID model passed the gate, so a full search is not called for
    reseed: bool
    gif_passed: bool  # the gate, when it was last judged
    drifting: bool  # a mode has moved within the window
    may_lead: bool  # no model has passed the gate yet; after one has, an apparent lead is feedback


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
    scaling: Scaling  # of `fitted`, `tested_on` and the verdicts' errors
    tested_on: Array  # the held-out outputs
    audit: Audit | None  # of the OKID model, if that has converged

    @property
    def best(self) -> tuple[str, Candidate]:
        """The estimator whose model a controller should have, and that model."""
        return ("gif", self.gif) if self.gif is not None and self.lagging else ("okid", self.okid)


def refresh(job: Job) -> Outcome | Fault:
    """Fit the window, and judge both estimators on the rows after it; or say why that cannot be done."""
    try:
        with np.errstate(all="ignore"):
            return _refresh(job)
    except np.linalg.LinAlgError:
        return Fault("fit", "the samples fit no linear model; check that the outputs respond to the inputs")


def _refresh(job: Job) -> Outcome | Fault:
    plan, inputs = job.plan, len(job.plan.inputs)
    spikes = np.empty((0, 2), np.int64)
    if not job.settled and len(spikes := np.argwhere(find_spikes(job.rows, inputs))):  # else the GIF has seen to them
        job.rows[tuple(spikes.T)] = np.nan
    whole = job.rows[complete_rows(job.rows)]
    if job.sums.count + plan.horizon < plan.least or len(whole) < plan.least // 2:
        return Fault(
            "sensor", f"too few samples come in unbroken runs of {plan.horizon + 1}; see the gap and sensor events"
        )
    scaling, delay = plan.scaling(whole), job.delay
    if plan.config.delay is None and (not job.settled or job.number % _BETWEEN_DELAY_CHECKS == 0):
        recorded = Segments.cut(scaling.apply(job.rows[: -plan.held_out]), inputs, plan.horizon + 1)
        delay = choose_delay(recorded, may_lead=job.may_lead or delay < 0)
    rows = align(job.rows, inputs, delay)
    z = scaling.apply(rows)
    window, everything = (Segments.cut(part, inputs, plan.horizon + 1) for part in (z[: -plan.held_out], z))
    held_out = len(everything) - len(window)
    if held_out < plan.held_out // 2 or len(window) < plan.least // 2:
        return Fault(
            "sensor", "too few of the latest samples are whole to test a model on; see the gap and sensor events"
        )

    if delay == job.delay and not len(spikes):
        sums, summed = job.sums, Scaling(scaling.offset - job.reference, scaling.scale)
    else:
        sums, summed, job = LagSums.of(window, plan.horizon), None, replace(job, settled=False)
    regression = ObserverRegression(lagged_covariance(sums, window, summed), inputs, len(plan.outputs))
    regression = regression.steadied(sums.count)
    horizon = plan.config.horizon or choose_horizon(regression, sums.count, plan.config.order)
    realiser = Realiser.of(regression, horizon, plan.config.order or _HIGHEST_ORDER)
    search = OrderSearch(realiser, window, _STEPS)
    fit = _search(job, search, scaling)
    found = appraise(
        fit, window, quiet=True, may_drift=len(window) >= 4 * plan.held_out, drift_per_output=not plan.config.order
    )
    evidence = Evidence(everything, held_out, found.band, found.uncertainty, search.is_complete(fit))
    last = job.inherited or job.tracked or (job.previous.okid.estimate if job.previous else None)
    estimate = settle(found.system, found.covariances, found.kinds, scaling, delay, last)
    okid = Candidate(estimate, judge(found.system, evidence))
    gif = None
    if job.gif is not None and job.gif.basis.delay == delay:
        gif = _judge_gif(job.gif, window, evidence, scaling, horizon)
    lagging = gif is not None and gif.verdict.cost < okid.verdict.cost - (0 if job.drifting else _CLEARLY_BETTER)

    tracker, usual_power = None, 1.0
    moved = job.tracked is None or job.tracked.basis.id != estimate.basis.id
    # A sound GIF knows more than a model that has not passed the gate.
    sound = gif is not None and (gif.verdict.fault is None or gif.verdict.fault.reason != "fit")
    if (job.reseed or moved) and not lagging and (okid.verdict.fault is None or not sound):
        tracker = Tracker(estimate, plan.dt)
        power = tracker.run(rows)[-2 * plan.held_out :]
        usual_power = float(np.mean(np.minimum(power[~np.isnan(power)], 100)))
    converged = (
        job.settled and okid.verdict.fault is None and found.uncertainty < _CONVERGED and not (lagging or job.drifting)
    )
    audit = Audit(found.system, scaling, evidence) if converged and complete_rows(rows[-held_out:]).all() else None
    return Outcome(
        okid,
        gif,
        lagging,
        tracker,
        usual_power,
        spikes,
        found.band,
        found.uncertainty,
        fit.predictor.system(fit.S),
        scaling,
        everything.y[-held_out:].copy(),
        audit if audit and audit.verdict().fault is None else None,
    )


def _search(job: Job, search: OrderSearch, scaling: Scaling) -> Fit:
    """The best predictor, with a lead for the previous order so that the basis does not flicker."""
    fixed = job.plan.config.order
    if job.inherited is not None:
        search.try_system(job.inherited.system.rescaled(job.inherited.basis.scaling, scaling))
    elif job.previous is not None:
        steady = job.settled and not job.drifting
        search.try_system(job.previous.fitted.rescaled(job.previous.scaling, scaling), 1 if steady else None)
        if job.drifting and job.gif_passed:  # more states would only smear the moving mode over several fixed ones
            return search.best
    present = next(iter(search.fits), None)
    if fixed:
        search.try_orders([fixed])
    elif job.settled and present:
        search.try_if_promising(present, present + (2, -2, 1, -1, 4)[job.number % 5])
        if job.number % 10 == 0:
            search.try_pruning()
    else:
        search.try_orders([search.scan()])
        search.settle()
    if present and search.score(search.fits[present]) < search.score(search.best) + search.penalty / 2:
        return search.fits[present]
    return search.best


def _judge_gif(gif: Estimate, window: Segments, evidence: Evidence, scaling: Scaling, horizon: int) -> Candidate:
    system = gif.system.rescaled(gif.basis.scaling, scaling)
    try:
        system = with_residual_gain(system, window, horizon, tolerance=_RESIDUAL_GAIN_TOLERANCE)
        verdict = judge(system, evidence)
    except np.linalg.LinAlgError:
        return Candidate(gif, Verdict(Fault("fit", "the GIF's model does not fit the window")))
    return Candidate(replace(gif, system=system.rescaled(scaling, gif.basis.scaling)), verdict)
