"""The best model of some samples on their prediction error or on their simulation error."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from streamid.analysis.predictor import Fit, Predictor, evaluate
from streamid.analysis.scores import whiteness
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.estimators.okid import ObserverRegression, Realiser
from streamid.estimators.polish import polish
from streamid.fitting.order import (
    WHITE,
    OrderSearch,
    affordable_horizon,
    affordable_steps,
    choose_horizon,
    negligible,
    plant_of,
    reduced,
)

SEARCH_ROWS = 20000  # the choices are made on this many, and the last polish takes all
_HIGHEST_ORDER = 64  # of the automatic search
_MOST_PARAMETERS = 1200  # of a predictor that lacks dynamics
_MOST_OUTPUTS = 6
_STEPS = 10
_RIDGES = (0.0, 1e-6, 1e-4)  # on channels of unit variance
_WORTH_A_POLE = 0.015  # of what a simulation leaves unexplained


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
        return orders.best, orders.is_complete(orders.best) and whiteness(orders.best.errors) >= WHITE

    def simulating(self) -> Fit:
        """The best simulation, yet to be polished.

        The prediction error of a measured structure is dominated by its smallest details. Its minimiser spends states
        on those, often has spurious unstable poles, and can simulate badly.
        """
        fits = [(fit_simulation(start, self._samples, 2), horizon, ridge) for start, horizon, ridge in self._starts()]
        fit, self.horizon, self.ridge = min(
            fits, key=lambda each: each[0].cost + _price(each[0]) * each[0].predictor.order
        )
        while not self._order and (smaller := _pruned(fit, self._samples)):
            fit = smaller
        return fit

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
    fit = evaluate(Predictor.near(system, samples).balanced(), samples, system.S)
    return polish(fit, samples, affordable_steps(fit, steps), settled=negligible(fit))


def fit_simulation(system: System, samples: Segments, steps: int) -> Fit:
    """`system` with unstable poles reflected into the unit circle, polished on its simulation error.

    The strongest combinations of many outputs show every pole, and the others then follow by regression.
    """
    system, outputs = system._replace(K=np.zeros(system.K.shape)), len(system.C)
    if outputs > _MOST_OUTPUTS:
        mix = np.linalg.eigh(np.cov(samples.y.T))[1][:, -_MOST_OUTPUTS:]
        fewer = Segments(np.hstack([samples.u, samples.y @ mix]), samples.bounds, samples.inputs)
        found = fit_simulation(system.on_outputs(mix.T), fewer, steps)
        table, predictor = _regressors(found, fewer), found.predictor
        weights = np.linalg.solve(_steadied(table.T @ table), table.T @ samples.y).T
        D = weights[:, predictor.order : -1] if system.D.any() else system.D
        G = np.hstack([predictor.G[:, : samples.inputs], np.zeros((predictor.order, outputs))])
        whole = Predictor(predictor.blocks, G, weights[:, : predictor.order], D, weights[:, -1])
        return evaluate(whole.balanced(), samples, np.eye(outputs), simulated=True)
    fit = evaluate(Predictor.near(system, samples, simulated=True).balanced(), samples, np.eye(outputs), simulated=True)
    return polish(fit, samples, steps, settled=_price(fit) / 10)


def _regressors(fit: Fit, samples: Segments) -> Array:
    """What a simulation's outputs are a combination of."""
    return np.column_stack(
        [fit.states(samples), samples.u[:, : samples.inputs * fit.predictor.D.any()], np.ones(len(samples))]
    )


def _steadied(gram: Array) -> Array:
    return np.asarray(gram + np.diag(1e-12 * np.diagonal(gram) + 1e-30))


def _price(fit: Fit) -> float:
    """What one more state must take off the cost of a simulation: a share, since its errors are far from white."""
    return max(_WORTH_A_POLE / 2 * fit.errors.size, 2 * sum(fit.predictor.D.shape) * float(np.log(len(fit.errors))))


def _pruned(fit: Fit, samples: Segments) -> Fit | None:
    """The fit without the poles that do not pay, if there are any. The other states may stand in for them."""
    system, blocks = fit.predictor.system(fit.S), fit.predictor.blocks
    table = _regressors(fit, samples)
    gram, cross = _steadied(table.T @ table), table.T @ samples.y
    owner = np.r_[np.repeat(np.arange(len(blocks.poles)), 1 + blocks.paired), np.full(len(gram) - len(system.A), -1)]
    kept, price = np.ones(len(gram), bool), _price(fit) * fit.S[0, 0]
    while len(left := np.unique(owner[kept])[1:]) > 1 and (~kept).sum() < len(system.A) / 3:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        weights, places = inverse @ cross[kept], [np.flatnonzero(owner[kept] == block) for block in left]
        losses = [
            np.vdot(weights[at], np.linalg.solve(inverse[np.ix_(at, at)], weights[at])) / len(at) for at in places
        ]
        if min(losses) > price * (3 if kept.all() else 1):  # the other poles may move to make up for one
            break
        kept &= owner != left[np.argmin(losses)]
    if kept.all():
        return None
    smaller, weights = system.without(np.flatnonzero(~kept)), np.linalg.solve(gram[np.ix_(kept, kept)], cross[kept]).T
    smaller = smaller._replace(
        C=weights[:, : len(smaller.A)], D=weights[:, len(smaller.A) : -1] if system.D.any() else system.D
    )
    found = fit_simulation(smaller, samples, 2)
    return found if found.cost < fit.cost + _price(fit) * (~kept).sum() else None
