"""`fit`: from a dataset to a judged estimate."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from streamid.errors import ConfigError
from streamid.estimation.estimate import Estimate, Recipe, Start
from streamid.estimation.gate import limits
from streamid.estimation.gate.criteria import AMBIGUOUS, assess, assess_ambient, integrators
from streamid.estimation.noise.appraisal import appraise, with_gain
from streamid.estimation.noise.levels import levelled
from streamid.estimation.noise.order import plant_of
from streamid.estimation.noise.search import Search, fit_prediction
from streamid.estimation.noise.simulation import fit_simulation
from streamid.estimation.predictor import Fit, Predictor, evaluate
from streamid.estimation.preprocess.dataset import Dataset, Settings
from streamid.estimation.preprocess.delay import choose_delay
from streamid.estimation.preprocess.feedthrough import Direct, whose_direct_term
from streamid.estimation.segments import Scaling, Segments
from streamid.estimation.spectra.band import (
    HIGHEST_CORNER,
    carried_back,
    drift_corner,
    find_band,
    high_passed,
    stride_for,
    thinned,
)
from streamid.estimation.spectra.welch import Band, Spectrum, spectrum
from streamid.estimation.system import System
from streamid.estimation.uncertainty.movement import widened
from streamid.model.modal import blocks_of, logarithm

Progress = Callable[[str, float], None]  # what is being done, and the share of the whole that is done

FEWEST_ROWS = 25
_STEPS = 3
_OUTGROWN = 0.8 * np.pi  # the angle, once thinned, from which the band needs more samples
_WHITE, _COLOURED = 0.03, 0.3  # log of the error power that a model leaves to a long regression
_TIGHT = 0.5  # share of the inputs' innovation that the outputs explain
_NEGLIGIBLE, _DRIFT_MATTERS = 2e-4, 0.05  # of the outputs' power
_CLEARLY_LESS = 0.8  # of an error's power
_CLEARLY_PREDICTS = 0.03  # log of the error power that a model leaves to a long regression


class Depth(IntEnum):
    """How much is chosen afresh."""

    POLISH = 0  # the parameters
    LOCAL = 1  # also the order, the criterion and the rate
    FULL = 2  # also the delay and the direct term


def fit(
    data: Dataset,
    settings: Settings,
    start: Start | None = None,
    depth: Depth = Depth.FULL,
    *,
    may_lead: bool = True,
    final: bool = True,
    progress: Progress = lambda *_: None,
) -> Estimate:
    """The best model of `data`. It has the structure of `start` unless the evidence for another is clear.

    Only the error bars of a `final` model allow for modes that wander.

    Raises
    ------
    LinAlgError
        If not even a poor model can be had.
    """
    scaling = settings.scaling(data.z, data.inputs)
    recorded = data.cut(scaling)
    if len(recorded) < FEWEST_ROWS:
        raise np.linalg.LinAlgError("too few unbroken samples")
    found = spectrum(recorded)
    band = find_band(found, len(recorded), settings.band)
    progress("finding the delay and the direct term", 0.05)
    delay = settings.delay if start is None or depth == Depth.FULL else start.delay
    if delay is None:
        may_lead = may_lead and not data.in_loop
        delay = choose_delay(recorded, may_lead=may_lead, feedthrough=settings.feedthrough is not False)
    direct: Direct = "plant" if settings.feedthrough else "either" if settings.feedthrough is None else "none"
    if direct == "either" and data.inputs and not delay:
        direct = start.direct if start is not None and not start.delay else direct
        if direct == "either" or depth == Depth.FULL:
            direct = whose_direct_term(recorded, found, band, data.dithered(scaling), direct)

    samples, in_loop = data.cut(scaling, delay) if delay else recorded, data.in_loop or bool(start and start.in_loop)
    problem = _Problem(samples, settings, scaling, delay, direct, in_loop, band, found)
    best = None if start is None else problem.continued(start)
    if best is None or depth > Depth.POLISH:
        new = problem.searched(progress, content=best is not None and best.refusal is None and depth < Depth.FULL)
        best = best if new is None or (best is not None and not _displaces(new, best)) else new
    if best is None:
        raise np.linalg.LinAlgError("no order gave a model")
    if (mended := problem.without_phantom(best)) and _is_better(mended, best):
        best = mended
    if not final:
        return best
    with suppress(np.linalg.LinAlgError):
        rescaled, weighted = best.system.rescaled(best.scaling, scaling), samples if data.inputs else levelled(samples)
        best = replace(best, covariances=widened(best.covariances, rescaled, best.kinds.modes, weighted))
    return best


def judge(system: System, estimate: Estimate, samples: Segments, settings: Settings) -> Estimate:
    """An earlier estimate, whose `system` takes these samples, with what they say of it."""
    found = spectrum(samples)
    band = find_band(found, len(samples), settings.band)
    start = estimate.start
    simulated = start.recipe.criterion == "simulation"
    assessment = assess(
        system, estimate.kinds, samples, found, band, start.delay, in_loop=start.in_loop, simulated=simulated
    )
    return replace(estimate, assessment=assessment, refusal=assessment.refusal(settings.dt, settings.inputs))


def _has_term(direct: Direct) -> bool:
    return direct in ("plant", "either")


def _is_better(later: Estimate, earlier: Estimate) -> bool:
    """The one that refutes the other; or else that is nearer to passing; or else that alone has white errors; or else
    that simulates clearly better, or as well with clearly fewer states.
    """
    new, old = later.assessment, earlier.assessment
    if _refutes(later, earlier) or _refutes(earlier, later):
        return _refutes(later, earlier)
    if min(new.shortfall, old.shortfall) > 1 and (_sheds_drift(later, earlier) or _sheds_drift(earlier, later)):
        fed_back = new.answered > 0 and old.answered > 0
        return (later.start.recipe.corner > 0) != fed_back  # a fit to drift is the wildest of all
    if (new.shortfall > 1) != (old.shortfall > 1) or (
        new.shortfall > 1 and not 1 / 3 < new.shortfall / old.shortfall < 3
    ):
        return new.shortfall < old.shortfall
    if _is_whiter(later, earlier) or _is_whiter(earlier, later):
        return _is_whiter(later, earlier)
    leaner = len(later.system.A) <= _CLEARLY_LESS * len(earlier.system.A) and old.unpredicted > _WHITE
    return new.missed < (old.missed / _CLEARLY_LESS**2 if leaner else _CLEARLY_LESS * old.missed - _NEGLIGIBLE)


def _refutes(one: Estimate, other: Estimate) -> bool:
    """Whether a model explains the samples far better than another, by each test that applies to both.

    That counts for more than the gate. A reference shares some of its model's blindness, so among several models the
    one that lacks a mode can seem the most certain, and so can a simulation that has taken up a disturbance. Only a
    high-pass changes what the samples can tell.
    """
    found, rival = one.assessment, other.assessment
    if _is_held_by_feedback(one):
        return rival.unpredicted > _COLOURED
    if _is_whiter(one, other) and found.stable and not _sheds_drift(other, one):
        return found.missed < rival.missed / _CLEARLY_LESS**2 + limits.UNREMARKABLE
    if rival.unpredicted < found.unpredicted + _COLOURED:
        return False
    return not (found.stable or rival.stable) or found.missed < _CLEARLY_LESS**2 * rival.missed - _NEGLIGIBLE


def _sheds_drift(one: Estimate, other: Estimate) -> bool:
    """Whether one alone was fitted through a high-pass, and the other does not show that there is no need."""
    white = other.start.recipe.criterion == "prediction" and other.assessment.unpredicted < _WHITE
    return one.start.recipe.corner > 0 and not other.start.recipe.corner and (_may_drift(other) or not white)


def _may_drift(estimate: Estimate) -> bool:
    found = estimate.assessment
    return bool(estimate.kinds.drifts.any()) or not found.stable or found.missed > _DRIFT_MATTERS


def _is_held_by_feedback(estimate: Estimate) -> bool:
    """An unstable plant in a tight loop: a stable model can come near its response, and no simulation tests it."""
    found = estimate.assessment
    return found.missed == np.inf and found.answered > _TIGHT and found.unpredicted < 3 * _WHITE


def _needs_every_row(estimate: Estimate) -> bool:
    """Thinning blurs what comes first within a loop, and no simulation shows that of a plant that needs one."""
    return estimate.assessment.missed == np.inf or estimate.assessment.needs_loop


def _is_whiter(one: Estimate, other: Estimate) -> bool:
    """White errors prove nothing of a model that has spent most of its states on them."""
    lean = len(one.system.A) <= 2 * len(other.system.A) + 2
    left, more = one.assessment.unpredicted, other.assessment.unpredicted
    return lean and left < 3 * _WHITE and more > 2 * (_WHITE + max(left, 0))


def _displaces(new: Estimate, old: Estimate) -> bool:
    """A new structure costs every controller its states, so it must be clearly the better.

    The same poles cost nothing, and a polish can stall far from them, where two poles of its observer have met.
    """
    if old.refusal is not None:
        return not _is_better(old, new)
    if new.refusal is not None:
        return _refutes(new, old)
    if _is_better(new, old):
        return True
    if _is_better(old, new) or new.start.recipe.criterion == "simulation":
        return False
    gained = old.assessment.unpredicted - new.assessment.unpredicted
    if new.has_poles_of(old):
        return gained > 0
    return bool(
        new.has_new_mode(old) or gained > _CLEARLY_PREDICTS or len(new.start.system.A) < len(old.start.system.A)
    )


@dataclass(frozen=True)
class _Problem:
    """Samples, and all that is settled about them before a model is sought."""

    samples: Segments
    settings: Settings
    scaling: Scaling
    delay: int
    direct: Direct
    in_loop: bool
    band: Band
    spectrum: Spectrum

    def continued(self, previous: Start) -> Estimate | None:
        """The previous model, polished on these samples, if it can go on."""
        recipe, start = previous.recipe, previous.system.rescaled(previous.scaling, self.scaling)
        if previous.delay != self.delay or (self.settings.order or len(start.A)) != len(start.A):
            return None
        if recipe.stride > 1 and recipe.stride * self.band.high > _OUTGROWN:
            return None
        if recipe.stride == 1:  # a D of zero is not free
            start = start._replace(D=(start.D + 1e-9) * _has_term(self.direct))
        try:
            low = self._thinned(recipe)
            if recipe.criterion == "prediction":
                return self._judged(fit_prediction(start, low, _STEPS), low, recipe)
            return self._judged(fit_simulation(start, high_passed(low, recipe.corner), _STEPS), low, recipe)
        except np.linalg.LinAlgError:
            return None

    def without_phantom(self, estimate: Estimate) -> Estimate | None:
        """A simulation has no noise model, so it may have spent an integrator on a drift, which no polish removes."""
        start = estimate.start
        blocks = blocks_of(start.system.A)
        spent = np.repeat(integrators(blocks.poles, len(self.samples) // start.recipe.stride), 1 + blocks.paired)
        if not estimate.assessment.phantom or start.recipe.criterion != "simulation" or spent.all() or not spent.any():
            return None
        less = self.continued(start._replace(system=start.system.without(np.flatnonzero(spent))))
        return less and (self.without_phantom(less) or less)  # another pole may have taken up the drift

    def searched(self, progress: Progress, *, content: bool) -> Estimate | None:
        """The best estimate from scratch: on thinned samples, and at the stream's rate where that may do better."""
        best: Estimate | None = None
        for stride in dict.fromkeys([stride_for(self.band.high, len(self.samples)), 1]):
            with suppress(np.linalg.LinAlgError, *[ConfigError] * (stride > 1)):  # the stream has more rows
                for estimate in self._at_stride(stride, progress):
                    best = estimate if best is None or _is_better(estimate, best) else best
            if best is not None and (content or best.assessment.shortfall <= 1) and not _needs_every_row(best):
                break
        return best

    def _at_stride(self, stride: int, progress: Progress) -> Iterator[Estimate]:
        progress("choosing the order", 0.2)
        low = self._thinned(Recipe(stride=stride))
        search = self._search(low, stride)
        simulation_first = low.inputs and (self.settings.band or search.is_hopeless)
        if not simulation_first:
            estimate, white = self._predicting(search, low, stride)
            yield estimate
            if white and stride > 1 and low.inputs:
                refined = fit_prediction(estimate.system, self.samples, 3 * _STEPS)
                yield self._judged(refined, self.samples, estimate.start.recipe._replace(stride=1))
            lacking = estimate.refusal and (
                _may_drift(estimate) or estimate.assessment.room.suspected.share > limits.MOST_SCATTER
            )
            if (
                not low.inputs
                or _is_held_by_feedback(estimate)
                or (white and estimate.assessment.missed < np.inf and not lacking)
            ):
                return

        progress("fitting the simulation", 0.5)
        recipe = Recipe("simulation", stride)
        banded = self._thinned(recipe) if self.settings.band else low
        within = self._search(banded, stride) if self.settings.band else search
        yield (estimate := self._simulating(within, within.simulating(), banded, recipe))
        if estimate.assessment.missed > _DRIFT_MATTERS or estimate.assessment.shortfall > 1:
            slow = self.band.high * stride / 30
            if drift_corner(estimate.start.system, banded, slow):
                # A fit to drifting samples takes in much of the drift, so the corner is chosen by one that does not.
                within = self._search(high_passed(banded, HIGHEST_CORNER), stride)
                found = within.simulating()
                recipe = recipe._replace(corner=drift_corner(plant_of(found), banded, slow) or HIGHEST_CORNER)
                yield (estimate := self._simulating(within, found, banded, recipe))
        if simulation_first and estimate.assessment.shortfall > 1:
            yield self._predicting(search, low, stride)[0]

    def _search(self, low: Segments, stride: int) -> Search:
        return Search(low, self.settings.order, self.settings.horizon, feedthrough=_has_term(self.direct) or stride > 1)

    def _predicting(self, search: Search, low: Segments, stride: int) -> tuple[Estimate, bool]:
        found, white = search.predicting()
        if len(found.errors) < len(low):
            found = fit_prediction(plant_of(found), low, _STEPS)
        return self._judged(found, low, Recipe("prediction", stride, search.horizon, search.ridge)), white

    def _simulating(self, search: Search, found: Fit, low: Segments, recipe: Recipe) -> Estimate:
        found = fit_simulation(plant_of(found), high_passed(low, recipe.corner), _STEPS + 2)
        return self._judged(found, low, recipe._replace(horizon=search.horizon, ridge=search.ridge))

    def _thinned(self, recipe: Recipe) -> Segments:
        only = self.band if self.settings.band and recipe.criterion == "simulation" else None
        low = thinned(self.samples, recipe.stride, only)
        return low if low.inputs else levelled(low)

    def _judged(self, found: Fit, low: Segments, recipe: Recipe) -> Estimate:
        samples, stride, band = self.samples, recipe.stride, self.band
        fitted = found.predictor.system(found.S)
        system, kinds, covariances = appraise(found, low, recipe.corner, free_order=not self.settings.order)
        if found.simulated:
            system = with_gain(system, thinned(samples, stride))
        on_thinned = system
        system = carried_back(system, stride, band, self.spectrum, len(samples), feedthrough=_has_term(self.direct))
        if system is not on_thinned:
            system = system._replace(S=evaluate(Predictor.of(system), samples, system.S).S)
        if not all(np.isfinite(array).all() for array in system):
            raise np.linalg.LinAlgError("the model is not finite")
        angles = abs(logarithm(blocks_of(system.A).poles))
        if samples.inputs:
            assessment = assess(
                system, kinds, samples, self.spectrum, band, self.delay, in_loop=self.in_loop, simulated=found.simulated
            )
        else:
            assessment = assess_ambient(on_thinned, kinds.modes & band.holds(angles), covariances, low, band)
        kinds = kinds._replace(modes=kinds.modes & assessment.band.holds(angles))
        refusal = AMBIGUOUS if self.direct == "doubtful" else assessment.refusal(self.settings.dt, self.settings.inputs)
        start, scaling = (
            Start(fitted, self.scaling, self.delay, self.direct, recipe, assessment.answered > 0),
            self.scaling,
        )
        if not assessment.stable and self.settings.offset is None:
            system, scaling = system.recentred(scaling)
        return Estimate(system, scaling, kinds, covariances / stride**2, start, assessment, refusal)
