"""`fit`: from a dataset to a judged estimate.

OKID gives the start, one weighted fit the plant, and the plant's residual the Kalman gain.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.estimation.estimate import Estimate, Start
from streamid.estimation.gate.criteria import AMBIGUOUS, Assessment, assess, assess_ambient, integrators
from streamid.estimation.gate.excitation import answered_share
from streamid.estimation.modes import Kinds, driven_modes
from streamid.estimation.noise.ambient import Ambient
from streamid.estimation.noise.disturbances import lasting, plant_observer, with_disturbances
from streamid.estimation.noise.levels import levelled
from streamid.estimation.noise.order import STEP_WORK, step_work
from streamid.estimation.noise.prediction import best_predictor, simplest_delay
from streamid.estimation.plant.modal import Plant
from streamid.estimation.plant.refine import Refinement
from streamid.estimation.plant.search import completed, pruned, sized
from streamid.estimation.plant.structure import Found, Problem
from streamid.estimation.preprocess.dataset import SHORTEST_SEGMENT, Dataset, Settings
from streamid.estimation.preprocess.delay import response_onset
from streamid.estimation.preprocess.feedback import Loop
from streamid.estimation.preprocess.feedthrough import Direct, has_term, whose_direct_term
from streamid.estimation.segments import Scaling, Segments
from streamid.estimation.spectra.band import find_band
from streamid.estimation.spectra.welch import spectrum
from streamid.estimation.system import System
from streamid.estimation.uncertainty.covariance import Covariance
from streamid.estimation.uncertainty.movement import widened
from streamid.model.modal import blocks_of, logarithm

Progress = Callable[[str, float], None]  # what is being done, and the share of the whole that is done

FEWEST_ROWS = 25
_FEEDBACK_LAGS = 12
_SLACK, _PER_STATE = 0.05, 0.01  # log of the error power


class Depth(IntEnum):
    """How much is chosen afresh."""

    POLISH = 0  # the parameters
    LOCAL = 1  # also the order
    FULL = 2  # also the start, the delay and the direct term


class Fitted(NamedTuple):
    """A modal system in the scaling of `start`, yet to be judged. `kinds` and `covariances` go with its blocks."""

    system: System
    kinds: Kinds
    covariances: Array
    start: Start
    samples: Segments  # on which to judge it
    rests: Mapping[int, Array]
    assess: Callable[[], Assessment]


def fit(
    data: Dataset,
    settings: Settings,
    start: Start | None = None,
    depth: Depth = Depth.FULL,
    *,
    may_lead: bool = True,
    progress: Progress = lambda *_: None,
) -> Estimate:
    """The best model of `data`, judged. It has the structure of `start` unless the evidence for another is clear.

    Raises
    ------
    LinAlgError
        If not even a poor model can be had.
    """
    system, kinds, covariances, start, samples, rests, assessed = fitted(
        data, settings, start, depth, may_lead, progress
    )
    progress("judging the model", 0.7)
    assessment, scaling = assessed(), start.scaling
    kinds = kinds._replace(modes=kinds.modes & assessment.band.holds(abs(logarithm(blocks_of(system.A).poles))))
    with suppress(np.linalg.LinAlgError):
        covariances = widened(covariances, system, kinds.modes, samples if data.inputs else levelled(samples))
    refusal = AMBIGUOUS if start.direct == "doubtful" else assessment.refusal(settings.dt, settings.inputs)
    if not assessment.stable and settings.offset is None:
        system, scaling = system.recentred(scaling)
    start = start._replace(in_loop=assessment.answered > 0)
    return Estimate(system, scaling, kinds, covariances, start, assessment, refusal, rests)


def fitted(
    data: Dataset,
    settings: Settings,
    start: Start | None = None,
    depth: Depth = Depth.FULL,
    may_lead: bool = True,
    progress: Progress = lambda *_: None,
) -> Fitted:
    """`fit` without the judgement."""
    excerpt, depth = data.excerpt(), Depth.FULL if start is None else depth
    scaling = settings.scaling(excerpt.z, data.inputs)
    recorded = excerpt.cut(scaling)
    if len(recorded) < FEWEST_ROWS:
        raise np.linalg.LinAlgError("too few unbroken samples")
    if start is not None:
        start = start._replace(system=start.system.rescaled(start.scaling, scaling), scaling=scaling)
    if data.inputs:
        progress("finding the delay and the direct term", 0.05)
        rig = Rig.of(data, recorded, scaling, settings, start, depth, may_lead)
        found = _driven(rig, start, depth, progress)
    else:
        progress("choosing the order", 0.2)
        found = _ambient(recorded, scaling, settings, start, search=depth > Depth.POLISH)
    if not all(np.isfinite(array).all() for array in found.system):
        raise np.linalg.LinAlgError("the model is not finite")
    return found


def judge(system: System, estimate: Estimate, samples: Segments, settings: Settings) -> Estimate:
    """An earlier estimate, whose `system` takes these samples, with what they say of it."""
    found, start = spectrum(samples), estimate.start
    band = find_band(found, len(samples), settings.band)
    assessment = assess(system, estimate.kinds, samples, found, band, start.delay, in_loop=start.in_loop)
    return replace(estimate, assessment=assessment, refusal=assessment.refusal(settings.dt, settings.inputs))


class Rig(NamedTuple):
    """The samples, and what regressions say of the rig before a plant is fitted."""

    data: Dataset
    excerpt: Dataset
    scaling: Scaling
    settings: Settings
    onset: int | None
    direct: Direct
    in_loop: bool  # that is known from elsewhere
    fed_back: bool  # or the samples suggest it
    loop: Loop | None  # if its dither was sent

    @classmethod
    def of(
        cls,
        data: Dataset,
        samples: Segments,
        scaling: Scaling,
        settings: Settings,
        start: Start | None,
        depth: Depth,
        lead: bool,
    ) -> "Rig":
        """`samples` are those of the data's excerpt. If they may `lead`, the outputs can come before the inputs."""
        excerpt, onset = data.excerpt(), settings.delay if start is None or depth == Depth.FULL else start.delay
        at_once = onset == 0
        if onset is None:
            onset = response_onset(samples, may_lead=lead and not excerpt.in_loop and settings.feedthrough is not False)
            at_once = onset in (None, 0, 1)
        direct: Direct = "plant" if settings.feedthrough else "either" if settings.feedthrough is None else "none"
        if direct == "either" and at_once:
            direct = start.direct if start is not None and not start.delay else direct
            if direct == "either" or depth == Depth.FULL:
                direct = whose_direct_term(samples, settings.band, _dithered(excerpt, scaling, data.inputs), direct)
        in_loop, loop = excerpt.in_loop or bool(start and start.in_loop), None
        if excerpt.in_loop and (regressed := _dithered(excerpt, scaling, 0)):
            loop = Loop.of(regressed, data.inputs, max(onset or 0, 0))
        fed_back = excerpt.in_loop or (
            (onset or 0) >= 0 and answered_share(samples, _FEEDBACK_LAGS, direct=has_term(direct), expected=in_loop) > 0
        )
        return cls(data, excerpt, scaling, settings, onset, direct, in_loop, fed_back, loop)

    def assessed(
        self,
        system: System,
        kinds: Kinds,
        samples: Segments,
        delay: int,
        spread: Callable[[Array], Array] | None = None,
    ) -> Assessment:
        """What the gate says of a model of these samples."""
        found = spectrum(samples)
        band = find_band(found, len(samples), self.settings.band)
        return assess(system, kinds, samples, found, band, delay, in_loop=self.in_loop, spread=spread)


