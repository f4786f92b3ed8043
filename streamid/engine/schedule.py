"""Which rows a refresh takes, when, and how deep it goes. All is counted in samples, so a replay does the same."""

import numpy as np

from streamid.arrays import Array
from streamid.engine.buffer import Buffer
from streamid.engine.plan import Plan
from streamid.engine.state import Phase
from streamid.estimation.estimate import Depth, Estimate
from streamid.estimation.gate import limits
from streamid.estimation.gate.excitation import covers
from streamid.estimation.noise.prediction import SEARCH_ROWS
from streamid.model.modal import blocks_of, logarithm

_THINNED_ROWS, _CYCLES = 4000, 60  # that the window holds at least: rows once thinned, and cycles of the slowest mode
_AMBIENT_CYCLES, _AMBIENT_SECONDS = 1000, 120  # the same without inputs (Brincker and Ventura 2015)
_PAUSES = 5  # of the test signal, that it spans
_GROWTH = 8  # times its usual length, while the model is uncertain
_LOOK_BACK = 5  # usual windows; detectors compare the inputs with those of the last four
_SHORTEST = 5  # periods, to which drift may cut it
# The share of the window that must be new for another fit. Between fits, tests on fresh samples ask for one sooner.
_USUAL_RENEWAL, _LEAST_RENEWAL = 0.25, 0.12
_RENEWAL = {Phase.STEADY: 0.5, Phase.DRIFTING: _LEAST_RENEWAL}
_YOUNG, _YOUNG_REST = 3, 1000  # windows of age for which a gain is renewed after about so many rows at most
_LOAD, _SEARCH = 0.15, 5  # the share of a core that polishes may take, and how many of them a search costs
_LONGEST_BACK_OFF = 16
_HOPELESS = 10 * limits.MOST_SCATTER  # a scatter that half as many rows again cannot bring near the gate
_COLOURED = 0.25  # log of the error power left to a long regression, after which a search was long and in vain


