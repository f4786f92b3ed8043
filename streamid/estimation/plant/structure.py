"""What the weighted fit cannot find by small steps: the delay, the start from rest, and whether the plant is stable.

Each is settled by the one criterion of the order's search.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.estimation.plant.modal import Plant
from streamid.estimation.plant.pool import Pool
from streamid.estimation.plant.regression import Regression, polished
from streamid.estimation.plant.search import MOST_STATES, pooled, pruned, searched
from streamid.estimation.plant.start import okid_start
from streamid.estimation.preprocess.dataset import SHORTEST_SEGMENT, Dataset, Settings
from streamid.estimation.preprocess.feedback import Loop
from streamid.estimation.preprocess.rest import moves_early
from streamid.estimation.segments import Scaling, Segments
from streamid.estimation.spectra.lines import Lines, Stretch, power, reach_of

_RUN_UP = 64  # rows of rest put before a stretch that starts from rest, for regressions on their past
_FURTHEST = 32  # samples from the onset, and a tenth of the rows at most, at which the delay is sought
_RIVAL = 0.5  # log of the error power by which a start may trail another and still be searched
_REFUTING = 0.2  # log of the error power that a free start must save
_MIMICKED = 0.3  # of the outputs' power


class Found(NamedTuple):
    """A plant's residual, and the delay and the resting starts under which it was fitted."""

    pool: Pool
    delay: int
    rests: Mapping[int, Array]


