"""A refresh: a pure, picklable function from a copy of the window to a model that the gate has judged."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices, Mask
from streamid.engine.basis import Candidate, as_fitted, settle
from streamid.engine.plan import Plan
from streamid.engine.tracker import Tracker
from streamid.errors import ConfigError
from streamid.estimation.estimate import Depth, Estimate, Start
from streamid.estimation.fit import fit, judge
from streamid.estimation.gate import limits
from streamid.estimation.gate.criteria import Refusal
from streamid.estimation.gate.excitation import novelty
from streamid.estimation.preprocess.dataset import Dataset
from streamid.estimation.preprocess.spikes import find_spikes
from streamid.estimation.segments import align, complete_rows

_EARLIER = 0.7  # of the rows, which must have reached the frequencies of the rest
_SEEDABLE = 10.0  # times the gate's limits, within which a model can start the GIF
_SEARCH_ROWS, _HEAVY = 20_000, 3e6  # the rows that a search costs as much as; and rows times channels squared


@dataclass(frozen=True)
class Judged:
    """A model in its basis, and the estimate whose assessment speaks for it."""

    candidate: Candidate
    estimate: Estimate

    def response_share(self, other: Candidate) -> float:
        """By what share of the response's power another model of the same outputs differs."""
        return self.estimate.assessment.weights.share(self.difference(other))

    def difference(self, other: Candidate) -> Array:
        """How far that model's response is from this one's, on the assessment's grid and in its scaling."""
        return np.asarray(abs(self._own_response - self._response(other)))

    @cached_property
    def _own_response(self) -> ComplexArray:
        return self._response(self.candidate)

    def _response(self, candidate: Candidate) -> ComplexArray:
        system, basis, angles = candidate.system, candidate.basis, self.estimate.assessment.angles
        inputs, own, wanted = system.B.shape[1], basis.scaling.scale, self.estimate.scaling.scale
        ratio = np.outer(own[inputs:][basis.used] / wanted[inputs:], wanted[:inputs] / own[:inputs])
        response = system.response(angles)[:, basis.used] * ratio
        return response * np.exp(-1j * basis.delay * angles)[:, None, None] if basis.delay else response


@dataclass(frozen=True)
class Request:
    """All that a refresh needs."""

    plan: Plan
    data: Dataset  # the window, then the held-out rows
    end: int  # the buffer's row after the last
    used: Mask  # the outputs to fit
    depth: Depth
    start: Start | None
    reference: Candidate | None  # whose basis and mode ids go on
    earlier: Candidate | None  # from the last refresh
    incumbent: Judged | None  # OKID's last model to have passed, unless the rig has changed since
    tracked: Candidate | None  # the GIF's estimate, if it is to go on
    may_rebase: bool  # a new basis needs no better reason than more samples

    @property
    def urgent(self) -> bool:
        """Whether the rig's gain waits for this refresh."""
        return self.incumbent is None

    @property
    def heavy(self) -> bool:
        """Whether it may take more than a few seconds."""
        rows, channels = map(int, self.data.z.shape)
        settings = self.plan.settings
        return (rows + _SEARCH_ROWS) * max(channels**2, settings.order or 0, settings.horizon or 0) > _HEAVY


class Result(NamedTuple):
    okid: Judged
    start: Start  # of the newest fit, even if the incumbent has stayed
    spikes: Indices  # the buffer's row and the channel of each that was found
    tracker: Tracker | None  # a newly seeded GIF
    silent: Indices  # the outputs that the whole test signal has drawn no response from


def refresh(request: Request) -> Result | Refusal:
    """Fit the window and judge the model, or say why that cannot be done."""
    try:
        with np.errstate(all="ignore"):
            return _refresh(request)
    except ConfigError as error:
        return Refusal("fit", str(error))
    except np.linalg.LinAlgError:
        return Refusal("fit", "the samples fit no linear model; check that the outputs respond to the inputs")


