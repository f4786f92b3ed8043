"""The fit within a refresh: from the last model where that will do, and by a search where not."""

from typing import NamedTuple

import numpy as np

from streamid.analysis.error_bars import ErrorBars
from streamid.analysis.modes import classify
from streamid.analysis.predictor import Fit
from streamid.analysis.segments import Scaling, Segments
from streamid.analysis.system import System
from streamid.engine.job import Job
from streamid.estimators.okid import ObserverRegression, Realiser
from streamid.identification.default import Trial, choose
from streamid.identification.order import OrderSearch, choose_horizon
from streamid.identification.simulation_fit import fit_simulation

_HIGHEST_ORDER = 48  # of the automatic search; the setting `order` goes higher
_STEPS = 8  # of each polish; the next refresh goes on from where this one stops
_BETWEEN_SEARCHES = 4  # refreshes, while a fit on the simulation error fails the gate; a search takes seconds
_SHARP = 0.998  # pole radius
_COLOURED = 0.7  # whiteness under which the best predictor may be a poor model of the plant


class Refit(NamedTuple):
    """A polished model."""

    fit: Fit
    horizon: int
    complete: bool  # it predicts as well as the plain regression


def refit(job: Job, regression: ObserverRegression, rows: int, window: Segments, scaling: Scaling) -> Refit:
    """Fit the window on the prediction error or, as measured structures can call for, on the simulation error."""
    config, previous = job.plan.config, job.previous
    horizon = config.horizon or choose_horizon(regression, rows, config.order)
    if previous is not None and previous.simulated and (job.settled or job.number % _BETWEEN_SEARCHES):
        return Refit(_simulating(previous.fitted.rescaled(previous.scaling, scaling), window, job), horizon, False)
    search = OrderSearch(Realiser.of(regression, horizon, config.order or _HIGHEST_ORDER), window, _STEPS)
    if window.inputs and not job.settled:
        failed = previous is not None and previous.okid.verdict.fault is not None
        coloured = previous is not None and (previous.simulated or (previous.okid.verdict.whiteness or 1) < _COLOURED)
        if (failed and coloured) or search.is_hopeless(config.order or search.scan()):
            choice = choose(Trial(window, config.order, config.horizon))
            if choice.criterion == "simulation":
                return Refit(_simulating(choice.system, window, job), horizon, False)
    fit = _search(job, search, scaling)
    return Refit(fit, horizon, search.is_complete(fit))


def _simulating(start: System, window: Segments, job: Job) -> Fit:
    """The fit on the simulation error, less sharp poles that fit only chance: their response is anyone's guess."""
    fit = fit_simulation(start, window, 2)
    if job.settled or job.plan.config.order:
        return fit
    bars = ErrorBars(fit, window)
    idle = ~classify(bars, len(window)).modes & (abs(bars.blocks.poles) > _SHARP)
    if idle.any() and not idle.all():
        return fit_simulation(bars.system.without(np.flatnonzero(np.repeat(idle, 1 + bars.blocks.paired))), window, 2)
    return fit


def _search(job: Job, search: OrderSearch, scaling: Scaling) -> Fit:
    """The best predictor, with a lead for the previous order so that the basis does not flicker."""
    fixed = job.plan.config.order
    if job.inherited is not None:
        search.try_system(job.inherited.system.rescaled(job.inherited.basis.scaling, scaling))
    elif job.previous is not None and not job.previous.simulated:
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
