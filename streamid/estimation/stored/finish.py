"""From any method's system to the `Model` that a user gets: modes, error bars, figures and warnings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamid.arrays import Array
from streamid.estimation.estimate import Estimate, model_fields
from streamid.estimation.gate.criteria import integrators
from streamid.estimation.gate.excitation import measure_excitation
from streamid.estimation.modes import Kinds
from streamid.estimation.plant.modal import Plant
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.scores import explained_by_inputs, unexplained, whiteness
from streamid.estimation.segments import Segments
from streamid.estimation.stored.causes import logging_period, wraps
from streamid.estimation.stored.records import Records
from streamid.estimation.stored.sine import lone_sine
from streamid.estimation.system import System
from streamid.model import Diagnostics, Model
from streamid.model.modal import blocks_of, is_modal, logarithm, spectral_radius

_POOR_FIT = 80.0  # percent


@dataclass(frozen=True)
class Scores:
    """Figures for `Diagnostics`."""

    fit: Array
    prediction: Array
    whiteness: float
    held_out: bool

    @classmethod
    def of(cls, system: System, samples: Segments, held_out: Any = None) -> "Scores":
        """Score `system` on the rows that `held_out` selects, or on all of them."""
        rows = slice(None) if held_out is None else held_out
        with np.errstate(all="ignore"):
            errors = evaluate(Predictor.of(system), samples, system.S).errors[rows]
            prediction = 100 * (1 - np.fmin(unexplained(errors, samples.y[rows]), 1e6))
            return cls(explained_by_inputs(system, samples, rows), prediction, whiteness(errors), held_out is not None)


def finish(
    system: System,
    records: Records,
    method: str,
    *,
    details: Mapping[str, Any] | None = None,
    scores: Scores | None = None,
    warnings: tuple[str, ...] = (),
    estimate: Estimate | None = None,
) -> Model:
    """The model of `system`, which is in the scaling of `records`; it is put in modal form if it is not.

    Error bars, a band and a bound come with the `estimate` of the default method. Other methods get none, and every
    pole pair below half the sample rate is listed as a mode.
    """
    data = records.dataset(None)
    samples = data.excerpt().cut(records.scaling)
    system = system if is_modal(system.A) else system.modal()
    pairs = blocks_of(system.A).paired == 1
    kinds, covariances = Kinds(pairs, pairs & False, pairs & False), None
    known: dict[str, Any] = {}
    if estimate is not None:
        kinds, covariances = estimate.kinds, estimate.covariances
        known = {
            "band": estimate.band.hertz(records.dt),
            "bound": estimate.bound(records.dt),
            "friction": estimate.friction,
        }
        warnings += () if estimate.refusal is None else (estimate.refusal.detail,)
    scores = scores or Scores.of(system, records.samples)
    diagnostics = Diagnostics(
        method,
        tuple(scores.fit.tolist()) if records.inputs else None,
        tuple(scores.prediction.tolist()),
        scores.whiteness,
        scores.held_out,
        sum(stop - start for start, stop in data.spans) - (abs(records.delay) + records.added) * len(data.spans),
        records.notes + _warnings(system, records, samples, scores) + warnings,
        dict(details or {}),
    )
    # A pair that dies within a sample has a natural frequency beyond half the rate, where no record shows a mode.
    kinds = kinds._replace(modes=kinds.modes & (abs(logarithm(blocks_of(system.A).poles)) < np.pi))
    ids = (np.cumsum(kinds.modes) * kinds.modes).tolist()
    fields = model_fields(system, records.scaling, records.dt, kinds, ids, covariances) | known
    return Model(
        **fields,
        dt=records.dt,
        delay=records.delay,
        inputs=records.inputs,
        outputs=records.outputs,
        diagnostics=diagnostics,
    )


def _warnings(system: System, records: Records, samples: Segments, scores: Scores) -> tuple[str, ...]:
    found, u = [], samples.u
    for name, channel in zip(records.inputs + records.outputs, max(samples.parts(), key=len).T, strict=True):
        if name in records.outputs and wraps(channel):
            found.append(f"{name} seems to wrap around, as an angle does; unwrap it first, with numpy.unwrap")
    for channel, name in enumerate(records.inputs):
        if (period := logging_period(samples, channel)) > 1:
            found.append(
                f"{name} changes only every {period} rows, and the outputs answer each change before it shows; unless a"
                f" controller sets it, it is logged too slowly, so log it with every row, or keep one row in {period}"
            )
    named = bool(found)
    if (radius := spectral_radius(system.A)) > 1:
        found.append(
            f"the model is unstable (pole size {radius:.5f}): either the plant is, and was measured in a closed loop,"
            " or the order is too high for these samples"
        )
    if records.inputs:
        if sine := lone_sine(samples):
            name, hertz = records.inputs[sine[0]], sine[1] / (2 * np.pi * records.dt)
            found.append(
                f"{name} is one sine, at {hertz:.3g} Hz, which identifies nothing: so few frequencies fix no pole or"
                " mode; test again with noise or a sweep"
            )
        elif fault := measure_excitation(u, len(u), None).fault:
            found.append(f"{fault}; the model may lack modes, so drive each input with its own broadband signal")
        # An integrator's simulation wanders off with the least disturbance, however good the model.
        poles = Plant.of(system).poles
        if (
            scores.fit.mean() < _POOR_FIT
            and radius <= 1
            and not (named or (scores.prediction.mean() > 99 and integrators(poles, len(samples)).any()))
        ):
            cause = (
                "the outputs are predictable from their own past, so forces that were not measured may drive them"
                if scores.prediction.mean() > _POOR_FIT
                else "the outputs may be mostly noise, or the inputs may not be the ones that drive them"
            )
            if scores.whiteness < 0.7:
                cause += ", or the plant may be nonlinear, changing, or of a higher order"
            worst = records.outputs[int(scores.fit.argmin())]
            found.append(
                f"poor fit: a simulation explains {max(scores.fit.mean(), 0):.0f} % (least of {worst}); {cause}"
            )
    return tuple(found)
