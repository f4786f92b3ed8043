"""Tests of a model on the buffer's latest rows."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streamid.analysis.predictor import Fit, Predictor, evaluate
from streamid.analysis.segments import Segments, complete_rows
from streamid.arrays import Array
from streamid.engine.basis import Candidate, as_fitted
from streamid.engine.bodies import Residuals
from streamid.engine.buffer import Buffer
from streamid.engine.detectors import LONG, SHORT
from streamid.engine.plan import Plan
from streamid.engine.refresh import Judged
from streamid.fitting.preprocess import SHORTEST_SEGMENT
from streamid.model.modal import spectral_radius
from streamid.validation import limits
from streamid.validation.excitation import is_familiar
from streamid.validation.retest import response_error, span

_SPANS = 4  # the longer test takes so many times the rows of the shorter


class Tested(NamedTuple):
    """The errors are shares of the response's power by which the model is off, beyond chance."""

    candidate: Candidate
    latest: float  # on the shorter span
    lasting: float  # on the longer one
    residuals: Residuals


class Monitor:
    """Reads the buffer, and judges by the assessment of `okid`."""

    def __init__(self, plan: Plan, buffer: Buffer, okid: Judged) -> None:
        self._plan, self._buffer, self._okid = plan, buffer, okid
        self._stride = okid.estimate.band.stride

    @property
    def unremarkable(self) -> float:
        """The normalised innovation squared under which the errors are too small a part of the outputs to matter."""
        assessment, S = self._okid.estimate.assessment, self._okid.estimate.system.S
        return min(assessment.missed, limits.UNREMARKABLE) / float(np.diagonal(S).mean()) if assessment.stable else 0.0

    def test(self, candidate: Candidate, first: int) -> Tested | None:
        """Test a model of the same basis on rows from `first` at most. None if too few of the latest are whole."""
        buffer, plan, (system, scaling, _) = self._buffer, self._plan, as_fitted(candidate, self._okid.estimate)
        rows = span(system, self._stride, plan.period)
        found = self._run(candidate, max(buffer.end - _SPANS * rows, first), plan.held_out)
        if found is None or spectral_radius(system.A - system.K @ system.C) >= 1:
            return None
        fit, samples = found
        errors = [self._error(fit, samples, each, limits.SIGNIFICANT) for each in dict.fromkeys([min(rows, len(samples)), len(samples)])]
        with np.errstate(all="ignore"):
            return Tested(candidate, errors[0], errors[-1], Residuals.of(system, samples, fit.errors, scaling, candidate.basis.used, plan))

    def error_since(self, row: int) -> float:
        """By what share of the response's power the rows from `row` on show the model to be off."""
        found = self._run(self._okid.candidate, row - _SPANS * LONG * self._stride, self._buffer.end - row)
        return 0.0 if found is None else self._error(*found, self._buffer.end - row, limits.SIGNIFICANT_AFTER_JUMP)

    def rise_since(self, row: int, parts: int = 1) -> Array:
        """The mean power of the errors in so many parts of the rows from `row` on, over their usual power before."""
        rows = (self._buffer.end - row) // parts * parts
        found = self._run(self._okid.candidate, row - max(_SPANS * LONG, rows), rows)
        if found is None or np.diff(found[1].bounds)[-1] < rows + SHORT or not rows:
            return np.full(parts, np.nan)
        power = np.sum(found[0].errors ** 2 / np.diagonal(found[0].S), axis=1)
        return np.asarray(power[-rows:].reshape(parts, -1).mean(axis=1) / np.minimum(power[:-rows], 10 * np.median(power[:-rows])).mean())

    def is_familiar(self, row: int, first: int) -> bool:
        """Whether the inputs from `row` on are like some of those between `first` and that row."""
        first = min(max(first, row - 4 * self._plan.window), row - 2 * SHORT)
        u = self._rows(self._okid.candidate, first)[:, : self._buffer.inputs]
        return is_familiar(*np.split(u, [max(len(u) - (self._buffer.end - row) - SHORT // 2, 0)]))

    def _rows(self, candidate: Candidate, first: int) -> Array:
        return self._buffer.screened(max(first, self._buffer.start), self._buffer.end, candidate.basis.delay)

    def _run(self, candidate: Candidate, first: int, latest: int) -> tuple[Fit, Segments] | None:
        """The observer on the rows from `first`, if half of the `latest` are whole."""
        system, scaling, channels = as_fitted(candidate, self._okid.estimate)
        z = scaling.apply(self._rows(candidate, first)[:, channels])
        samples = Segments.cut(z, self._buffer.inputs, SHORTEST_SEGMENT * self._stride)
        if 2 * complete_rows(z[-latest:]).sum() < latest or len(samples) < LONG:
            return None
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            fit = evaluate(Predictor.of(system), samples, system.S)
            return (fit, samples) if np.isfinite(fit.cost) else None
        return None

    def _error(self, fit: Fit, samples: Segments, rows: int, significant: float) -> float:
        # If the plant may have no direct term, what goes with the present inputs may be a controller's answer.
        start, assessment = self._okid.estimate.start, self._okid.estimate.assessment
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            error = response_error(fit, assessment, samples, self._stride, rows, direct=start.direct == "plant" or start.delay != 0, significant=significant)
            return error if error == error else np.inf
        return np.inf
