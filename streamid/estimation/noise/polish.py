"""Levenberg-Marquardt steps on the prediction error, which take a realisation to the statistical limit."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from streamid.arrays import Array
from streamid.estimation.noise.sensitivity import Change, NormalEquations, normal_equations
from streamid.estimation.predictor import Fit, Predictor, evaluate, largest_radius
from streamid.estimation.segments import Segments

_FIRST_DAMPING = 1e-7
_TRIALS = 7


def polish(fit: Fit, samples: Segments, steps: int, *, rival: float = np.inf, settled: float = 1.0) -> Fit:
    """Improve `fit` by at most `steps` steps; it never gets worse.

    Gives up once the cost is not heading below `rival`, and stops when a step gains less than `settled`. In units of
    the cost, one standard deviation of one parameter is 1.
    """
    damping, radius = _FIRST_DAMPING, largest_radius(samples)
    for taken in range(steps):
        if not np.isfinite(fit.cost):
            break
        equations = _held_inside(normal_equations(fit, samples), radius)
        for _ in range(_TRIALS):
            step = linalg.lapack.dpotrs(equations.factor(damping), equations.gradient, lower=True)[0]
            promised = float(step @ equations.gradient)
            trial = evaluate(_moved(fit.predictor, equations.unpack(step), radius), samples, fit.S)
            if trial.cost < fit.cost or promised < settled:
                break
            damping *= 12
        gained = fit.cost - trial.cost
        if gained > 0:
            fit = trial
        hopeless = fit.cost - min(steps - taken - 1, 5) * promised > rival
        if max(gained, 0.2 * promised) < settled or gained <= 0 or hopeless:
            break
        if gained > 0.5 * promised:
            damping = max(damping / 12, 1e-13)
    return fit


def _moved(predictor: Predictor, change: Change, radius: float) -> Predictor:
    blocks = predictor.blocks
    poles = blocks.poles + change.poles[blocks.first] - 1j * change.poles[blocks.last] * blocks.paired
    poles *= np.minimum(1, radius / np.maximum(abs(poles), 1e-150))
    arrays = (predictor.G + change.G, predictor.C + change.C, predictor.D + change.D, predictor.bias + change.bias)
    return Predictor(blocks._replace(poles=poles), *arrays).balanced()


def _held_inside(equations: NormalEquations, radius: float) -> NormalEquations:
    """The equations with no radial freedom for a pole that lies on the limit and is pulled outwards."""
    blocks, matrix = equations.predictor.blocks, equations.matrix
    for block in np.flatnonzero(abs(blocks.poles) >= radius * (1 - 1e-12)):
        states, pole = blocks.states(block), blocks.poles[block]
        outwards: Array = np.array([pole.real, -pole.imag])[: states.stop - states.start]
        if outwards @ equations.gradient[states] > 0:
            matrix = matrix.copy()
            matrix[states, states] += 1e3 * np.trace(matrix[states, states]) * np.outer(outwards, outwards)
    return replace(equations, matrix=matrix)
