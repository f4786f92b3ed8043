"""The plant and its noise fitted together, by prediction error.

Unmeasured forces ring at the plant's own poles. Without inputs that is all there is to learn from, and in a loop with
faint dither it tells more than the dither does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from streamid.arrays import Array
from streamid.estimation.modes import Kinds
from streamid.estimation.noise.disturbances import UNDAMPED
from streamid.estimation.noise.error_bars import ErrorBars
from streamid.estimation.noise.gain import innovations, kalman
from streamid.estimation.noise.kinds import classify
from streamid.estimation.noise.order import (
    OrderSearch,
    affordable_steps,
    choose_horizon,
    negligible,
    plant_of,
    quick_search,
    reduced,
)
from streamid.estimation.noise.polish import polish
from streamid.estimation.okid import ObserverRegression, Realiser, supported_lags
from streamid.estimation.plant.search import MOST_STATES
from streamid.estimation.predictor import Fit, Predictor, evaluate, starting_fit
from streamid.estimation.preprocess.dataset import Settings, condensed
from streamid.estimation.scores import simulation_errors
from streamid.estimation.segments import Segments
from streamid.estimation.system import System
from streamid.model.modal import modal_matrix

SEARCH_ROWS = 20000  # the order is chosen on this many, and the last polish takes all
_STEPS = 10
_MOST_PARAMETERS = 1200  # of a predictor that lacks dynamics
_SIGNIFICANT = 4.0  # standard deviations outside the circle from which a pole counts as really unstable
_HARMLESS = 0.1  # log of the error power that tidying may cost; a pole that costs more was the structure's own
_MOST_OFFSETS = 8
_LATEST = 500  # rows that give a drifting offset's present value


class Predicted(NamedTuple):
    """A modal system. `kinds` and `covariances` go with its blocks."""

    system: System
    kinds: Kinds
    covariances: Array
    fitted: System  # as the polish left it, for the next fit to start from
    fit: Fit  # as the polish left it, before it was tidied
    spread: Callable[[Array], Array]  # as `ErrorBars.of_response`


def best_predictor(
    samples: Segments, settings: Settings, earlier: System | None, *, search: bool, direct: bool
) -> Predicted:
    """An `earlier` model is polished, and stays unless a `search` finds one that is clearly better."""
    best = None
    if earlier is not None and settings.order in (None, len(earlier.A)):
        best = _polished(earlier._replace(D=(earlier.D + 1e-9) * direct), samples)  # a D of zero is not free
    if best is None or search or not np.isfinite(best.cost):
        new, price = _searched(samples, settings, direct)
        new = new if len(new.errors) == len(samples) else _polished(plant_of(new), samples)
        added = 0 if best is None else new.predictor.order - best.predictor.order
        best = new if best is None or not best.cost < new.cost + price * (added + 0.5 * (added != 0)) else best
    bars = ErrorBars(best, samples)
    tidy = _tidied(best, bars, samples, free_order=not settings.order)
    return Predicted(*tidy, best.predictor.system(best.S), best, bars.of_response)


def simplest_delay(samples: Segments, onset: int, *, direct: bool) -> int | None:
    """The delay up to `onset` that a small predictor needs least for; None if none comes near white errors.

    A response may begin too gently to be seen, so a shorter delay wins unless it is clearly worse.
    """

    def score(delay: int) -> float:
        searches[delay] = search = quick_search(condensed(samples).delayed(delay), feedthrough=direct)
        best = search.best
        return best.cost * len(condensed(samples)) / len(best.errors) + search.penalty * best.predictor.order

    searches: dict[int, OrderSearch] = {}
    delay = max(onset - (not direct), 0) * (onset > 1)
    least = score(delay)
    margin = searches[delay].penalty / 2
    if delay and score(0) < least + margin:
        delay = 0
    while delay > 1 and (shorter := score(delay - 1)) < least + margin:
        delay, least, margin = delay - 1, shorter, 0.0
    return delay if searches[delay].is_complete(searches[delay].best) else None


def _polished(system: System, samples: Segments) -> Fit:
    fit = starting_fit(Predictor.near(system, samples), samples, system.S)
    return polish(fit, samples, affordable_steps(fit, _STEPS), settled=negligible(fit))


def _searched(samples: Segments, settings: Settings, direct: bool) -> tuple[Fit, float]:
    """The best predictor from OKID's realisations, and the price of a state."""
    samples, given, channels = samples.liveliest(SEARCH_ROWS), settings.order, samples.z.shape[1]
    lags = supported_lags(samples, int(np.clip(320 // channels, 12, 80)), settings.horizon, given)
    regression = ObserverRegression.of(samples, lags, feedthrough=direct).steadied()
    horizon = settings.horizon or choose_horizon(regression, given)
    orders = OrderSearch(Realiser.of(regression, horizon, max(MOST_STATES, given or 0)), samples, _STEPS)
    natural = orders.scan()
    order = given or natural
    if (raw := orders.realise(order)) and orders.is_hopeless(raw):
        most = max(_MOST_PARAMETERS // (channels + samples.y.shape[1]), 1)
        return orders.realise(given or min(order, most)) or raw, orders.penalty
    orders.try_orders([order])
    if not given:
        orders.settle()
    elif given != natural and (whole := orders.realise(natural)):
        orders.try_system(reduced(plant_of(whole), given))
    return orders.best, orders.penalty


def _tidied(fit: Fit, bars: ErrorBars, samples: Segments, *, free_order: bool) -> tuple[System, Kinds, Array]:
    """With tones and drifts cut off from the inputs, and no pole outside the unit circle by mere chance.

    Several drifting offsets have no unique modal form, so with a `free_order` each output gets a state of its own.
    """
    system, blocks, covariances, kinds = bars.system, bars.blocks, bars.pole_covariances, classify(bars, len(samples))
    size, lasting = abs(blocks.poles), kinds.tones | kinds.drifts
    unproven = np.log(size + 1e-300) < _SIGNIFICANT * np.sqrt(covariances[:, 0, 0]) if samples.inputs else True
    by_chance = (size > UNDAMPED) & unproven
    if not (lasting | by_chance).any():
        return system, kinds, covariances
    inside = np.where(lasting, UNDAMPED, np.exp(-np.where(blocks.paired, 1.0, 0.01) / max(len(samples), 100)))
    drawn_in = np.where(lasting | by_chance, np.minimum(inside / np.maximum(size, 1e-300), 1), 1)
    B = system.B * ~np.repeat(lasting, 1 + blocks.paired)[:, None]
    tidy = system._replace(A=modal_matrix(blocks._replace(poles=blocks.poles * drawn_in)), B=B)
    found, drifting = (kinds, covariances), np.repeat(kinds.drifts, 1 + blocks.paired)
    if drifting.any() and not drifting.all():
        steady = tidy.without(np.flatnonzero(drifting))._replace(level=np.zeros(len(system.C)))
        tidy = tidy._replace(level=simulation_errors(steady, samples)[-_LATEST:].mean(axis=0))
        if free_order and drifting.sum() > 1 and len(system.C) <= _MOST_OFFSETS:
            tidy = _with_offset_states(steady._replace(level=tidy.level), system.C[:, drifting] @ system.K[drifting])
            kept, none = ~kinds.drifts, np.zeros(len(system.C), bool)
            found = (
                Kinds(np.r_[none, kinds.modes[kept]], np.r_[none, kinds.tones[kept]], np.r_[~none, kinds.drifts[kept]]),
                np.concatenate([np.zeros((len(none), 2, 2)), covariances[kept]]),
            )
    locked = kalman(tidy, samples, innovations(tidy), found[0].tones | found[0].drifts)
    if evaluate(Predictor.of(locked), samples, fit.S).cost > fit.cost + _HARMLESS * fit.errors.size:
        none = np.zeros(len(size), bool)
        return system, Kinds(kinds.modes, none, none), covariances
    return locked, *found


def _with_offset_states(system: System, gain: Array) -> System:
    outputs = len(system.C)
    A, B = linalg.block_diag(UNDAMPED * np.eye(outputs), system.A), np.pad(system.B, ((outputs, 0), (0, 0)))
    return system._replace(A=A, B=B, C=np.hstack([np.eye(outputs), system.C]), K=np.vstack([gain, system.K]))
