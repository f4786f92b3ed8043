"""The best model of some samples on their prediction error or on their simulation error."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg

from streamid.errors import ConfigError
from streamid.estimation.noise.order import (
    WHITE,
    OrderSearch,
    affordable_horizon,
    affordable_steps,
    choose_horizon,
    negligible,
    plant_of,
    reduced,
)
from streamid.estimation.noise.polish import polish
from streamid.estimation.noise.simulation import fit_simulation, price, pruned, uncovered
from streamid.estimation.okid import ObserverRegression, Realiser
from streamid.estimation.predictor import Fit, Predictor, starting_fit
from streamid.estimation.scores import whiteness
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.band import with_kalman_gain
from streamid.estimation.system import System

SEARCH_ROWS = 20000  # the choices are made on this many, and the last polish takes all
_HIGHEST_ORDER = 64  # of the automatic search
_MOST_PARAMETERS = 1200  # of a predictor that lacks dynamics
_STEPS = 10
_RIDGES = (0.0, 1e-6, 1e-4)  # on channels of unit variance
_SENSOR_NOISE = 0.1  # of a simulation's errors, as a start


class Search:
    """The regression of one set of samples, and the fits that start from it."""

    def __init__(self, samples: Segments, order: int | None, horizon: int | None, *, feedthrough: bool) -> None:
        self._samples, self._order, self._horizon = samples.liveliest(SEARCH_ROWS), order, horizon
        self._regression = ObserverRegression.of(self._samples, self._longest(), feedthrough=feedthrough).steadied()
        self.horizon, self.ridge, realiser = self._realiser(0.0)
        self._orders = OrderSearch(realiser, self._samples, _STEPS)

    @cached_property
    def is_hopeless(self) -> bool:
        """Whether the best predictor would take long to find, and lack dynamics all the same."""
        raw = self._orders.realise(self._order or self._natural)
        return raw is not None and self._orders.is_hopeless(raw)

    def predicting(self) -> tuple[Fit, bool]:
        """The best predictor, and whether its errors are white: then no other fit does better."""
        orders, order = self._orders, self._order or self._natural
        if self.is_hopeless:
            order = min(order, self._order or _MOST_PARAMETERS // (self._samples.z.shape[1] + self._samples.y.shape[1]))
            if raw := orders.realise(max(order, 1)):
                return raw, False
        orders.try_orders([order])
        if self._order and order != self._natural and (whole := orders.realise(self._natural)):
            orders.try_system(reduced(plant_of(whole), order))
        elif not self._order:
            orders.settle()
            self._uncover()
        return orders.best, orders.is_complete(orders.best) and whiteness(orders.best.errors) >= WHITE

    def simulating(self) -> Fit:
        """The best simulation, yet to be polished.

        The prediction error of a measured structure is dominated by its smallest details. Its minimiser spends states
        on those, often has spurious unstable poles, and can simulate badly.
        """
        fits = [(fit_simulation(start, self._samples, 2), horizon, ridge) for start, horizon, ridge in self._starts()]
        fit, self.horizon, self.ridge = min(
            fits, key=lambda each: each[0].cost + price(each[0]) * each[0].predictor.order
        )
        return fit if self._order else pruned(uncovered(fit, self._samples), self._samples)

    def _uncover(self) -> None:
        """Start afresh from the best predictor's simulation, if that shows modes which it lacks."""
        orders, samples, before = self._orders, self._samples, None
        while samples.inputs and orders.best is not before:
            before, fit = orders.best, fit_simulation(plant_of(orders.best), samples, 0)
            if (larger := uncovered(fit, samples)) is fit:
                return
            # What a simulation leaves is mostly the response to unmeasured forces, which act much as the inputs do.
            system = plant_of(pruned(larger, samples))
            noise = linalg.block_diag(system.B @ system.B.T, _SENSOR_NOISE * np.eye(len(system.C))) * system.S[0, 0]
            orders.offer(fit_prediction(with_kalman_gain(system, noise), samples, 3 * _STEPS))
            if orders.best is not before:
                orders.settle()

    @cached_property
    def _natural(self) -> int:
        return self._orders.scan()

    def _starts(self) -> Iterator[tuple[System, int, float]]:
        if self._orders.fits:
            yield plant_of(self._orders.best), self.horizon, self.ridge
        for ridge in {max(each, self._regression.ridge) for each in _RIDGES}:
            horizon, ridge, realiser = self._realiser(ridge)
            order = min(
                max(2 * int(0.4 * self._natural), self._order or 2, min(self._natural, 12)), realiser.highest_order
            )
            system = Predictor.realised(*realiser.matrices(order), self._samples).system(realiser.S).modal()
            yield reduced(system, self._order) if self._order else system, horizon, ridge

    def _realiser(self, ridge: float) -> tuple[int, float, Realiser]:
        regression = self._regression.with_ridge(ridge)
        horizon = self._horizon or choose_horizon(regression, self._order)
        return horizon, regression.ridge, Realiser.of(regression, horizon, max(_HIGHEST_ORDER, self._order or 0))

    def _longest(self) -> int:
        (rows, channels), outputs, order = self._samples.z.shape, self._samples.y.shape[1], self._order
        wanted = self._horizon or max(int(np.clip(320 // channels, 12, 80)), 2 * (order or 0) // outputs)
        horizon = affordable_horizon(self._samples, wanted)
        if horizon < (self._horizon or 1):
            raise ConfigError(f"horizon {self._horizon} needs more samples than these {rows}; give {horizon} or less")
        if horizon * outputs < (order or 1):
            most = f"{horizon * outputs} or less" + (", or a longer horizon" if self._horizon else "")
            raise ConfigError(f"order {order} needs more samples or lags than there are; give {most}")
        return horizon


def fit_prediction(system: System, samples: Segments, steps: int) -> Fit:
    """`system` polished on its prediction error."""
    fit = starting_fit(Predictor.near(system, samples), samples, system.S)
    return polish(fit, samples, affordable_steps(fit, steps), settled=negligible(fit))
