"""The fields of a model's and of its residuals' messages, as docs/protocol.md lists them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array, Mask
from streamid.engine.basis import Candidate
from streamid.engine.messages import Body
from streamid.engine.plan import Plan
from streamid.engine.refresh import Judged
from streamid.estimation.estimate import model_fields
from streamid.estimation.predictor import Predictor
from streamid.estimation.scores import autocorrelation, simulation_errors, white_bound
from streamid.estimation.segments import Scaling, Segments
from streamid.kernels.dense import moments
from streamid.model.bound import ResponseBound

_SHOWN_ROWS = 250


def model_body(candidate: Candidate, okid: Judged, plan: Plan, *, bounded: bool = True) -> Body:
    """As `Model.to_dict` would give it, without the cost of checking a user's matrices. `okid` vouches for it."""
    basis, band = candidate.basis, okid.estimate.band.hertz(plan.dt)
    ids = basis.ids.tolist()
    fields = model_fields(candidate.system, basis.scaling, plan.dt, basis.kinds, ids, candidate.covariances)
    fields = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in fields.items()}
    bound = _bound(candidate, okid, plan.dt) if bounded else None
    return fields | {
        "y_offset": plan.y_offset or fields["y_offset"],
        "modes": [mode.to_dict() for mode in fields["modes"]],
        "doubtful": [mode.to_dict() for mode in fields["doubtful"]],
        "dt": plan.dt,
        "delay": basis.delay,
        "inputs": list(plan.inputs),
        "outputs": list(plan.outputs),
        "unused": [name for name, used in zip(plan.outputs, basis.used, strict=True) if not used],
        "friction": okid.estimate.friction,
        "band": band,
        "bandwidth": band[1],
        "bound": bound and bound.to_dict(),
        "estimator": candidate.estimator,
        "basis": basis.id,
    }


def _bound(candidate: Candidate, okid: Judged, dt: float) -> ResponseBound | None:
    estimate, used = okid.estimate, candidate.basis.used
    if candidate is not okid.candidate:
        radius = estimate.assessment.radius + okid.difference(candidate)
        estimate = replace(estimate, assessment=replace(estimate.assessment, radius=radius))
    bound = estimate.bound(dt)
    if bound is None or used.all():
        return bound
    radius = np.full((len(bound.hertz), *candidate.system.D.shape), np.inf)
    radius[:, used] = bound.radius
    return ResponseBound(bound.hertz, radius, bound.coherence @ np.eye(len(used))[used])


class Residuals(NamedTuple):
    """How a model did on the latest samples: figures for the metrics, and the fields of the message for plots."""

    figures: Body
    body: Body

    @classmethod
    def of(
        cls, simulator: Predictor, samples: Segments, errors: Array, scaling: Scaling, used: Mask, plan: Plan
    ) -> "Residuals":
        """From its prediction errors on `samples`, which have the `used` outputs in this scaling."""
        rows, inputs = max(plan.held_out, _SHOWN_ROWS), samples.inputs
        y, errors, missed = samples.y[-rows:], errors[-rows:], simulation_errors(simulator, samples)[-rows:]
        # A second of a lightly damped response can be far weaker than its average, and says no less about the model.
        variance = np.maximum(moments(y)[1], np.minimum(samples.output_variance, 1)) + 1e-300
        fit, prediction = (
            100 - 100 * float(moments(each)[1] @ (1 / variance)) / len(variance) for each in (missed, errors)
        )
        correlation, bound, spread = autocorrelation(errors), white_bound(len(errors)), np.eye(len(used))[used]
        offset, scale = scaling.offset[inputs:], scaling.scale[inputs:]
        measured = offset + scale * y[-_SHOWN_ROWS:]
        body = {
            "outputs": list(plan.outputs),
            "dt": plan.dt,
            "measured": (measured @ spread).tolist(),
            "predicted": ((measured - scale * errors[-_SHOWN_ROWS:]) @ spread).tolist(),
            "autocorrelation": (correlation @ spread).tolist(),
            "bound": bound,
        }
        whiteness = float(np.mean(abs(correlation) <= bound))
        return cls({"fit": fit if inputs else None, "prediction": prediction, "whiteness": whiteness}, body)
