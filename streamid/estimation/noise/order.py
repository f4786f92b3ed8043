"""The horizon and the order, by information criteria."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from streamid.arrays import ComplexArray
from streamid.estimation.noise.polish import polish
from streamid.estimation.okid import ROWS_PER_REGRESSOR, ObserverRegression, Realiser, affordable_horizon
from streamid.estimation.predictor import Fit, Predictor, starting_fit
from streamid.estimation.scores import whiteness
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.welch import pieces
from streamid.estimation.system import System
from streamid.model.modal import blocks_of

_PATIENCE = 3  # orders tried beyond the best so far
_QUICK_ORDER, _QUICK_STEPS = 24, 6
# Multiply-adds: of one step, beyond which only a promising realisation is polished; of one polish; and of a search.
STEP_WORK, _POLISH_WORK, _SEARCH_WORK = 1e9, 3e9, 1e10
_WHITE = 0.86  # white errors score 0.95, give or take 0.03
_OVERHEAD = 2e8  # what the interpreter adds to a step
_PEAK = 3.5  # standard deviations of a white spectrum
_NEAR = 0.5  # log of the error power, over the regression's own, that counts as predicting about as well
_COMPLETE = 0.15  # the same for a polished fit that lacks no dynamics


def longest_horizon(channels: int) -> int:
    """The most lags worth keeping: a polish makes up for the rest, and a refresh costs their cube."""
    return int(np.clip(240 // channels, 10, 60))


def choose_horizon(regression: ObserverRegression, order: int | None = None) -> int:
    """The horizon that predicts best on new samples, by Akaike's final prediction error, and carries `order`."""
    horizons = np.arange(regression.longest + 1)
    share = np.minimum(
        (regression.inputs + horizons * (regression.inputs + regression.outputs)) / regression.rows, 0.99
    )
    error = np.linalg.slogdet(regression.error_covariances())[1] + regression.outputs * np.log(
        (1 + share) / (1 - share)
    )
    best = int(np.argmin(np.where(share <= 1 / ROWS_PER_REGRESSOR, error, np.inf)))
    # The criterion stops where single lags no longer pay, but together they still sharpen the states.
    affordable = int(np.sum(share <= 1 / ROWS_PER_REGRESSOR)) - 1
    least = -(-(order or 2) // regression.outputs) + 1
    return min(max(min(best + best // 2 + 2, affordable), least), regression.longest)


def quick_search(samples: Segments, *, feedthrough: bool) -> "OrderSearch":
    """A search of low orders, good enough to compare two accounts of the samples."""
    longest = affordable_horizon(samples, longest_horizon(samples.z.shape[1]))
    regression = ObserverRegression.of(samples, longest, feedthrough=feedthrough).steadied()
    search = OrderSearch(Realiser.of(regression, choose_horizon(regression), _QUICK_ORDER), samples, _QUICK_STEPS)
    search.try_orders([order := search.scan(), order - 1])
    search.try_pruning()
    return search


def step_work(fit: Fit) -> float:
    """The multiply-adds of one step of a polish on the prediction error."""
    order, channels = fit.predictor.G.shape
    return float(len(fit.errors) * (order * (channels + 3)) ** 2 / 2 + (order * (channels + len(fit.S))) ** 3 / 3)


def affordable_steps(fit: Fit, wanted: int) -> int:
    """`wanted`, or fewer for a large model."""
    return int(np.clip(_POLISH_WORK / step_work(fit), min(wanted, 2), wanted))


def negligible(fit: Fit) -> float:
    """A gain in cost that is lost in the scatter of so many parameters."""
    return max(0.1 * np.sqrt(2 * (fit.predictor.G.size + fit.predictor.C.size)), 1.0)


def plant_of(fit: Fit) -> System:
    """The system of a fit, in modal form."""
    return fit.predictor.system(fit.S).modal()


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


def grown(fit: Fit, samples: Segments) -> Predictor | None:
    """The predictor with a new pair where its errors peak or follow the inputs: a mode may hide beside another."""
    root, length = np.linalg.cholesky(fit.S), int(np.clip(len(samples) // 8, 16, 1024))
    errors = np.linalg.solve(root, fit.errors.T).T
    u, lines = np.split(pieces(np.hstack([samples.u, errors]), length)[1:-1], [samples.inputs], axis=1)
    own = (np.mean(abs(lines) ** 2, axis=(1, 2)) - 1) * np.sqrt(lines[0].size)
    crossed = abs(lines @ u.conj().swapaxes(1, 2)) ** 2 / (np.sum(abs(u) ** 2, axis=2)[:, None] + 1e-300)
    excess = np.maximum(own, (crossed.sum(axis=(1, 2)) - crossed[0].size) / np.sqrt(2 * crossed[0].size + 1))
    if excess.max() < _PEAK:
        return None
    shape = np.linalg.svd(lines[excess.argmax()], full_matrices=False)[0][:, 0]
    return with_pair(fit, samples, np.exp(2 * np.pi / length * (1j * (excess.argmax() + 1) - 1)), shape)


def with_pair(fit: Fit, samples: Segments, pole: complex, shape: ComplexArray) -> Predictor:
    """The predictor with one more pair of poles, seen in this unit `shape` of its whitened errors.

    A pair that nothing drives has no sensitivity to its own pole, so its drive is fitted first.
    """
    predictor, root = fit.predictor, np.linalg.cholesky(fit.S)
    driving = samples.z - samples.mean
    resonance = np.fft.rfft(driving, axis=0) / (np.exp(2j * np.pi * np.fft.rfftfreq(len(samples))) - pole)[:, None]
    errors = np.fft.rfft(fit.errors, axis=0) @ np.linalg.solve(root.T, shape.conj())
    drive = 2 * np.linalg.lstsq(resonance, errors, rcond=1e-6)[0]
    blocks = blocks_of(linalg.block_diag(predictor.F, [[pole.real, pole.imag], [-pole.imag, pole.real]]))
    G, seen = np.vstack([predictor.G, drive.real, -drive.imag]), root @ shape
    return replace(predictor, blocks=blocks, G=G, C=np.column_stack([predictor.C, seen.real, seen.imag]))


class OrderSearch:
    """The best predictor found so far at each order, and the moves that find more."""

    def __init__(self, realiser: Realiser, samples: Segments, steps: int) -> None:
        self._realiser, self._samples, self._steps = realiser, samples, steps
        self._raw: dict[int, Fit | None] = {}
        self._polished: set[int] = set()
        self._work = 0.0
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

    def try_system(self, system: System) -> None:
        """Polish a model from elsewhere, such as the previous one."""
        self._enter(self._evaluate(Predictor.near(system, self._samples)))

    def offer(self, fit: Fit) -> None:
        """Keep a polished fit, unless its order has a better one."""
        order = fit.predictor.order
        if order not in self.fits or fit.cost < self.fits[order].cost:
            self.fits[order] = fit

    def try_pruning(self) -> None:
        """Polish the best fit without the pole, or pair, that it misses least."""
        system = plant_of(self.best)
        blocks = blocks_of(system.A)
        if len(blocks.poles) > 1:
            smaller = (
                Predictor.near(system.without(blocks.states(k)), self._samples) for k in range(len(blocks.poles))
            )
            self._enter(min(filter(None, map(self._evaluate, smaller)), key=self.score, default=None))

    def try_growing(self) -> None:
        """Polish the best fit with one more pair of poles."""
        if (predictor := grown(self.best, self._samples)) is not None:
            self._enter(self._evaluate(predictor), rivalled=False)

    def description(self) -> float:
        """The best fit's order, and as many states again as what it leaves to the plain regression would pay for."""
        return self.best.predictor.order + max(self._excess(self.best), 0) * self.best.errors.size / self.penalty

    def is_complete(self, fit: Fit) -> bool:
        """Whether `fit` predicts as well as the plain regression would on new samples, so that it lacks no dynamics."""
        return self._excess(fit) <= _COMPLETE

    def is_hopeless(self, fit: Fit) -> bool:
        """Whether polishing `fit` would take long, and leave a model that lacks dynamics."""
        return step_work(fit) > STEP_WORK and not (self.is_complete(fit) and whiteness(fit.errors) >= _WHITE)

    def settle(self) -> None:
        """Move to neighbouring orders for as long as that pays, and the work stays bounded."""
        previous = None
        while self.best is not previous and not self.is_hopeless(self.best):
            previous = self.best
            order = previous.predictor.order
            moves: list[Callable[[], object]] = [
                self.try_pruning,
                self.try_growing,
                *(partial(self.try_orders, [order + step]) for step in (-2, -1, 2, 1)),
            ]
            for move in moves:
                if self.best is previous and self._work < _SEARCH_WORK:
                    move()

    def _excess(self, fit: Fit) -> float:
        overfit = -np.log(1 - min(self._realiser.regressors / len(self._samples), 0.5))
        return float((np.linalg.slogdet(fit.S)[1] - np.linalg.slogdet(self._realiser.S)[1]) / len(fit.S) - overfit)

    def _evaluate(self, predictor: Predictor) -> Fit | None:
        with np.errstate(all="ignore"):
            fit = starting_fit(predictor, self._samples, self._realiser.S)
        return fit if np.isfinite(fit.cost) else None

    def _enter(self, fit: Fit | None, *, rivalled: bool = True) -> None:
        if fit is None:
            return
        order = fit.predictor.order
        rival = self.score(self.best) - self.penalty * order if self.fits and rivalled else np.inf
        steps = affordable_steps(fit, self._steps)
        self._work += steps * (step_work(fit) + _OVERHEAD) / 2
        self.offer(polish(fit, self._samples, steps, rival=rival, settled=negligible(fit)))