def _dithered(data: Dataset, scaling: Scaling, inputs: int) -> Segments | None:
    """The samples with the dither first. It counts among their inputs, along with so many channels after it."""
    dithers = int(np.count_nonzero(data.dither_sizes))
    return Segments.cut(data.dithered(scaling), dithers + inputs, SHORTEST_SEGMENT) if dithers else None


def _driven(rig: Rig, start: Start | None, depth: Depth, progress: Progress) -> Fitted:
    """By the weighted fit; or by prediction error, in a loop whose noise tells more of the plant than its dither."""
    progress("fitting the plant", 0.2)
    joint = start is not None and start.joint
    if start is not None and joint and depth == Depth.POLISH:
        return _jointly(rig, start, depth, start.delay)[0]
    # Only an instrument keeps a controller's answer out of a direct term.
    problem = Problem.of(rig.excerpt, rig.scaling, rig.settings, rig.direct != "none", rig.loop)
    best = _best(problem, None if joint and rig.fed_back else start, depth, rig.onset)
    if rig.fed_back and depth > Depth.POLISH and (joint or (not best.rests and best.pool.is_noisy)):
        with suppress(np.linalg.LinAlgError):
            if found := _better_jointly(rig, problem, best, start if joint else None, depth):
                return found
    if rig.excerpt is not rig.data:
        problem = Problem.of(rig.data, rig.scaling, rig.settings, problem.direct, rig.loop)
        best = _sized(problem, problem.continued(best.pool.plant, best.delay, search=not rig.settings.order))
    progress("fitting the noise", 0.5)
    best = best._replace(pool=completed(best.pool, search=depth > Depth.POLISH and not rig.settings.order))
    return _with_noise(rig, problem, best, start)


def _best(problem: Problem, start: Start | None, depth: Depth, onset: int | None) -> Found:
    """A new structure costs every controller its states, so it must be clearly the better."""
    order, best = problem.settings.order, None
    if start is not None and problem.settings.delay in (None, start.delay):
        with suppress(np.linalg.LinAlgError):
            best = problem.continued(Plant.of(start.system), start.delay, search=depth > Depth.POLISH and not order)
    if best is None or depth == Depth.FULL:
        new = _sized(problem, problem.afresh(onset, fixed=problem.settings.delay is not None or depth < Depth.FULL))
        best = new if best is None or not problem.advantage(new, best) < new.pool.lines.price else best
    return _sized(problem, best)


