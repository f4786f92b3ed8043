"""Tests of a model on the buffer's latest rows."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.engine.basis import Candidate, as_fitted
from streamid.engine.bodies import Residuals
from streamid.engine.buffer import Buffer
from streamid.engine.detectors import LONG, SHORT
from streamid.engine.plan import Plan
from streamid.engine.refresh import Judged
from streamid.estimation.gate import limits
from streamid.estimation.gate.excitation import is_familiar
from streamid.estimation.gate.retest import mode_error, response_error, span
from streamid.estimation.predictor import Fit, Predictor, evaluate
from streamid.estimation.preprocess.dataset import SHORTEST_SEGMENT
from streamid.estimation.preprocess.friction import net_inputs
from streamid.estimation.scores import simulator_of
from streamid.estimation.segments import Segments, complete_rows

_SPANS = 4  # the longer test takes so many times the rows of the shorter


class Tested(NamedTuple):
    """The errors are shares of the response's power by which the model is off, beyond chance."""

    candidate: Candidate
    latest: float  # on the shorter span
    lasting: float  # on the longer one
    residuals: Residuals


class Monitor:
    """Tests `candidate`, which is `okid`'s own or has its basis, and judges by the assessment of `okid`."""

    def __init__(self, plan: Plan, buffer: Buffer, okid: Judged, candidate: Candidate | None = None) -> None:
        self._plan, self._buffer, self._okid, self._candidate = plan, buffer, okid, candidate or okid.candidate
        self._system, self._scaling, self._channels = as_fitted(self._candidate, okid.estimate)
        self._stride, self._cleared_at = okid.estimate.band.stride, -np.inf

    @property
    def unremarkable(self) -> float:
        """The normalised innovation squared under which the errors are too small a part of the outputs to matter."""
        assessment, S = self._okid.estimate.assessment, self._okid.estimate.system.S
        return min(assessment.missed, limits.UNREMARKABLE) / float(np.diagonal(S).mean()) if assessment.stable else 0.0

    def test(self, first: int) -> Tested | None:
        """Test the model on rows from `first` at most. None if too few of the latest are whole.

        While it passes cleanly and its errors do not rise, the regressions are run every other period. A model that the
        gate has refused gets only its figures.
        """
        end, plan = self._buffer.end, self._plan
        rows = span(self._system, self._candidate.basis.kinds.modes, self._stride, plan.period)
        if (found := self._run(max(end - _SPANS * rows, first), plan.held_out)) is None:
            return None
        fit, samples = found
        power, latest, lasting = fit.errors**2 @ (1 / len(fit.S) / self._system.S.diagonal()), 0.0, 0.0
        usual = min(power[:-rows].mean(), 1) if len(power) > rows else 0.0
        risen = not power[-rows:].mean() < usual * (1 + limits.SUSPICIOUS * np.sqrt(2 / fit.errors[-rows:].size))
        if self._okid.estimate.refusal is None and (risen or end - self._cleared_at >= 2 * plan.period):
            latest = lasting = self._error(fit, samples, len(samples), limits.SIGNIFICANT)
            if len(samples) > rows and (risen or lasting):
                latest = self._error(fit, samples, rows, limits.SIGNIFICANT)
            self._cleared_at = -np.inf if latest or lasting else end
        with np.errstate(all="ignore"):
            return Tested(
                self._candidate,
                latest,
                lasting,
                Residuals.of(self._simulator, samples, fit.errors, self._scaling, self._candidate.basis.used, plan),
            )

    def error_since(self, row: int) -> float:
        """By what share of the response's power the rows from `row` on show the model to be off."""
        found = self._run(row - _SPANS * LONG * self._stride, self._buffer.end - row)
        return 0.0 if found is None else self._error(*found, self._buffer.end - row, limits.SIGNIFICANT_AFTER_JUMP)

    def rise_since(self, row: int, parts: int = 1) -> Array:
        """The mean power of the errors in so many parts of the rows from `row` on, over their usual power before."""
        rows = (self._buffer.end - row) // parts * parts
        found = self._run(row - max(_SPANS * LONG, rows), rows)
        if found is None or np.diff(found[1].bounds)[-1] < rows + SHORT or not rows:
            return np.full(parts, np.nan)
        power = np.sum(found[0].errors ** 2 / np.diagonal(found[0].S), axis=1)
        return np.asarray(
            power[-rows:].reshape(parts, -1).mean(axis=1)
            / np.minimum(power[:-rows], 10 * np.median(power[:-rows])).mean()
        )

    def is_familiar(self, row: int, first: int) -> bool:
        """Whether the inputs from `row` on are like some of those between `first` and that row."""
        first = min(max(first, row - 4 * self._plan.window), row - 2 * SHORT)
        u = self._rows(first)[:, : self._buffer.inputs]
        return is_familiar(*np.split(u, [max(len(u) - (self._buffer.end - row) - SHORT // 2, 0)]))

    def _rows(self, first: int) -> Array:
        return self._buffer.screened(max(first, self._buffer.start), self._buffer.end, self._candidate.basis.delay)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor.of(self._system)

    @cached_property
    def _simulator(self) -> Predictor:
        return simulator_of(self._system)

    def _run(self, first: int, latest: int) -> tuple[Fit, Segments] | None:
        """The observer on the rows from `first`, if it is stable and half of the `latest` are whole."""
        start, z = self._okid.estimate.start, self._rows(first)[:, self._channels]
        z = self._scaling.apply(net_inputs(z, self._buffer.inputs, start.frictions, start.delay))
        samples = Segments.cut(z, self._buffer.inputs, SHORTEST_SEGMENT * self._stride)
        if 2 * complete_rows(z[-latest:]).sum() < latest or len(samples) < LONG:
            return None
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            fit = evaluate(self._predictor, samples, self._system.S)
            return (fit, samples) if np.isfinite(fit.cost) and abs(fit.predictor.blocks.poles).max() < 1 else None
        return None

    def _error(self, fit: Fit, samples: Segments, rows: int, significant: float) -> float:
        # If the plant may have no direct term, what goes with the present inputs may be a controller's answer.
        start, assessment = self._okid.estimate.start, self._okid.estimate.assessment
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if not samples.inputs:
                return mode_error(self._system, self._candidate.basis.kinds.modes, samples, rows)
            error = response_error(
                fit,
                assessment,
                samples,
                self._stride,
                rows,
                direct=start.direct == "plant" or start.delay != 0,
                drifting=bool(self._okid.estimate.kinds.drifts.any()),
                significant=significant,
            )
            return error if error == error else np.inf
        return np.inf
