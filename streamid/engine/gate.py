"""The tests that a model must pass before a controller may have it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamid.analysis.excitation import LEAST_BAND
from streamid.analysis.predictor import NOISE_FLOOR, Predictor, evaluate
from streamid.analysis.scores import autocorrelation, noise_power, simulation_errors, white_bound
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.arrays import Array
from streamid.model.modal import spectral_radius

# The promise is a model that explains 90 % of the open-loop response. The real error is five times its expected
# value less than once in a hundred, even if a single parameter dominates it.
MOST_UNCERTAINTY = 0.02
_MOST_SURPRISE = 2.0  # held-out prediction error power, over what the model claims
_ROUGH = 2.0  # times that for a model that lacks dynamics, whose errors come in bursts; its simulation decides
_MOST_UNEXPLAINED = 0.05  # of the held-out outputs' variance, in a free simulation
_NOISE_ALLOWANCE = 4.0  # a second of narrow-band noise can hold this many times its average power


class Fault(NamedTuple):
    """Why a model or a gain is not valid: the protocol's code, and the same in words."""

    reason: str
    detail: str


@dataclass(frozen=True)
class Evidence:
    """What is known of the samples, whichever model is judged."""

    samples: Segments
    held_out: int  # the last rows, which no model was fitted to
    band: float  # excited share of the Nyquist frequency
    uncertainty: float  # expected relative error power of the open-loop response
    complete: bool  # the order is high enough to predict as well as the plain regression


@dataclass(frozen=True)
class Verdict:
    """The outcome of the gate, with its figures on the held-out samples."""

    fault: Fault | None
    cost: float = np.inf  # twice the negative log likelihood
    fit: float | None = None
    prediction: float | None = None
    errors: Array | None = None  # of the prediction
    autocorrelation: Array | None = None

    @cached_property
    def whiteness(self) -> float | None:
        """The share of the autocorrelations inside their bounds."""
        if self.errors is None or self.autocorrelation is None:
            return None
        return (
            int(np.count_nonzero(abs(self.autocorrelation) <= white_bound(len(self.errors))))
            / self.autocorrelation.size
        )


def judge(system: System, evidence: Evidence) -> Verdict:
    """Put `system` through the gate."""
    if not all(np.isfinite(array).all() for array in system):
        return Verdict(Fault("fit", "the model is not finite"))
    if spectral_radius(system.A - system.K @ system.C) >= 1:
        return Verdict(Fault("fit", "the model's observer, A - KC, is unstable"))
    samples, rows = evidence.samples, evidence.held_out
    errors = evaluate(Predictor.of(system), samples, system.S).errors[-rows:]
    return Standard.of(system, evidence).verdict(samples.y[-rows:], errors, simulation_errors(system, samples)[-rows:])


@dataclass(frozen=True)
class Standard:
    """What one model's errors are held to."""

    precision: Array  # the inverse of the error covariance that it claims
    variance: Array  # of each output over the window
    excused: Array | float  # of each output's simulation error power
    doubt: Fault | None  # about the samples, whatever the errors

    @classmethod
    def of(cls, system: System, evidence: Evidence) -> "Standard":
        """The standard for `system`."""
        # A model that lacks states passes their response off as noise, so only a complete one may plead noise.
        excused = _NOISE_ALLOWANCE * noise_power(system, len(evidence.samples)) if evidence.complete else 0.0
        # Nor does such a model know its errors' finer correlations, which among many outputs would decide everything.
        claimed = system.S if evidence.complete else _ROUGH * np.diag(np.diagonal(system.S))
        return cls(np.linalg.inv(claimed), evidence.samples.output_variance, excused, _doubt(evidence))

    def verdict(self, y: Array, errors: Array, missed: Array) -> Verdict:
        """The verdict on these outputs, given the errors of their prediction and of their simulation."""
        rows, outputs = y.shape
        spread, missed = np.stack((y.T, missed.T)).var(axis=2)
        # A second of a lightly damped response can be far weaker than its average, and says no less about the model.
        variance = np.maximum(spread, self.variance) + NOISE_FLOOR
        covariance = errors.T @ errors / rows + NOISE_FLOOR * np.eye(outputs)
        surprise = float(np.vdot(self.precision, covariance)) / outputs
        if not np.isfinite(surprise + missed.sum()):
            return Verdict(Fault("fit", "the model's response is not finite"))
        fit, prediction = (
            100 - 100 * float((power / variance).sum()) / outputs for power in (missed, covariance.diagonal())
        )
        if self.doubt and self.doubt.reason == "excitation":
            fault: Fault | None = self.doubt
        elif surprise > _MOST_SURPRISE:
            fault = Fault(
                "fit", f"the model predicts new samples with {surprise:.3g} times the error power that it claims"
            )
        elif not (np.maximum(missed - self.excused, 0) / variance).sum() <= _MOST_UNEXPLAINED * outputs:
            fault = Fault(
                "fit", f"a simulation explains only {max(fit, 0):.0f} % of new samples, and noise is not the cause"
            )
        else:
            fault = self.doubt
        cost = rows * float(np.linalg.slogdet(covariance)[1])
        return Verdict(fault, cost, fit, prediction, errors.copy(), autocorrelation(errors))


def _doubt(evidence: Evidence) -> Fault | None:
    if evidence.band < LEAST_BAND:
        reach = f"the inputs reach only {evidence.band:.0%} of the Nyquist frequency"
        return Fault("excitation", f"{reach}; widen their band or sample slower")
    if evidence.uncertainty <= MOST_UNCERTAINTY:
        return None
    size = f"{min(evidence.uncertainty, 1):.1%} of its power, and {MOST_UNCERTAINTY:.0%} is allowed"
    remedy = "more samples or more dither would help" + (", as would a wider band" if evidence.band < 0.5 else "")
    return Fault("uncertain", f"the open-loop response is uncertain by {size}; {remedy}")
