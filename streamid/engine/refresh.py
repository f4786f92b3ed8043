"""A refresh: a pure, picklable function from a snapshot of the window to gated models."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamid.analysis.segments import Scaling, Segments, align, complete_rows
from streamid.arrays import Array, Indices
from streamid.engine.audit import Audit
from streamid.engine.basis import Estimate, settle
from streamid.engine.gate import Evidence, Fault, Verdict, judge
from streamid.engine.job import Candidate, Job, Outcome
from streamid.engine.refit import refit
from streamid.engine.tracking import Tracker
from streamid.errors import ConfigError
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import ObserverRegression
from streamid.estimators.residual_gain import with_residual_gain
from streamid.identification.appraisal import appraise
from streamid.identification.delay import choose_delay
from streamid.identification.simulation_fit import with_gain
from streamid.identification.spikes import find_spikes

_BETWEEN_DELAY_CHECKS = 20  # refreshes, while the model passes the gate
_CLEARLY_BETTER = 15.0  # in held-out cost, where chance gives two right models a difference of about 5
_CONVERGED = 0.005  # uncertainty of the response
_RESIDUAL_GAIN_TOLERANCE = 0.01
_BROKEN = "; see the gap and sensor events"


class Prepared(NamedTuple):
    """A job's rows, ready to fit."""

    rows: Array  # aligned, in the user's units
    spikes: Indices
    scaling: Scaling
    delay: int
    window: Segments
    everything: Segments  # the window and the held-out rows


def refresh(job: Job) -> Outcome | Fault:
    """Fit the window, and judge both estimators on the rows after it; or say why that cannot be done."""
    try:
        with np.errstate(all="ignore"):
            prepared = _prepare(job)
            return prepared if isinstance(prepared, Fault) else _fit_and_judge(job, prepared)
    except (np.linalg.LinAlgError, ConfigError):
        return Fault("fit", "the samples fit no linear model; check that the outputs respond to the inputs")


def _prepare(job: Job) -> Prepared | Fault:
    plan, inputs, rows = job.plan, len(job.plan.inputs), job.rows
    spikes = np.empty((0, 2), np.int64)
    if not job.settled:  # else the GIF has seen to them
        found = find_spikes(rows, inputs)
        rows, spikes = np.where(found, np.nan, rows), np.argwhere(found)
    whole = rows[complete_rows(rows)]
    if job.sums.count + plan.horizon < plan.least or len(whole) < plan.least // 2:
        return Fault("sensor", f"too few samples come in unbroken runs of {plan.horizon + 1}{_BROKEN}")
    scaling, delay = plan.scaling(whole), job.delay
    if plan.config.delay is None and (not job.settled or job.number % _BETWEEN_DELAY_CHECKS == 0):
        recorded = Segments.cut(scaling.apply(rows[: -plan.held_out]), inputs, plan.horizon + 1)
        delay = choose_delay(recorded, may_lead=job.may_lead or delay < 0)
    rows = align(rows, inputs, delay)
    z = scaling.apply(rows)
    window, everything = (Segments.cut(part, inputs, plan.horizon + 1) for part in (z[: -plan.held_out], z))
    if len(everything) - len(window) < plan.held_out // 2 or len(window) < plan.least // 2:
        return Fault("sensor", f"too few of the latest samples are whole to test a model on{_BROKEN}")
    return Prepared(rows, spikes, scaling, delay, window, everything)


def _fit_and_judge(job: Job, prepared: Prepared) -> Outcome:
    rows, spikes, scaling, delay, window, everything = prepared
    plan, held_out = job.plan, len(everything) - len(window)
    if delay == job.delay and not len(spikes):
        sums, summed = job.sums, Scaling(scaling.offset - job.reference, scaling.scale)
    else:
        sums, summed, job = LagSums.of(window, plan.horizon), None, replace(job, settled=False)
    regression = ObserverRegression(lagged_covariance(sums, window, summed), window.inputs, len(plan.outputs))
    fit, horizon, complete = refit(job, regression.steadied(sums.count), sums.count, window, scaling)
    may_drift = len(window) >= 4 * plan.held_out and not fit.simulated
    found = appraise(fit, window, quiet=True, may_drift=may_drift, drift_per_output=not plan.config.order)
    system = with_gain(found.system, window) if fit.simulated else found.system

    if not all(np.isfinite(array).all() for array in system):
        raise np.linalg.LinAlgError("the model is not finite")

    evidence = Evidence(everything, held_out, found.band, found.uncertainty, complete)
    last = job.inherited or job.tracked or (job.previous.okid.estimate if job.previous else None)
    estimate = replace(settle(system, found.covariances, found.kinds, scaling, delay, last), rough=fit.simulated)
    okid = Candidate(estimate, judge(system, evidence))
    gif = None
    if job.gif is not None and job.gif.basis.delay == delay:
        gif = _judge_gif(job.gif, window, evidence, scaling, horizon)
    lagging = gif is not None and _is_ahead(gif.verdict, okid.verdict, job, simulated=fit.simulated)
    tracker, usual_power = _seed(okid.estimate, rows, job) if not lagging and _wants_seed(job, okid, gif) else (None, 1)

    passed = okid.verdict.fault is None and not (lagging or job.drifting)
    converged = passed and job.settled and found.uncertainty < _CONVERGED
    audit = None
    if (converged or (passed and plan.least_rest)) and complete_rows(rows[-held_out:]).all():
        audit = Audit(system, scaling, evidence)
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
        fit.simulated,
        scaling,
        everything.y[-held_out:].copy(),
        audit if audit and audit.verdict().fault is None else None,
        converged,
    )


def _is_ahead(gif: Verdict, okid: Verdict, job: Job, *, simulated: bool) -> bool:
    if simulated:  # the GIF minimises the prediction error, which then says little about the plant
        return gif.fault is None and okid.fault is not None
    return gif.cost < okid.cost - (0 if job.drifting else _CLEARLY_BETTER)


def _wants_seed(job: Job, okid: Candidate, gif: Candidate | None) -> bool:
    moved = job.tracked is None or job.tracked.basis.id != okid.estimate.basis.id
    # A sound GIF knows more than a model that has not passed the gate.
    sound = gif is not None and (gif.verdict.fault is None or gif.verdict.fault.reason != "fit")
    return (job.reseed or moved) and (okid.verdict.fault is None or not (sound or okid.estimate.rough))


def _seed(estimate: Estimate, rows: Array, job: Job) -> tuple[Tracker, float]:
    """A GIF that has run over the rows, and the usual power of its latest errors."""
    tracker = Tracker(estimate, job.plan.dt)
    power = tracker.run(rows)[-2 * job.plan.held_out :]
    return tracker, float(np.mean(np.minimum(power[~np.isnan(power)], 100)))


def _judge_gif(gif: Estimate, window: Segments, evidence: Evidence, scaling: Scaling, horizon: int) -> Candidate:
    system = gif.system.rescaled(gif.basis.scaling, scaling)
    try:
        system = with_residual_gain(system, window, horizon, tolerance=_RESIDUAL_GAIN_TOLERANCE)
        verdict = judge(system, evidence)
    except np.linalg.LinAlgError:
        return Candidate(gif, Verdict(Fault("fit", "the GIF's model does not fit the window")))
    return Candidate(replace(gif, system=system.rescaled(scaling, gif.basis.scaling)), verdict)
