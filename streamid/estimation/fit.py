"""`fit`: from a dataset to a judged estimate."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from streamid.estimation.driven import driven_model
from streamid.estimation.estimate import Depth, Estimate, Fitted, Progress, Start
from streamid.estimation.gate.criteria import AMBIGUOUS, UNDECIDED, assess, assess_ambient, undecided
from streamid.estimation.noise.ambient import Ambient
from streamid.estimation.noise.levels import levelled
from streamid.estimation.preprocess.dataset import Dataset, Settings
from streamid.estimation.preprocess.friction import find_frictions
from streamid.estimation.rig import Rig
from streamid.estimation.segments import Scaling, Segments
from streamid.estimation.spectra.band import find_band
from streamid.estimation.spectra.welch import spectrum
from streamid.estimation.system import System
from streamid.estimation.uncertainty.movement import widened
from streamid.model.modal import blocks_of, logarithm

FEWEST_ROWS = 25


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
    either_way = (assessment.answered > 0 or data.in_loop) and undecided(system, kinds.modes, covariances, len(samples))
    with suppress(np.linalg.LinAlgError):
        covariances = widened(covariances, system, kinds.modes, samples if data.inputs else levelled(samples))
    refusal = AMBIGUOUS if start.direct == "doubtful" else assessment.refusal(settings.dt, settings.inputs)
    refusal = UNDECIDED if either_way and refusal is not AMBIGUOUS else refusal
    if not assessment.stable and settings.offset is None:
        system, scaling = system.recentred(scaling)
    start = start._replace(in_loop=assessment.answered > 0, accepted=refusal is None)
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
        frictions = start.frictions if start is not None else ()
        frictions = find_frictions(recorded, scaling, frictions) if frictions or depth > Depth.POLISH else ()
        if frictions:
            data = data.less(frictions)
            recorded = data.excerpt().cut(scaling)
        progress("finding the delay and the direct term", 0.05)
        rig = Rig.of(data, recorded, scaling, settings, start, depth, may_lead)
        found = driven_model(rig, start, depth, progress)
        found = found._replace(start=found.start._replace(frictions=frictions))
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


def _ambient(samples: Segments, scaling: Scaling, settings: Settings, start: Start | None, *, search: bool) -> Fitted:
    band = find_band(spectrum(samples), len(samples), settings.band)
    found = Ambient.of(samples, settings, band.high, start and (start.system, start.stride), search=search)
    system, (low, kinds, covariances, polished, *_) = found.at_full_rate(samples), found.model
    modes = kinds.modes & band.holds(abs(logarithm(blocks_of(system.A).poles)))
    start = Start(polished, scaling, settings.delay or 0, "either", stride=found.stride)
    assessed = partial(assess_ambient, low, modes, covariances, found.samples, band)
    return Fitted(system, kinds, covariances / found.stride**2, start, samples, {}, assessed)
