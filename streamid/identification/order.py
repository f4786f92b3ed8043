"""The horizon and the order, by information criteria."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from streamid.analysis.predictor import Fit, Predictor, evaluate
from streamid.analysis.scores import whiteness
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.estimators.gram import LagSums, lagged_covariance
from streamid.estimators.okid import ObserverRegression, Realiser
from streamid.estimators.polish import polish
from streamid.model.modal import blocks_of

ROWS_PER_REGRESSOR = 4  # below this the regression mostly fits noise
_PATIENCE = 3  # orders tried beyond the best so far
_MOST_PARAMETERS = 1200
WHITE = 0.86  # white errors score 0.95, give or take 0.03
_NEAR = 0.5  # log of the error power, over the regression's own, that counts as predicting about as well
_COMPLETE = 0.15  # the same for a polished fit that lacks no dynamics


def longest_horizon(channels: int) -> int:
    """The most lags worth keeping: a polish makes up for the rest, and a refresh costs their cube."""
    return int(np.clip(240 // channels, 10, 60))


def choose_horizon(regression: ObserverRegression, rows: int, order: int | None = None) -> int:
    """The horizon that predicts best on new samples, by Akaike's final prediction error, and carries `order`."""
    horizons = np.arange(regression.longest + 1)
    share = np.minimum((regression.inputs + horizons * (regression.inputs + regression.outputs)) / rows, 0.99)
    error = np.linalg.slogdet(regression.error_covariances())[1] + regression.outputs * np.log(
        (1 + share) / (1 - share)
    )
    best = int(np.argmin(np.where(share <= 1 / ROWS_PER_REGRESSOR, error, np.inf)))
    # The criterion stops where single lags no longer pay, but together they still sharpen the states.
    affordable = int(np.sum(share <= 1 / ROWS_PER_REGRESSOR)) - 1
    least = -(-(order or 2) // regression.outputs) + 1
    return min(max(min(best + best // 2 + 2, affordable), least), regression.longest)


def affordable_horizon(samples: Segments, wanted: int) -> int:
    """`wanted`, or as many lags as leave the regression enough rows."""
    lengths, channels = np.diff(samples.bounds), samples.z.shape[1]
    for horizon in range(wanted, 1, -1):
        rows = np.maximum(lengths - horizon, 0).sum()
        if rows >= max(ROWS_PER_REGRESSOR * horizon * channels, len(samples) // 3):
            return horizon
    return 1


def realiser_for(samples: Segments, longest: int, highest_order: int) -> Realiser:
    """The realiser of these samples at their best horizon up to `longest`."""
    sums = LagSums.of(samples, affordable_horizon(samples, longest))
    if not sums.count:
        raise np.linalg.LinAlgError("no unbroken samples")
    regression = ObserverRegression(lagged_covariance(sums, samples), samples.inputs, samples.y.shape[1])
    regression = regression.steadied(sums.count)
    return Realiser.of(regression, choose_horizon(regression, sums.count), highest_order)


def reduced(system: System, order: int) -> System:
    """A modal system cut down to its strongest blocks, and filled up to `order` states with weak real poles."""
    blocks = blocks_of(system.A)
    drive = np.sum(system.B**2, axis=1) if system.B.size else np.diagonal(system.K @ system.S @ system.K.T)
    seen, driven = (np.add.reduceat(part, blocks.first) for part in (np.sum(system.C**2, axis=0), drive))
    kept: list[int] = []
    for block in np.argsort(-seen * driven / np.maximum(abs(1 - abs(blocks.poles) ** 2), 1e-6)):
        if len(kept) + 1 + blocks.paired[block] <= order:
            kept += range(len(system.A))[blocks.states(block)]
    kept, spare = sorted(kept), order - len(kept)
    weak = 1e-3 * np.cos(np.outer(np.arange(1, spare + 1), np.arange(len(system.C))))
    A = linalg.block_diag(system.A[np.ix_(kept, kept)], np.diag(np.linspace(0.5, -0.5, spare)))
    B = np.pad(system.B[kept], ((0, spare), (0, 0)), constant_values=1e-3)
    return system._replace(A=A, B=B, C=np.hstack([system.C[:, kept], weak.T]), K=np.vstack([system.K[kept], weak]))


class OrderSearch:
    """The best predictor found so far at each order, and the moves that find more."""

    def __init__(self, realiser: Realiser, samples: Segments, steps: int) -> None:
        self._realiser, self._samples, self._steps = realiser, samples, steps
        self._raw: dict[int, Fit | None] = {}
        self._polished: set[int] = set()
        self.fits: dict[int, Fit] = {}
        # The Bayesian information criterion: a state brings a pole, rows of B and K and a column of C, less a scale.
        self.penalty = (samples.inputs + 2 * len(realiser.S)) * float(np.log(len(samples)))

    def score(self, fit: Fit) -> float:
        """Lower is better."""
        return fit.cost + self.penalty * fit.predictor.order

    @property
    def best(self) -> Fit:
        """The fit with the lowest score."""
        if not self.fits:
            raise np.linalg.LinAlgError("no order gave a predictor")
        return min(self.fits.values(), key=self.score)

    def realise(self, order: int) -> Fit | None:
        """The unpolished realisation of this order, if there is one."""
        if order not in self._raw:
            self._raw[order] = None
            if 1 <= order <= self._realiser.highest_order:
                predictor = Predictor.realised(*self._realiser.matrices(order), self._samples)
                self._raw[order] = self._evaluate(predictor)
        return self._raw[order]

    def scan(self) -> int:
        """The order whose unpolished realisation scores best.

        Too few states give a cliff, not a slope, so the scan goes on until one predicts about as well as the
        regression itself.
        """
        plateau = len(self._samples) * (np.linalg.slogdet(self._realiser.S)[1] + len(self._realiser.S) * _NEAR)
        best, lowest, tried_since, order = 1, np.inf, 0, 0
        while order < self._realiser.highest_order:
            order = min(order + 2 * (1 + order // 16), self._realiser.highest_order)
            tried_since += 1
            if (fit := self.realise(order)) and self.score(fit) < lowest:
                best, lowest, tried_since = order, self.score(fit), 0
            if tried_since >= _PATIENCE and lowest - self.penalty * best < plateau:
                break
        return best

    def try_orders(self, orders: Iterable[int]) -> None:
        """Polish the realisations of these orders."""
        for order in orders:
            if order not in self._polished:
                self._polished.add(order)
                self._enter(self.realise(order))

    def try_system(self, system: System, steps: int | None = None) -> None:
        """Polish a model from elsewhere, such as the previous one."""
        self._enter(self._evaluate(Predictor.near(system, self._samples)), steps)

    def try_if_promising(self, order: int, neighbour: int) -> None:
        """Polish the realisation at the order of the best fit, or at another, only if it might beat that fit."""
        same, other = self.realise(order), self.realise(neighbour)
        if same and self.score(same) < self.score(self.best) + self.penalty / 2:
            self.try_orders([order])
        if other and (not same or self.score(other) < self.score(same)):
            self.try_orders([neighbour])

    def try_pruning(self) -> None:
        """Polish the best fit without the pole, or pair, that it misses least."""
        system = self.best.predictor.system(self.best.S).modal()
        blocks = blocks_of(system.A)
        if len(blocks.poles) > 1:
            smaller = (
                Predictor.near(system.without(blocks.states(k)), self._samples) for k in range(len(blocks.poles))
            )
            self._enter(min(filter(None, map(self._evaluate, smaller)), key=self.score, default=None))

    def is_complete(self, fit: Fit) -> bool:
        """Whether `fit` predicts as well as the plain regression would on new samples, so that it lacks no dynamics."""
        outputs = len(fit.S)
        overfit = -np.log(1 - min(self._realiser.regressors / len(self._samples), 0.5))
        excess = np.linalg.slogdet(fit.S)[1] - np.linalg.slogdet(self._realiser.S)[1]
        return bool(excess <= outputs * (overfit + _COMPLETE))

    def is_hopeless(self, order: int) -> bool:
        """Whether polishing this order's realisation would take long, and leave a model that lacks dynamics."""
        if order * (self._samples.inputs + 2 * len(self._realiser.S)) <= _MOST_PARAMETERS:
            return False
        raw = self.realise(order)
        return raw is not None and not (self.is_complete(raw) and whiteness(raw.errors) >= WHITE)

    def settle(self, *, thorough: bool = True) -> None:
        """Move to neighbouring orders for as long as that pays; if not `thorough`, only try once to prune."""
        if not thorough:
            self.try_pruning()
            return
        previous = None
        while self.best is not previous:
            previous = self.best
            self.try_pruning()
            if self.best is previous:
                self.try_orders(previous.predictor.order + step for step in (-2, -1, 2, 1))

    def _evaluate(self, predictor: Predictor) -> Fit | None:
        with np.errstate(all="ignore"):
            fit = evaluate(predictor.balanced(), self._samples, self._realiser.S)
        return fit if np.isfinite(fit.cost) else None

    def _enter(self, fit: Fit | None, steps: int | None = None) -> None:
        if fit is None:
            return
        order = fit.predictor.order
        rival = self.score(self.best) - self.penalty * order if self.fits else np.inf
        fit = polish(fit, self._samples, steps or self._steps, rival=rival)
        if order not in self.fits or fit.cost < self.fits[order].cost:
            self.fits[order] = fit