@dataclass(frozen=True)
class Problem:
    """Samples, and all that is settled about them before a plant is sought."""

    data: Dataset
    scaling: Scaling
    settings: Settings
    direct: bool  # the plant may respond within the sample
    fed_back: list[Array] | None  # for each stretch of a loop

    @classmethod
    def of(cls, data: Dataset, scaling: Scaling, settings: Settings, direct: bool, loop: Loop | None) -> "Problem":
        """`loop` is None for an open one."""
        fed_back = loop and [loop.fed_back(data.dithered(scaling, slice(*span))) for span in data.spans]
        return cls(data, scaling, settings, direct, fed_back or None)

    def samples(self, delay: int, rests: Mapping[int, Array]) -> Segments:
        """An excerpt for work in the time domain."""
        return self.data.excerpt(rests, _RUN_UP + abs(delay)).cut(self.scaling, delay)

    def continued(self, plant: Plant, delay: int, *, search: bool) -> Found:
        """From the plant of earlier samples."""

        def under(rests: Mapping[int, Array]) -> Found:
            pool = pooled(self._lines(delay, rests).opened(plant.outputs), plant, 3)
            return Found(searched(pool) if search and pool.lacking[0] > 0 else pool, delay, rests)

        return self._decided(under, delay, lambda: plant)

    def afresh(self, onset: int | None, *, fixed: bool) -> Found:
        """From OKID's start. The delay is `onset` if that is `fixed`, and is otherwise sought near it and near zero."""
        delay = onset or 0
        return self._decided(
            partial(self._best, onset, fixed), delay, lambda: self._start(delay, self.data.rests).plant
        )

    def lead_of(self, rival: Plant, delay: int, found: Found) -> float:
        """By how much the criterion of a plant from elsewhere, as it is, is lower than that of one of our own.

        Without an instrument the criterion holds under feedback if it counts an unstable pole. That must be a pole of
        the noise too, whose errors are then so much larger than its spectrum says.
        """
        span, criteria = (min(delay, found.delay), max(delay, found.delay)), []
        stable = not self.fed_back and abs(rival.poles).max() < 1
        for plant, own in ((found.pool.plant, found.delay), (rival, delay)):
            lines = replace(self._lines(own, {}, span).opened(rival.outputs), direct=True, stable=stable)
            transients = Regression(Pool(lines, plant).local(), plant).transients_under(plant)
            growth = np.log(np.maximum(abs(plant.poles), 1)) @ (1 + plant.paired) * (not self.fed_back)
            criteria.append(
                Pool(lines, plant, transients).misfit
                + lines.penalty(plant.poles)
                + 4 * lines.count.sum() * float(growth)
            )
        return float(criteria[0] - criteria[1])

    def _decided(self, under: Callable[[Mapping[int, Array]], Found], delay: int, guess: Callable[[], Plant]) -> Found:
        """From rest, if the samples would say too little without that, and do not refute it."""
        rests = self.data.rests
        hinges = rests and (self._is_early or _hinges_on_start(Pool(self._lines(delay, {}), guess())))
        found = under(rests if hinges else {})
        if found.rests:
            lines = found.pool.lines
            stretches = tuple(replace(each, moves=None) for each in lines.stretches)
            freed = pooled(replace(lines, stretches=stretches), found.pool.plant, 4)
            price = len(lines.density) * len(found.rests) * np.log(lines.rows)  # of a state's start
            if self.fed_back or found.pool.criterion - freed.criterion > price or not self._is_early:
                free = under({})
                # A transient takes up what a linear model misses of an early step or blow: no proof of motion.
                doubt = _REFUTING * 2 * lines.count.sum() * len(lines.density) * self._is_early
                found = free if self.advantage(free, found) > price * (free.pool.plant.order + 1) + doubt else found
        if abs(found.pool.plant.poles).max() < 1:
            return found
        stable = pooled(replace(found.pool.lines, stable=True), found.pool.plant, 6)
        return found._replace(pool=stable) if stable.criterion < found.pool.criterion + stable.lines.price else found

    def advantage(self, one: Found, other: Found) -> float:
        """By how much one's criterion is lower than the other's, on the same rows."""
        if one.delay == other.delay and not self.fed_back:
            return other.pool.criterion - one.pool.criterion
        pair, rests = (one, other), one.rests.keys() & other.rests.keys()
        span, reference = (min(one.delay, other.delay), max(one.delay, other.delay)), other.pool.plant.outputs
        lines = (self._lines(each.delay, each.rests, span, set(rests)).opened(reference) for each in pair)
        first, second = (pooled(own, each.pool.plant, 1).criterion for own, each in zip(lines, pair, strict=True))
        return second - first

    def _best(self, onset: int | None, fixed: bool, rests: Mapping[int, Array]) -> Found:
        if fixed or (onset is not None and onset < 1):
            delay = onset or 0
            return Found(self._searched(self._start(delay, rests), delay, rests), delay, rests)
        late = max((onset or 0) - (self.settings.feedthrough is False), 0)
        span = 0, late + min(_FURTHEST, max(stop - start for start, stop in self.data.spans) // 10)
        starts = {delay: self._start(delay, rests, span) for delay in (0, late)}
        least = min(start.misfit for start in starts.values()) + _RIVAL * 2 * starts[0].lines.count.sum()
        pools = {delay: searched(start, self._most) for delay, start in starts.items() if not start.misfit > least}
        delay = min(pools, key=lambda each: pools[each].criterion)
        delay, plant = self._walked(pools[delay], delay, rests, span)
        return Found(self._searched(pooled(self._lines(delay, rests), plant, 3), delay, rests), delay, rests)

    def _start(self, delay: int, rests: Mapping[int, Array], span: tuple[int, int] | None = None) -> Pool:
        return okid_start(self.samples(delay, rests), self._lines(delay, rests, span), self.settings)

    def _searched(self, pool: Pool, delay: int, rests: Mapping[int, Array]) -> Pool:
        """A better plant opens a loop better, so there the search is made twice."""
        if not self.fed_back:
            return searched(pool, self._most)
        lines = self._lines(delay, rests)
        for _ in range(2):
            pool = searched(pooled(lines.opened(pool.plant.outputs), pool.plant, 3), self._most)
        return pool

    def _walked(self, pool: Pool, delay: int, rests: Mapping[int, Array], span: tuple[int, int]) -> tuple[int, Plant]:
        """A response may begin too gently to be seen, or be mimicked by poles. A longer delay must clearly pay."""
        tried: dict[int, Pool] = {}

        def score(trial: int) -> float:
            if trial not in tried:
                lines = replace(self._lines(trial, rests, span), exacting=True)
                moved = pooled(lines, tried.get(delay, pool).plant, 6)
                tried[trial] = pruned(polished(Regression(moved.local(), moved.plant), 6)).pooled()
            return tried[trial].criterion + pool.lines.price / 2 * float(np.log2(1 + trial))

        delay = 0 if score(0) < score(delay) else delay
        for way in (-1, 1):
            step = 1
            while step:
                better = 0 <= delay + way * step <= span[1] and score(delay + way * step) < score(delay)
                delay, step = (delay + way * step, 2 * step) if better else (delay, step // 2)
        return delay, tried[delay].plant

    def _lines(
        self, delay: int, rests: Mapping[int, Array], span: tuple[int, int] | None = None, whole: set[int] | None = None
    ) -> Lines:
        """With the delay taken out, and with the same rows of the outputs for every delay in the `span`.

        The inputs before a resting start are known, so such a stretch stays `whole`.
        """
        reach, direct = self._reach, self.settings.allows_term(self.direct, delay)
        return Lines.of(self._stretches(delay, rests, span, whole), reach, self.settings.band, direct=direct)

    @property
    def _most(self) -> int:
        """The states that a search may reach."""
        return max(MOST_STATES, self.settings.order or 0)

    @cached_property
    def _is_early(self) -> bool:
        """Whether each stretch that begins quietly has all its inputs' moves near its start."""
        spans = [(start, stop) for start, stop in self.data.spans if start in self.data.rests]
        return all(moves_early(self.data.z[start:stop, : self.data.inputs]) for start, stop in spans)

    @cached_property
    def _reach(self) -> list[float]:
        """The same for every delay, or their criteria could not be compared."""
        return reach_of(self._stretches(0, {}, None, None))

    def _stretches(
        self, delay: int, rests: Mapping[int, Array], span: tuple[int, int] | None, whole: set[int] | None
    ) -> list[Stretch]:
        (least, most), inputs, stretches = span or (delay, delay), self.data.inputs, []
        for number, (start, stop) in enumerate(self.data.spans):
            z, level = self.scaling.apply(self.data.z[start:stop]), rests.get(start)
            first, last = max(most, 0) * (start not in (rests if whole is None else whole)), len(z) + min(least, 0)
            if last - first < SHORTEST_SEGMENT + max(delay - first, 0):
                continue
            resting = None if level is None or first else self.scaling.apply(level)[:inputs]
            u = _shifted(z[:, :inputs], delay, first, last, z[0, :inputs] if resting is None else resting)
            fed_back = _shifted(self.fed_back[number], delay, first, last, np.zeros(inputs)) if self.fed_back else None
            stretches.append(Stretch.of(u, z[first:last, inputs:], resting, fed_back))
        if not stretches:
            raise np.linalg.LinAlgError("no stretch is longer than the delay")
        return stretches


def _shifted(u: Array, delay: int, first: int, last: int, before: Array) -> Array:
    return np.vstack([np.tile(before, (max(delay - first, 0), 1)), u[max(first - delay, 0) : last - delay]])


def _hinges_on_start(pool: Pool) -> bool:
    """Whether a free response of these poles could pass for much of the outputs."""
    fit = Regression(pool.weighted(np.broadcast_to(pool.lines.density, pool.power.shape)), pool.plant)
    return bool(fit.cost + 2 * np.sum((fit.theta @ fit.X) ** 2) < (1 - _MIMICKED) * 2 * np.sum(power(fit.data.Y)))