def _refresh(request: Request) -> Result | Refusal:
    plan, (z, inputs, dither) = request.plan, (request.data.z, request.data.inputs, request.data.dither)
    channels, spikes = np.r_[np.ones(inputs, bool), request.used], np.zeros(z.shape, bool)
    if request.incumbent is None or request.tracked is None:  # else the GIF has seen to them
        spikes[:, channels] = find_spikes(z[:, channels], inputs)
        z = np.where(spikes, np.nan, z)
    window = Dataset(z[: -plan.held_out, channels], inputs, None if dither is None else dither[: -plan.held_out])
    if complete_rows(window.z).sum() < plan.least // 2:
        return Refusal("sensor", "too few samples are whole; see the gap and sensor events")
    settings = plan.settings.on_channels(channels)
    may_lead = request.incumbent is None or request.incumbent.candidate.basis.delay < 0  # later, that is feedback
    estimate = fit(window, settings, request.start, request.depth, may_lead=may_lead)
    start, okid = estimate.start, Judged(settle(estimate, request.used, request.reference), estimate)
    estimate = replace(estimate, refusal=_refusal(okid, request, z[:, :inputs]))
    okid = _chosen(Judged(okid.candidate, estimate), request, window)

    tracker, candidate, estimate = None, okid.candidate, okid.estimate
    followed = request.tracked is not None and Tracker.can_follow(request.tracked, candidate)
    if not followed and estimate.assessment.shortfall < (_SEEDABLE if request.tracked is None else 1):
        rows = align(z, inputs, candidate.basis.delay)
        tracker = Tracker(candidate, rows, request.end, plan.dt, estimate.band.stride)
    silent = np.flatnonzero(request.used)[list(estimate.assessment.silent)]
    silent = silent[:0] if len(silent) and _is_unfolding(z[:, :inputs]) else silent
    return Result(okid, start, np.argwhere(spikes) + np.array([request.end - len(z), 0]), tracker, silent)


def _is_unfolding(u: Array) -> bool:
    u = u[complete_rows(u)]
    return novelty(*np.split(u, [int(_EARLIER * len(u))])) > limits.MOST_NOVELTY


def _refusal(new: Judged, request: Request, u: Array) -> Refusal | None:
    """A trusted rig has some slack, so that a right model does not flap.

    A new one must have shown its whole test signal, and its model must have settled: a few samples can hide a slow or a
    sharp mode from the long regression too. The burden of proof is on it, so its deviation is not put down to chance.
    """
    estimate, earlier = new.estimate, request.earlier
    if request.incumbent is not None and estimate.start.direct != "doubtful":
        return estimate.assessment.refusal(request.plan.dt, request.plan.inputs, limits.KEPT_SLACK)
    if estimate.refusal is not None:
        return estimate.refusal
    if estimate.band.high * complete_rows(u).sum() < 2 * np.pi * limits.LEAST_CYCLES:
        return Refusal("uncertain", "the samples hold too few cycles of the excited band yet")
    if estimate.assessment.room.swing > limits.MOST_SWING and 2 * len(u) < request.plan.window:
        return Refusal("uncertain", "a slow swing of the outputs may be drift or a mode; more samples will tell")
    if _is_unfolding(u):
        return Refusal("uncertain", "the inputs are still reaching new frequencies or levels")
    if (
        earlier is None
        or (earlier.basis.used != request.used).any()
        or new.response_share(earlier) > limits.MOST_UNSETTLED
        or estimate.assessment.doubt > limits.MOST_DOUBT
    ):
        return Refusal("uncertain", "the model is yet to be borne out by more samples")
    return None


def _chosen(new: Judged, request: Request, window: Dataset) -> Judged:
    """The new model, or the incumbent where the samples do not demand another."""
    old = request.incumbent
    if old is None or not window.inputs or (old.candidate.basis.used != request.used).any():
        return new
    rebased = new.candidate.basis.id != old.candidate.basis.id
    restructured = len(new.estimate.start.system.A) != len(old.estimate.start.system.A) or new.estimate.has_new_mode(
        old.estimate
    )
    apart = old.response_share(new.candidate) > limits.CHANGED
    if new.estimate.refusal is None and not apart and (not rebased or restructured or request.may_rebase):
        return new
    system, scaling, channels = as_fitted(old.candidate, old.estimate)
    samples = window.less(old.estimate.start.frictions).cut(scaling, old.candidate.basis.delay)
    again = judge(
        system,
        replace(old.estimate, kinds=old.candidate.basis.kinds),
        samples,
        request.plan.settings.on_channels(channels),
    )
    again = replace(again, refusal=again.assessment.refusal(request.plan.dt, request.plan.inputs, limits.KEPT_SLACK))
    if new.estimate.refusal is not None:
        return new if again.refusal else Judged(old.candidate, again)
    outdone = again.assessment.unpredicted > new.estimate.assessment.unpredicted + limits.OUTDONE
    stands = (
        again.assessment.bias <= limits.REFUTED
        if apart
        else not (again.refusal or outdone or again.assessment.bias > limits.DRIFTED + again.assessment.scatter)
    )
    return Judged(old.candidate, again) if stands else new
