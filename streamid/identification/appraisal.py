"""A fitted model made ready for use.

A fit leaves poles on the unit circle by chance: those of tones, of drifting offsets and of barely damped modes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from streamid.analysis.error_bars import ErrorBars
from streamid.analysis.excitation import excited_band
from streamid.analysis.modes import Kinds, classify
from streamid.analysis.predictor import Fit
from streamid.analysis.scores import simulation_errors
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.arrays import Array, ComplexArray
from streamid.identification.unexcited import quietened
from streamid.model.modal import blocks_of, logarithm, modal_matrix

_INSIDE = 1 - 1e-6
_SIGNIFICANT = 4.0  # standard deviations outside the circle from which a pole counts as really unstable
_LOCK_ON = 1 / 250  # per sample: how fast an observer picks up a tone or an offset; it costs that share in error power
_ALL_EXCITED = 0.95  # of the Nyquist frequency
_SHARP = 0.1  # damping ratio
_LATEST = 500  # rows that give a drifting offset's present value


@dataclass(frozen=True)
class Appraisal:
    """A modal system, what each of its blocks stands for, and how well the samples pin it down."""

    system: System
    kinds: Kinds
    covariances: Array  # of each pole's log radius and angle
    band: float  # excited share of the Nyquist frequency
    uncertainty: float  # expected relative error power of the open-loop response in that band


def appraise(
    fit: Fit, samples: Segments, *, may_drift: bool = True, drift_per_output: bool = False, quiet: bool = False
) -> Appraisal:
    """Cut tones and drifts off from the inputs, and leave no pole unstable without evidence.

    Several drifting offsets have no unique modal form; `drift_per_output` gives each output a state of its own.
    Without `may_drift`, the samples are too few to tell a drift from a slow mode. `quiet` shrinks the response
    where the inputs give no evidence.
    """
    bars, band = ErrorBars(fit, samples), excited_band(samples.u)
    system, blocks, covariances, kinds = bars.system, bars.blocks, bars.pole_covariances, classify(bars, len(samples))
    kinds = kinds._replace(drifts=kinds.drifts & may_drift)
    # Drift hides the response at the very lowest frequencies, where no mode is.
    lowest = min(4 * _LOCK_ON, np.angle(blocks.poles[kinds.modes]).min(initial=np.pi * band) / 3)
    uncertainty = bars.response_error(
        _reach(band, blocks.poles[~kinds.tones]), kinds.tones, lowest if kinds.drifts.any() else 1e-6
    )
    if quiet and band < _ALL_EXCITED:
        system = quietened(system, samples)
    size, disturbances = abs(blocks.poles), kinds.tones | kinds.drifts
    by_chance = (size > _INSIDE) & (np.log(size + 1e-300) < _SIGNIFICANT * np.sqrt(covariances[:, 0, 0]))
    if not (by_chance | disturbances).any():
        return Appraisal(system, kinds, covariances, band, uncertainty)

    drawn_in = np.where(by_chance | disturbances, np.minimum(_INSIDE / np.maximum(size, 1e-300), 1), 1)
    undriven, drifting = (np.repeat(mask, 1 + blocks.paired) for mask in (disturbances, kinds.drifts))
    altered = system._replace(
        A=modal_matrix(blocks._replace(poles=blocks.poles * drawn_in)), B=system.B * ~undriven[:, None]
    )
    if drifting.any() and not drifting.all():
        steady = altered.without(np.flatnonzero(drifting))
        steady = steady._replace(level=np.zeros(len(system.C)))
        altered = altered._replace(level=simulation_errors(steady, samples)[-_LATEST:].mean(axis=0))
        if drift_per_output:
            altered = _with_offset_states(
                steady._replace(level=altered.level), system.C[:, drifting] @ system.K[drifting]
            )
            kept, none = ~kinds.drifts, np.zeros(len(system.C), bool)
            kinds = Kinds(
                np.r_[none, kinds.modes[kept]], np.r_[none, kinds.tones[kept]], np.r_[~none, kinds.drifts[kept]]
            )
            covariances = np.concatenate([np.zeros((len(none), 2, 2)), covariances[kept]])
    return Appraisal(_with_riccati_gain(altered, kinds), kinds, covariances, band, uncertainty)


def _reach(band: float, poles: ComplexArray) -> float:
    """The band in which the response must be known.

    Inputs that reach under half the spectrum are often simply oversampled. But if resonances show above them,
    a controller would meet those too.
    """
    rates = logarithm(poles)
    sharp = rates.imag[abs(rates.real) < _SHARP * rates.imag]
    return band if band >= 0.5 else float(min(max(band, 1.1 * sharp.max(initial=0) / np.pi), 1))


def _with_offset_states(system: System, gain: Array) -> System:
    outputs = len(system.C)
    A, B = linalg.block_diag(_INSIDE * np.eye(outputs), system.A), np.pad(system.B, ((outputs, 0), (0, 0)))
    return system._replace(A=A, B=B, C=np.hstack([np.eye(outputs), system.C]), K=np.vstack([gain, system.K]))


def _with_riccati_gain(system: System, kinds: Kinds) -> System:
    """A stable observer for an altered plant, whatever the alteration, that locks on to its disturbances."""
    A, _, C, _, K, S, _ = system
    blocks = blocks_of(A)
    seen = np.add.reduceat(np.sum(C * np.linalg.solve(S, C), axis=0), blocks.first) + 1e-100
    extra = np.repeat((kinds.tones | kinds.drifts) * (1 + blocks.paired) * _LOCK_ON**2 / seen, 1 + blocks.paired)
    try:
        P = linalg.solve_discrete_are(A.T, C.T, _symmetric(K @ S @ K.T) + np.diag(extra), _symmetric(S), s=K @ S)
    except (np.linalg.LinAlgError, ValueError):
        return system  # the gate, or a warning, says if its observer is unstable
    widened = _symmetric(S + C @ P @ C.T)
    return system._replace(K=np.linalg.solve(widened, (A @ P @ C.T + K @ S).T).T, S=widened)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
