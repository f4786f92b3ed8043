"""The poles of OKID realisations of rising order, and which of them stay put."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array, ComplexArray
from streamid.estimation.modes import assurance
from streamid.estimation.noise.order import longest_horizon
from streamid.estimation.okid import ROWS_PER_REGRESSOR, ObserverRegression, Realiser
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.band import stride_for, thinned

# The usual tolerances of modal analysis, from one order to the next.
FREQUENCY_TOLERANCE = 0.01
DAMPING_TOLERANCE = 0.1
LEAST_ASSURANCE = 0.98
MOST_DAMPING = 0.2  # a broader pole makes no peak
_MOST_ROWS = 40
_BINS = 256  # of the inputs' spectrum
_LEAST_EVIDENCE = 10.0  # a pole of steady noise stays under 1, and bursts lift it some times higher


class Pole(NamedTuple):
    order: int
    frequency: float
    kind: str  # "stable", "frequency" if only that stays put, or "new"


class _Peak(NamedTuple):
    frequency: float
    damping: float
    shape: ComplexArray


def stabilisation(samples: Segments, dt: float, order: int, band: Sequence[float] | None = None) -> list[Pole]:
    """The poles in `band` that the samples support, at even orders up to about twice `order`.

    There are none if the samples are too few.
    """
    low, high = band or (0.0, 0.5 / dt)
    poles: list[Pole] = []
    with suppress(np.linalg.LinAlgError):  # the orders so far still make a diagram
        # At the record's own rate, the lags may span too little of a slow mode to show it.
        stride = stride_for(2 * np.pi * high * dt, len(samples))
        samples, dt = thinned(samples, stride), stride * dt
        channels, outputs = samples.z.shape[1], samples.y.shape[1]
        highest = max(2 * order, order + 20)
        horizon = min(
            max(longest_horizon(channels), highest // outputs + 2),
            len(samples) // (ROWS_PER_REGRESSOR * channels),
            int(np.diff(samples.bounds).max()) // 2,
        )
        if horizon < 2:
            return []
        step = 2 * -(-highest // (2 * _MOST_ROWS))
        realiser = Realiser.of(ObserverRegression.of(samples, horizon), horizon, highest)
        forcing = _input_spectrum(samples.u)
        previous: list[_Peak] = []
        for size in range(step, realiser.highest_order + 1, step):
            peaks = _peaks(realiser, size, forcing, len(samples), dt)
            peaks = [peak for peak in peaks if low <= peak.frequency <= high]
            poles += [Pole(size, peak.frequency, _kind(peak, previous)) for peak in peaks]
            previous = peaks
    return poles


def _input_spectrum(u: Array) -> ComplexArray:
    """Bins x inputs x inputs, from 0 to half the rate; white inputs have their covariance in each bin."""
    lines = np.fft.rfft(u - u.mean(axis=0), max(len(u), 2 * _BINS), axis=0) / np.sqrt(len(u))
    edges = np.linspace(0, len(lines), _BINS + 1).astype(int)
    return np.array([part.T @ part.conj() / len(part) for part in np.split(lines, edges[1:-1])])


def _peaks(realiser: Realiser, order: int, forcing: ComplexArray, rows: int, dt: float) -> list[_Peak]:
    """A pole's evidence is the error power that it explains over all rows, for each coefficient of the regression.

    Every order is realised from the same regression, so a pole that only fits its noise would make a column too.
    """
    F, G, C, D = realiser.matrices(order)
    B, K = np.hsplit(G, [realiser.inputs])
    poles, basis = np.linalg.eig(F + K @ C)
    shapes, driven, stirred = C @ basis, np.linalg.solve(basis, B + K @ D), np.linalg.solve(basis, K)
    root, peaks = np.linalg.cholesky(realiser.S), []
    for k in np.flatnonzero(poles.imag > 0):
        rate = np.log(poles[k])
        if abs(rate.real) > MOST_DAMPING * abs(rate):
            continue
        others = np.arange(order) != k
        colour = np.eye(len(C)) + shapes[:, others] / (np.exp(1j * rate.imag) - poles[others]) @ stirred[others]
        seen = np.sum(abs(np.linalg.solve(colour @ root, shapes[:, k])) ** 2)
        density = forcing[min(int(rate.imag / np.pi * _BINS), _BINS - 1)]
        drive = (driven[k] @ density @ driven[k].conj() + stirred[k] @ realiser.S @ stirred[k].conj()).real
        evidence = rows * seen * drive / max(abs(rate.real), 1 / rows) / realiser.regressors
        if evidence > _LEAST_EVIDENCE:
            peaks.append(_Peak(abs(rate) / (2 * np.pi * dt), -rate.real / abs(rate), shapes[:, k]))
    return peaks


def _kind(peak: _Peak, previous: list[_Peak]) -> str:
    near = [other for other in previous if abs(other.frequency / peak.frequency - 1) < FREQUENCY_TOLERANCE]
    for other in near:
        alike = assurance(peak.shape[:, None], other.shape[:, None]).item() > LEAST_ASSURANCE
        if alike and abs(other.damping - peak.damping) < DAMPING_TOLERANCE * abs(peak.damping):
            return "stable"
    return "frequency" if near else "new"