def _sized(problem: Problem, found: Found) -> Found:
    order = problem.settings.order or found.pool.plant.order
    return found if order == found.pool.plant.order else found._replace(pool=sized(found.pool, order))


def _better_jointly(rig: Rig, problem: Problem, rival: Found, start: Start | None, depth: Depth) -> Fitted | None:
    delay = rig.settings.delay if start is None else start.delay
    if delay is None:
        delay = simplest_delay(rig.excerpt.cut(rig.scaling), rig.onset or 0, direct=has_term(rig.direct))
    if delay is None:
        return None
    found, white = _jointly(rig, start, depth, delay)
    plant, lines = Plant.of(found.system.modal()), rival.pool.lines
    if rig.direct == "doubtful" and (integrators(plant.poles, lines.rows) | (abs(plant.poles) > 1)).any():
        rival = _best(replace(problem, direct=False), None, depth, rig.onset)  # such a plant needs its loop
    lead = problem.lead_of(plant, delay, rival) / (2 * lines.count.sum())
    lead -= _PER_STATE * max(plant.order - rival.pool.plant.order, 0)
    import os

    if os.environ.get("V"):
        print("   white", white, "lead", lead, len(found.system.A), abs(np.linalg.eigvals(found.system.A)).max())
    return found if lead > (-_SLACK if white or start else _SLACK) else None


def _jointly(rig: Rig, start: Start | None, depth: Depth, delay: int) -> tuple[Fitted, bool]:
    samples, earlier = rig.excerpt.cut(rig.scaling, delay), start and start.system
    found = best_predictor(samples, rig.settings, earlier, search=depth > Depth.POLISH, direct=has_term(rig.direct))
    start = Start(found.system, rig.scaling, delay, rig.direct, joint=True)
    assessed = partial(rig.assessed, found.system, found.kinds, samples, delay, found.spread)
    return Fitted(found.system, found.kinds, found.covariances, start, samples, {}, assessed), found.white


def _with_noise(rig: Rig, problem: Problem, best: Found, earlier: Start | None) -> Fitted:
    (pool, delay, rests), settings, inputs = best, problem.settings, problem.data.inputs
    if rests and settings.offset is None:  # so that a simulation from rest starts where the record did
        offset = np.r_[next(iter(rests.values()))[:inputs], problem.scaling.offset[inputs:]]
        problem = replace(problem, scaling=replace(problem.scaling, offset=offset))
    samples = problem.samples(delay, rests)
    while True:  # a pole may have stood for no more than the noise at a mode
        ranks = pool.plant.ranks()
        first = plant_observer(pool.plant.only(ranks).system(), pool, samples).system
        refinement = Refinement(pool, first)
        if settings.order or (lean := pruned(refinement.fit, undriven=True)) is refinement.fit:
            break
        pool = lean.pooled()
    near = Plant.of(first._replace(B=first.K + 1e-150)), first.S
    observed = plant_observer(refinement.fit.plant.only(ranks).system(), pool, samples, near)
    plant = observed.system
    observed = observed if settings.order else with_disturbances(observed, pool, samples, earlier and earlier.system)
    system, start = observed.system, Start(observed.system, problem.scaling, delay, rig.direct)
    if (
        pool.lines.exacting
        and step_work(observed.fit) < STEP_WORK
        and not (rests or settings.band or rig.direct == "doubtful")
    ):
        with suppress(np.linalg.LinAlgError):
            joint, white = _jointly(rig, start, Depth.POLISH, delay)
            if white:
                return joint

    regression = refinement.unfloored()
    covariance = Covariance(regression, refinement.shared)
    covariances, significant = covariance.of_poles()[ranks], regression.losses()[ranks] > pool.lines.price / 2
    modes = driven_modes(plant, covariances, significant, len(samples))
    paired, steady = blocks_of(system.A).paired == 1, lasting(system)
    more = 0, len(paired) - len(modes)
    kinds = Kinds(np.pad(modes, more), steady & paired, steady & ~paired)
    assessed = partial(rig.assessed, system, kinds, samples, delay, covariance.of_response)
    return Fitted(system, kinds, np.pad(covariances, (more, (0, 0), (0, 0))), start, samples, rests, assessed)


def _ambient(samples: Segments, scaling: Scaling, settings: Settings, start: Start | None, *, search: bool) -> Fitted:
    band = find_band(spectrum(samples), len(samples), settings.band)
    found = Ambient.of(samples, settings, band.high, start and (start.system, start.stride), search=search)
    system, (low, kinds, covariances, polished, *_) = found.at_full_rate(samples), found.model
    modes = kinds.modes & band.holds(abs(logarithm(blocks_of(system.A).poles)))
    start = Start(polished, scaling, settings.delay or 0, "either", stride=found.stride)
    assessed = partial(assess_ambient, low, modes, covariances, found.samples, band)
    return Fitted(system, kinds, covariances / found.stride**2, start, samples, {}, assessed)
