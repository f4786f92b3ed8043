"""The default method for stored records: data-weighted OKID, polished, with every choice made from the samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamid.analysis.predictor import Fit, Predictor, evaluate
from streamid.analysis.scores import simulation_errors, unexplained, whiteness
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.arrays import Array, Mask
from streamid.errors import ConfigError
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import LEAST_RIDGE, ObserverRegression, Realiser
from streamid.estimators.polish import polish
from streamid.identification.appraisal import appraise
from streamid.identification.delay import choose_delay
from streamid.identification.finish import Scores, finish
from streamid.identification.order import WHITE, OrderSearch, affordable_horizon, choose_horizon, reduced
from streamid.identification.records import Progress, Records
from streamid.identification.screening import screened
from streamid.identification.simulation_fit import best_simulation, fit_simulation, plant_of, with_gain
from streamid.model import Model
from streamid.model.modal import spectral_radius

_HELD_OUT = 0.2  # of each segment, at its end
_LEAST_HELD_OUT_POWER = 0.05  # share of the outputs' power; the tail of an impact holds only noise, and tests nothing
_SEARCH_ROWS = 20000  # the choices are made on this many, and the last polish takes all
_HIGHEST_ORDER = 60  # of the automatic search
_RIDGES = (LEAST_RIDGE, 1e-6, 1e-4)  # on channels of unit variance
_CLEARLY_LESS = 0.8  # of the unexplained share


@dataclass(frozen=True)
class Choice:
    """A system fitted to the training rows, and how."""

    system: System
    criterion: str  # "prediction" or "simulation": the error that it minimises
    horizon: int
    ridge: float


class Trial:
    """Samples split into rows to fit and rows to judge by."""

    def __init__(self, samples: Segments, order: int | None, horizon: int | None) -> None:
        self.samples, self.order, self._horizon = samples, order, horizon
        parts = samples.parts()
        kept = [len(part) - int(_HELD_OUT * len(part)) for part in parts]
        tail = np.concatenate([np.arange(len(part)) >= rows for part, rows in zip(parts, kept, strict=True)])
        share = samples.y[tail].var(axis=0).sum() * tail.mean() / samples.y.var(axis=0).sum()
        self.held_out: Mask | None = tail if share >= _LEAST_HELD_OUT_POWER else None
        if self.held_out is not None:
            samples = Segments.join([part[:rows] for part, rows in zip(parts, kept, strict=True)], samples.inputs)
        self.training = samples.liveliest(_SEARCH_ROWS)

    def realiser(self, ridge: float) -> tuple[int, float, Realiser]:
        """The best horizon with at least this ridge, the ridge that it took, and its realiser."""
        rows, covariance = self._covariance
        regression = ObserverRegression(covariance, self.samples.inputs, self.samples.y.shape[1], ridge).steadied(rows)
        horizon = self._horizon or choose_horizon(regression, rows, self.order)
        return horizon, regression.ridge, Realiser.of(regression, horizon, max(_HIGHEST_ORDER, self.order or 0))

    def missed(self, system: System) -> float:
        """The share of the held-out outputs' variance that a simulation leaves unexplained."""
        rows = slice(None) if self.held_out is None else self.held_out
        share = unexplained(simulation_errors(system, self.samples)[rows], self.samples.y[rows]).mean()
        return float(np.fmin(share, 1e9))

    @cached_property
    def _covariance(self) -> tuple[int, Array]:
        (rows, channels), outputs = self.training.z.shape, self.training.y.shape[1]
        wanted = self._horizon or max(int(np.clip(400 // channels, 20, 100)), 2 * (self.order or 0) // outputs)
        horizon = affordable_horizon(self.training, wanted)
        if horizon < (self._horizon or 1):
            raise ConfigError(f"horizon {self._horizon} needs more samples than these {rows}; give {horizon} or less")
        if horizon * outputs < (self.order or 1):
            most = f"{horizon * outputs} or less" + (", or a longer horizon" if self._horizon else "")
            raise ConfigError(f"order {self.order} needs more samples or lags than there are; give {most}")
        sums = LagSums.of(self.training, horizon)
        return sums.count, lagged_covariance(sums, self.training)


def identify_okid(
    records: Records, *, order: int | None, horizon: int | None, delay: int | None, progress: Progress
) -> Model:
    """Choose the delay, horizon, ridge and order on part of the samples, score on the rest, and polish on all."""
    progress("screening the samples and finding the delay", 0.0)
    records = screened(records)
    records = records.delayed(choose_delay(records.samples) if delay is None else delay)
    trial = Trial(records.samples, order, horizon)
    choice = choose(trial, progress)
    progress("polishing on all samples", 0.75)
    tested = choice.system if choice.criterion == "prediction" else with_gain(choice.system, trial.training)
    scores = None if trial.held_out is None else Scores.of(tested, trial.samples, trial.held_out)
    system = _on_all(choice, trial.samples)
    progress("working out error bars", 0.9)
    details = {"horizon": choice.horizon, "ridge": choice.ridge, "criterion": choice.criterion}
    return finish(system, records, "okid", details=details, scores=scores, optimal=True)


def okid_system(records: Records, order: int | None = None, horizon: int | None = None) -> System:
    """The default method's system alone, as a start for another method."""
    return _on_all(choose(Trial(records.samples, order, horizon)), records.samples)


def choose(trial: Trial, progress: Progress = lambda *_: None) -> Choice:
    """The best model of the trial's training rows."""
    progress("choosing the order", 0.1)
    samples, (horizon, ridge, realiser) = trial.training, trial.realiser(LEAST_RIDGE)
    search = OrderSearch(realiser, samples, steps=15)
    natural = search.scan()
    fit = _best_predictor(search, natural, trial)
    system = plant_of(fit)
    if spectral_radius(system.A) >= 1 and search.fits:
        system = appraise(fit, samples).system
    predicting = Choice(system, "prediction", horizon, ridge)
    # With white errors nothing does better, and under feedback the simulation error would mislead.
    errors = evaluate(fit.predictor, trial.samples, fit.S).errors
    white = search.is_complete(fit) and min(whiteness(errors), whiteness(fit.errors)) >= WHITE
    stable = spectral_radius(system.A) < 1
    if not samples.inputs or (white and stable):
        return predicting

    progress("fitting the simulation", 0.4)
    starts = [*([predicting] if search.fits else []), *_starts(trial, natural)]
    number, simulating = best_simulation(
        (each.system for each in starts), samples, trial.missed, may_shrink=not trial.order
    )
    missed, rival = trial.missed(simulating), trial.missed(system)
    # An unstable plant is simulated in short pieces, which flatters it: it stays only if no stable one comes near.
    if missed < _CLEARLY_LESS * rival or (not stable and missed < max(2 * rival, 0 if white else 0.2)):
        return Choice(simulating, "simulation", starts[number].horizon, starts[number].ridge)
    return predicting


def _best_predictor(search: OrderSearch, natural: int, trial: Trial) -> Fit:
    """The best fit on the prediction error; unpolished if that would take long and lead nowhere."""
    order = trial.order or natural
    if search.is_hopeless(order) and (raw := search.realise(order)):
        return raw
    search.try_orders([order])
    if trial.order and order != natural and (whole := search.realise(natural)):
        search.try_system(reduced(plant_of(whole), order))
    elif not trial.order:
        search.settle(thorough=whiteness(search.best.errors) >= WHITE or order < _HIGHEST_ORDER // 2)
    return search.best


def _starts(trial: Trial, natural: int) -> Iterator[Choice]:
    """Realisations to fit the simulation from."""
    for least, share in zip(_RIDGES, (0.5, 0.7, 0.7), strict=True):
        horizon, ridge, realiser = trial.realiser(least)
        order = min(max(2 * int(share * natural / 2), trial.order or 2, min(natural, 12)), realiser.highest_order)
        system = Predictor.realised(*realiser.matrices(order), trial.training).system(realiser.S).modal()
        yield Choice(reduced(system, trial.order) if trial.order else system, "simulation", horizon, ridge)


def _on_all(choice: Choice, samples: Segments) -> System:
    steps = 10 if len(samples) <= _SEARCH_ROWS else 3
    if choice.criterion == "simulation":
        return with_gain(plant_of(fit_simulation(choice.system, samples, steps // 2 + 1)), samples)
    return plant_of(polish(evaluate(Predictor.near(choice.system, samples), samples, choice.system.S), samples, steps))
