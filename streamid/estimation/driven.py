"""The model of a rig whose inputs are measured.

OKID gives the start, one weighted fit the plant, and the plant's residual the Kalman gain. Where the plant and its
noise have the same few poles, a joint fit is more accurate still; the weighted fit's criterion says whether they do.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from streamid.estimation.estimate import Depth, Fitted, Progress, Start
from streamid.estimation.gate.criteria import integrators, undecided, unpredicted
from streamid.estimation.modes import Kinds, driven_modes, shapes_the_response
from streamid.estimation.noise.disturbances import lasting, plant_observer, with_disturbances
from streamid.estimation.noise.order import STEP_WORK, step_work
from streamid.estimation.noise.prediction import Predicted, best_predictor, simplest_delay
from streamid.estimation.plant.modal import Plant
from streamid.estimation.plant.refine import Refinement
from streamid.estimation.plant.search import completed, parted, pruned, sized
from streamid.estimation.plant.structure import Found, Problem
from streamid.estimation.preprocess.feedthrough import has_term
from streamid.estimation.rig import Rig
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.lines import SETTLING
from streamid.estimation.uncertainty.covariance import Covariance
from streamid.model.modal import blocks_of

# Logs of the error power. A predictor's over a long regression's, if its errors are white, and if it lacks poles.
_WHITE, _LACKING = 0.03, 0.05
# By which the weighted fit's criterion may favour itself over white errors; and what it charges a joint fit's state.
_SLACK, _MARGIN, _PER_STATE = 0.3, 0.05, 0.03
_FEW = 8  # states
_NEARLY = 0.2  # share of the residual's power that a plant may leave, and be tried in a joint fit


def driven_model(rig: Rig, start: Start | None, depth: Depth, progress: Progress) -> Fitted:
    """It has the structure of `start` unless the evidence for another is clear."""
    progress("fitting the plant", 0.2)
    joint = start if start is not None and start.joint else None
    if joint and depth == Depth.POLISH:
        return _Joint(rig, joint.delay, joint, search=False).fitted()
    # A mere suspicion of feedback does not cost the plant its direct term.
    problem = Problem.of(rig.excerpt, rig.scaling, rig.settings, rig.direct != "none", rig.loop)
    best = _plant(problem, None if joint and rig.fed_back else start, depth, rig.onset)
    if rig.fed_back and depth > Depth.POLISH and (joint or (best.pool.is_open_to_feedback and not best.rests)):
        with suppress(np.linalg.LinAlgError):
            if found := _of_loop(rig, problem, best, joint, depth):
                return found.fitted()
    if rig.excerpt is not rig.data:
        problem = Problem.of(rig.data, rig.scaling, rig.settings, problem.direct, rig.loop)
        best = _sized(problem, problem.continued(best.pool.plant, best.delay, search=not rig.settings.order))
    progress("fitting the noise", 0.5)
    best = best._replace(pool=completed(best.pool, search=depth > Depth.POLISH and not rig.settings.order))
    return _with_noise(rig, problem, best, start, depth)


def _plant(problem: Problem, start: Start | None, depth: Depth, onset: int | None) -> Found:
    """A new structure costs every controller its states, so it must be clearly better than one that was accepted."""
    order, best = problem.settings.order, None
    if start is not None and problem.settings.delay in (None, start.delay):
        with suppress(np.linalg.LinAlgError):
            best = problem.continued(Plant.of(start.system), start.delay, search=depth > Depth.POLISH and not order)
    if best is None or depth == Depth.FULL:
        new = _sized(problem, problem.afresh(onset, fixed=problem.settings.delay is not None or depth < Depth.FULL))
        margin = new.pool.lines.price * bool(start and start.accepted)
        best = new if best is None or not problem.advantage(new, best) < margin else best
    return _sized(problem, best)


def _sized(problem: Problem, found: Found) -> Found:
    order = problem.settings.order or found.pool.plant.order
    return found if order == found.pool.plant.order else found._replace(pool=sized(found.pool, order))


def _with_noise(rig: Rig, problem: Problem, best: Found, earlier: Start | None, depth: Depth) -> Fitted:
    (pool, delay, rests), settings, inputs = best, rig.settings, rig.data.inputs
    if rests and settings.offset is None:  # so that a simulation from rest starts where the record did
        offset = np.r_[next(iter(rests.values()))[:inputs], problem.scaling.offset[inputs:]]
        problem = replace(problem, scaling=replace(problem.scaling, offset=offset))
    samples = problem.samples(delay, rests)
    kept = settings.order or (depth == Depth.POLISH and earlier and earlier.accepted)  # the plant's structure
    while True:  # a pole may have stood for no more than the noise at a mode, or for a tone
        ranks = pool.plant.ranks()
        first = plant_observer(pool.plant.only(ranks).system(), pool, samples).system
        refinement = Refinement(pool, first)
        lean = parted(refinement.fit) if depth > Depth.POLISH and not settings.order else refinement.fit
        if kept or (lean := pruned(lean, undriven=True)) is refinement.fit:
            break
        pool = lean.pooled()
    observed = plant_observer(refinement.fit.plant.only(ranks).system(), pool, samples, first)
    plant = observed.system
    observed = observed if settings.order else with_disturbances(observed, pool, samples, earlier and earlier.system)
    system, start = observed.system, Start(observed.system, problem.scaling, delay, rig.direct)
    same_rows = rig.excerpt is rig.data and not (rests or settings.band or rig.direct == "doubtful")
    if pool.lacking[0] < _NEARLY and same_rows and step_work(observed.fit) < STEP_WORK:
        with suppress(np.linalg.LinAlgError):
            joints = [_Joint(rig, delay, start, search=False)]
            if depth > Depth.POLISH and joints[0].unpredicted > _LACKING:
                joints.insert(0, _Joint(rig, delay, start._replace(system=joints[0].model.system), search=True))
            for joint in joints:
                if abs(joint.plant.poles).max() < 1 and refinement.agrees_with(joint.plant):
                    return joint.fitted()

    regression = refinement.unfloored()
    covariance = Covariance(regression, refinement.shared)
    covariances, significant = covariance.of_poles()[ranks], regression.losses()[ranks] > pool.lines.price / 2
    if not pool.lines.exacting:
        significant &= shapes_the_response(plant)
        if rig.fed_back and not rig.loop:  # where the inputs are weak they may be all feedback
            significant &= pool.lines.is_strong_around(abs(np.angle(blocks_of(plant.A).poles)))
    modes = driven_modes(plant, covariances, significant, len(samples))
    paired, steady = blocks_of(system.A).paired == 1, lasting(system)
    more = 0, len(paired) - len(modes)
    kinds = Kinds(np.pad(modes, more), steady & paired, steady & ~paired)
    assessed = partial(rig.assessed, system, kinds, samples, delay, covariance.of_response)
    return Fitted(system, kinds, np.pad(covariances, (more, (0, 0), (0, 0))), start, samples, rests, assessed)


class _Joint:
    """The plant and its noise fitted together, by prediction error."""

    def __init__(self, rig: Rig, delay: int, start: Start | None, *, search: bool) -> None:
        self._rig, self._delay = rig, delay
        self._samples: Segments = rig.excerpt.cut(rig.scaling, delay)
        earlier, direct = start and start.system, rig.settings.allows_term(has_term(rig.direct), delay)
        self.model: Predicted = best_predictor(self._samples, rig.settings, earlier, search=search, direct=direct)
        self.plant = Plant.of(self.model.system)

    @cached_property
    def unpredicted(self) -> float:
        return unpredicted(self.model.fit, self._samples)

    def lead(self, problem: Problem, rival: Found) -> float:
        """By how much it is the better, as the log of the error power."""
        # Fits of measured samples spend unstable poles on small details, and only among many states.
        usual = rival.pool.plant.order + 2 if abs(self.plant.poles).max() <= 1 + SETTLING / len(self._samples) else _FEW
        lines, extra, model = rival.pool.lines, max(self.plant.order - usual, 0), self.model
        open_question = undecided(model.system, model.kinds.modes, model.covariances, len(self._samples))
        if open_question and not extra and self.unpredicted < _WHITE:
            return np.inf  # feedback makes such a mode look damped to the rival, which would be trusted with it
        lead = problem.lead_of(self.plant, self._delay, rival) / (2 * lines.count.sum() * len(lines.density))
        return float(lead + min(np.sqrt(self._rig.fed_back), _SLACK) * (self.unpredicted < _WHITE) - _PER_STATE * extra)

    def fitted(self) -> Fitted:
        rig, (system, kinds, covariances, *_) = self._rig, self.model
        start = Start(system, rig.scaling, self._delay, rig.direct, joint=True)
        assessed = partial(rig.assessed, system, kinds, self._samples, self._delay, self.model.spread)
        return Fitted(system, kinds, covariances, start, self._samples, {}, assessed)


def _of_loop(rig: Rig, problem: Problem, rival: Found, start: Start | None, depth: Depth) -> _Joint | None:
    """Feedback biases a fit without an instrument, and faint dither makes a poor one. A joint fit needs neither."""
    start = start if depth < Depth.FULL or (start and start.delay == 0) else None
    delay = rig.settings.delay if start is None else start.delay
    if delay is None:
        delay = simplest_delay(rig.excerpt.cut(rig.scaling), rig.onset or 0, direct=has_term(rig.direct))
    if delay is None:
        return None
    joint = _Joint(rig, delay, start, search=True)
    poles = joint.plant.poles
    if rig.direct == "doubtful" and (integrators(poles, rival.pool.lines.rows) | (abs(poles) > 1)).any():
        rival = _plant(replace(problem, direct=False), None, Depth.FULL, rig.onset)  # such a plant needs its loop
    return joint if joint.lead(problem, rival) > _MARGIN * (-1 if start else 1) else None