class Schedule:
    """The window runs from `start` to the held-out rows.

    It holds the whole test signal: rows are let go only if the rest excite the same frequencies, and if they must go,
    no model is fitted until those frequencies have come again. Both are within reason, since a signal may change.
    """

    def __init__(self, plan: Plan, buffer: Buffer) -> None:
        self._plan, self._buffer = plan, buffer
        self.start = self._born = buffer.end
        self._length = self._usual = plan.window
        self._cut_at = self._last = self._due = self._search_due = self._rebase_due = 0
        self._back_off, self._depth, self._paid, self._vain = 1, Depth.FULL, 0.0, 0
        self._unpredicted = np.inf  # after the last search
        self._lost: Array | None = None  # the inputs that had to go

    def begin_at(self, row: int) -> None:
        """The rig is not what it was before `row`."""
        self._drop(row)
        self._born, self._due, self._search_due, self._rebase_due = self.start, 0, 0, 0
        self._back_off, self._depth, self._paid, self._vain = 1, Depth.FULL, 0.0, 0

    def resume_at(self, row: int) -> None:
        """The same rig is driven again from `row`. Its model is only polished, unless that fails."""
        self.begin_at(row)
        self._depth, self._search_due = Depth.LOCAL, row + self._plan.window

    def halve(self, end: int) -> None:
        """Forget the older half, within reason."""
        shortest = max(self._plan.least, _SHORTEST * self._plan.held_out, self._usual // 8) + self._plan.held_out
        self._slide(end - max((end - self.start) // 2, shortest), end)

    def cut(self, end: int) -> None:
        """Forget all but the last period. A window that held two plants would be fitted with the modes of both."""
        if self._last > self._cut_at:  # else the model is still the one that led to the last cut
            self._drop(end - max(self._plan.period, self._usual // 30))
            self._cut_at = end

    def hurry(self) -> None:
        """Fit again as soon as may be."""
        self._due = min(self._due, self._last + max(self._plan.refresh, int(self._paid / 2)))

    def needed_from(self, end: int) -> int:
        """The oldest row that a fit or a detector may still read."""
        return min(self.start, end - max(_LOOK_BACK * self._plan.window, self._usual))

    def is_due(self, end: int) -> bool:
        """Whether to refresh now."""
        plan, rows = self._plan, end - self.start - self._plan.held_out
        if end < self._due or rows < plan.least:
            return False
        if (
            self._lost is not None
            and rows < len(self._lost)
            and not covers(self._inputs(self.start, self.start + rows), self._lost)
        ):
            self._due = end + max(plan.refresh, rows // 8)
            return False
        self._lost = None
        return True

    def take(self, end: int, *, paused: bool, drifting: bool) -> tuple[int, Depth, bool]:
        """The first row of a refresh that starts now, its depth, and whether it may change the basis freely.

        A pause does not push out the samples that taught something. More states would only smear a drifting mode.
        """
        plan, stop = self._plan, end - self._plan.held_out
        self.start = max(
            self.start, stop - (plan.longest if paused else min(max(_GROWTH * plan.window, self._length), plan.longest))
        )
        if not paused:
            self._slide(stop - self._length, end)
        self._last, self._due = end, end + self._plan.refresh
        depth = self._depth if end >= self._search_due and not drifting else Depth.POLISH
        return self.start, depth, end >= self._rebase_due

    def note(self, end: int, depth: Depth, estimate: Estimate | None, *, phase: Phase, pause: int) -> None:
        """Take the outcome of a refresh of the rows up to `end`."""
        plan, rows = self._plan, end - self.start
        work, passed = self._work(rows, estimate), estimate is not None and estimate.refusal is None
        self._paid = work
        if passed:
            renewal = _RENEWAL.get(phase, _USUAL_RENEWAL)
            if end - self._born < _YOUNG * plan.window:
                renewal = min(renewal, max(_YOUNG_REST / max(rows, 1), _LEAST_RENEWAL))
        else:
            renewal = _USUAL_RENEWAL if rows < self._length else _LEAST_RENEWAL
        self._due = end + int(max(plan.refresh, renewal * rows, work * (1 if passed else 0.2 * self._back_off)))
        # Where only samples are wanting, another structure would do no better.
        sound = passed or (
            estimate is not None
            and not estimate.assessment.refusal(plan.dt, plan.inputs)
            and estimate.start.direct != "doubtful"
        )
        unpredicted = np.inf if estimate is None else estimate.assessment.unpredicted
        sound &= depth > Depth.POLISH or unpredicted < self._unpredicted + _COLOURED  # else it has been outgrown
        if depth > Depth.POLISH:
            self._vain, self._unpredicted = (self._vain + 1) * (unpredicted > _COLOURED), unpredicted
            vain = min(max(self._vain - 1, 0), 3) * (0.6 + 2e-4 * min(rows, SEARCH_ROWS)) / _LOAD / plan.dt
            hopeless = rows >= _THINNED_ROWS and estimate is not None and estimate.assessment.scatter > _HOPELESS
            growth = 2 if sound else 1 if hopeless else 0.5
            self._search_due = end + int(self._back_off * max(rows, _SEARCH * work + vain) * growth)
            self._back_off = min(self._back_off * (1 + (rows >= plan.window)), _LONGEST_BACK_OFF)
        elif not sound and self._depth < Depth.FULL:  # it has only just failed
            self._search_due, self._back_off = min(self._search_due, self._due), 1
        self._depth = Depth.LOCAL if sound else Depth.FULL
        if estimate is not None:
            self._resize(estimate, pause)

    def rebased(self, end: int) -> None:
        """A new basis has been adopted. The next waits until the rig has run twice as long, or is clearly better."""
        self._rebase_due = 2 * end - self._born

    def _slide(self, row: int, end: int) -> None:
        if row > self.start and covers(self._inputs(row, end - self._plan.held_out), self._inputs(self.start, row)):
            self.start = row

    def _drop(self, row: int) -> None:
        if row > self.start and self._lost is None:
            self._lost = self._inputs(max(self.start, row - _GROWTH * self._plan.window), row)
        self.start = max(self.start, row)

    def _inputs(self, start: int, stop: int) -> Array:
        return self._buffer.screened(max(start, self._buffer.start), stop)[:, : self._buffer.inputs]

    def _work(self, rows: int, estimate: Estimate | None) -> float:
        """The rows that must come to pay for one polish, by a rough count of its seconds on a recent processor."""
        order, channels = 10 if estimate is None else len(estimate.system.A), len(self._plan.channels)
        signals = order * (3 + (len(self._plan.inputs) or channels))
        seconds = 1e-5 * order * channels**2 + rows * (2e-6 + 3e-7 * (order + channels) + 1e-10 * signals**2)
        return seconds / _LOAD / self._plan.dt

    def _resize(self, estimate: Estimate, pause: int) -> None:
        plan, angles = self._plan, abs(logarithm(blocks_of(estimate.system.A).poles))[estimate.kinds.modes]
        slowest = _CYCLES * 2 * np.pi / angles.min(initial=np.pi)
        if not plan.inputs:
            slowest = max(slowest * _AMBIENT_CYCLES / _CYCLES, _AMBIENT_SECONDS / plan.dt) if len(angles) else np.inf
        self._usual = int(
            min(max(plan.window, _THINNED_ROWS * estimate.band.stride, slowest, _PAUSES * pause), plan.longest)
        )
        scatter = estimate.assessment.uncertainty / limits.MOST_SCATTER
        if scatter > 1 / 2 or (estimate.refusal and estimate.refusal.reason == "uncertain"):
            self._length = min(max(self._usual, _GROWTH * plan.window), plan.longest)
        elif scatter < 1 / 8 or self._length < self._usual:
            self._length = self._usual
