"""The band that a rig is excited in: finding it, filtering to it, and carrying a model back to the stream's rate."""

import numpy as np
from scipy import fft, ndimage

from streamid.arrays import Array, ComplexArray, Mask
from streamid.estimation.gate import limits
from streamid.estimation.gate.criteria import resolving_grid
from streamid.estimation.scores import simulation_errors
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.periodogram import Periodogram, without_rise
from streamid.estimation.spectra.welch import LOBE, Band, Spectrum
from streamid.estimation.system import System
from streamid.kernels.recursion import accumulate
from streamid.model.modal import blocks_of, logarithm, modal_matrix
from streamid.model.riccati import solve_riccati

_STRONG = 0.01  # of an input's typical density: 20 dB down
_COHERENT, _RESPONDING = 0.6, 0.3  # coherences
_LEFT_OUT = 0.003  # share of an output's response that may lie above the band
_PROMINENT = 5.0  # times the density around it, for a peak of an ambient spectrum
_FILLED = 0.5 * np.pi  # the highest angle that the band may reach once the samples are thinned
_LEAST_ROWS = 300  # that thinning must leave
_ALL_EXCITED = 0.9 * np.pi
_DOMINANT = 0.25  # of the response's power at one frequency
_KAISER = 5.0  # side lobes 55 dB down
HIGHEST_CORNER = 1.0  # the filter is then all but a difference
_BEND = 25.0  # over the rows: the angle of four cycles in them
_DRIFT_PAYS = 0.7  # of the residual's power, that a high-pass may leave


def find_band(spectrum: Spectrum, rows: int, wanted: tuple[float, float] | None = None) -> Band:
    """Where the inputs are strong or the outputs clearly follow them; without inputs, up to the last peak."""
    angles = spectrum.angles
    excited = _excited(spectrum) if spectrum.inputs.size else _resonant(spectrum)
    first, last = np.flatnonzero(excited)[[0, -1]] if excited.any() else (0, len(angles) - 1)
    low = 0.0 if first < LOBE // 2 else float(angles[first])
    high = np.pi if last >= len(angles) - 2 else float(angles[last + 1])
    return Band(*(wanted or (low, high)), stride_for(max(high, wanted[1] if wanted else 0), rows))


def stride_for(highest: float, rows: int) -> int:
    """By how much samples may be thinned, if nothing above this angle matters."""
    return max(min(int(_FILLED / highest), rows // _LEAST_ROWS), 1)


def _excited(spectrum: Spectrum) -> Mask:
    angles = spectrum.angles
    strong = np.asarray((spectrum.inputs >= _STRONG * spectrum.typical).any(axis=1))
    broad = (spectrum.broadband(angles) >= _STRONG * spectrum.typical).any(axis=1)
    if broad.any():
        strong[np.flatnonzero(broad)[-1] + 1 :] = False  # such as hum on a force cell
    coherent = ndimage.median_filter(spectrum.coherence.max(axis=1), 3 * LOBE + 1, mode="mirror") > _COHERENT
    response = spectrum.outputs * np.gradient(angles)[:, None] * ((spectrum.coherence > _RESPONDING) | strong[:, None])
    above = np.cumsum(response[::-1], axis=0)[::-1]
    return np.asarray(strong | coherent | ((above > _LEFT_OUT * above[0]).any(axis=1) & np.maximum.accumulate(strong)))


def _resonant(spectrum: Spectrum) -> Mask:
    angles, density = spectrum.angles, spectrum.outputs
    around = ndimage.median_filter(density, (8 * LOBE + 1, 1), mode="mirror")
    peaks = angles[(density > _PROMINENT * around).any(axis=1)][LOBE // 2 :]
    floor = np.median(density[angles > np.pi / 16], axis=0)
    above = np.cumsum((np.maximum(density - 3 * floor, 0) * np.gradient(angles)[:, None])[::-1], axis=0)[::-1]
    broad = angles[(above > _LEFT_OUT * above[min(2 * LOBE, len(above) - 1)]).any(axis=1)]
    return np.asarray(angles <= 1.25 * max(peaks.max(initial=0), broad.max(initial=0)) * (len(peaks) > 0))


def thinned(samples: Segments, stride: int, only: Band | None = None) -> Segments:
    """Every `stride`-th row, after one filter on all channels, which leaves the response as it is.

    The filter leaves white noise white, unless it is to pass `only` a band.
    """
    if stride == 1 and only is None:
        return samples
    reach, high, low = 3 * stride, 1.1 * np.pi / stride, 0.0
    if only is not None:
        low, high = 0.85 * only.low, min(1.15 * only.high, np.pi)
        reach = max(min(int(30 / (low or high)), int(np.diff(samples.bounds).max()) // 10), reach)
    k = np.arange(-reach, reach + 1)
    taps = (high * np.sinc(high * k / np.pi) - low * np.sinc(low * k / np.pi)) * np.kaiser(len(k), _KAISER) / np.pi
    parts = []
    for part in samples.parts():
        if len(part) >= len(taps) + 4 * stride:
            size = fft.next_fast_len(len(part), real=True)
            filtered = fft.irfft(fft.rfft(part, size, axis=0) * fft.rfft(taps, size)[:, None], size, axis=0)
            parts.append(filtered[len(taps) - 1 : len(part) : stride])
    if not parts:
        raise np.linalg.LinAlgError("no stretch is as long as the filter")
    return Segments.join(parts, samples.inputs)


def high_passed(samples: Segments, corner: float) -> Segments:
    """The samples less their drift below this angle, and less the bend that a smooth drift leaves in that."""
    if not corner:
        return samples
    parts = samples.parts()
    for angle in (corner, min(corner, _BEND / len(samples))):
        parts = [np.diff(part, axis=0, prepend=part[: int(1 / angle)].mean(axis=0, keepdims=True)) for part in parts]
        for part in parts:
            accumulate(np.exp(-angle) * np.eye(part.shape[1]), part)
    return Segments.join(parts, samples.inputs)


def drift_corner(system: System, samples: Segments, slow: float) -> float:
    """The high-pass corner that best whitens a simulation's errors; 0 unless much of their power is drift under `slow`.

    A slow resonance is no drift: it may be a mode that the system lacks.
    """
    residuals = Segments(simulation_errors(system, samples), samples.bounds, 0)
    angles, power = Periodogram.of(residuals.z)
    drift = np.minimum(power, without_rise(power, limits.FALSE_PEAK)) @ (1 / (1 + (angles / slow) ** 2))
    if np.mean(np.log1p(-drift / (power.sum(axis=1) + 1e-300))) > np.log(_DRIFT_PAYS):
        return 0.0
    corners = np.geomspace(min(slow, HIGHEST_CORNER), HIGHEST_CORNER, 6)
    left = np.array([np.mean(np.log(high_passed(residuals, corner).z.var(axis=0) + 1e-300)) for corner in corners])
    return float(corners[np.argmax(left <= left.min() + 0.1)])  # the lowest that does nearly as well


def carried_back(
    system: System, stride: int, band: Band, spectrum: Spectrum, rows: int, *, feedthrough: bool
) -> System:
    """A modal system of thinned samples as one of the stream, which claims as little as it can beyond the evidence.

    Poles and shapes carry over, but an unstable pole that dominates the response nowhere in the band is reflected:
    fits of measured samples use such poles for small details. Thinned inputs are not held between samples, so `B`, `D`
    and the noise model are fitted to the response afresh. Left free, a fit can put gains of thousands outside the band,
    so this is the Bayesian estimate for the belief that the response there is no stronger than inside.
    """
    blocks, (outputs, inputs), order = blocks_of(system.A), system.D.shape, len(system.A)
    rates = logarithm(blocks.poles)
    if stride == 1 and (rates.real <= 0).all() and (band.high > _ALL_EXCITED or not inputs):
        return system
    # A negative real pole has no counterpart at another rate, and only shapes the edge of the thinned band.
    rates = np.where((blocks.paired == 1) | (stride == 1), rates, np.where(rates.imag > 0, -abs(rates), rates)) / stride
    angles = resolving_grid(np.exp(rates), rows, np.pi / stride)
    seen, count, inside = system.seen(stride * angles), len(angles), band.holds(angles)
    response, colour = seen @ system.B + system.D, seen @ system.K + np.eye(outputs)
    reflected = (rates.real > 0) & np.array(
        [not _dominates(seen, system.B, response, inside, blocks.states(k)) for k in range(len(rates))]
    )
    poles = np.exp(np.where(reflected, -rates.conj(), rates))
    carried = system._replace(A=modal_matrix(blocks._replace(poles=np.where(blocks.paired, poles, poles.real))))
    if stride == 1 and not reflected.any() and abs(poles).max() > 1:
        return system

    noise = stride * np.sum((colour @ system.S) * colour.conj(), axis=2).real
    beyond = np.geomspace(angles[-1], np.pi, 12)[1:] if stride > 1 else np.empty(0)
    widths = np.gradient(np.r_[angles, beyond])[:, None] / np.pi
    basis = np.concatenate([carried.seen(np.r_[angles, beyond]), np.tile(np.eye(outputs), (len(widths), 1, 1))], axis=2)
    free, found = np.r_[system.B.any(axis=1), np.full(outputs, feedthrough)], np.zeros((order + outputs, inputs))
    for channel, density in enumerate(spectrum.broadband(angles, filled=True).T):
        target, evidence = response[:, :, channel], rows * density[:, None] / noise
        usual = (widths[:count, 0] * density) @ abs(target) ** 2 / (widths[:count, 0] @ density)
        weights = np.pad(evidence, ((0, len(beyond)), (0, 0)))
        weights[np.r_[angles, beyond] > band.high] += (order / outputs + 1) / (usual + 1e-300)
        wanted = np.pad(target * evidence, ((0, len(beyond)), (0, 0))) / (weights + 1e-300)
        found[free, channel] = _fitted(basis[:, :, free], wanted[:, :, None], widths * weights)[:, 0]
    carried = carried._replace(B=found[:order], D=found[order:])
    if stride == 1 and not reflected.any():
        return carried
    undistorted = angles[:, None] < (np.pi if stride == 1 else 0.7 * np.pi / stride)  # by the thinning's filter
    spread = _fitted(basis[:count], colour, widths[:count] / noise * undistorted)
    return with_kalman_gain(carried, stride * spread @ system.S @ spread.T)


def _dominates(seen: ComplexArray, B: Array, response: ComplexArray, inside: Mask, states: slice) -> bool:
    own, whole = (np.sum(abs(each[inside]) ** 2, axis=(1, 2)) for each in (seen[:, :, states] @ B[states], response))
    return bool((own > _DOMINANT * whole).any())


def with_kalman_gain(system: System, covariance: Array) -> System:
    """The system with the stable observer for noises of this joint covariance, on its states and then its outputs."""
    A, C, order = system.A, system.C, len(system.A)
    covariance = (covariance + covariance.T) / 2
    Q, cross, R = covariance[:order, :order], covariance[:order, order:], covariance[order:, order:]
    try:
        P = solve_riccati(A.T, C.T, Q, R + 1e-9 * np.trace(R) * np.eye(len(R)), cross)
    except (np.linalg.LinAlgError, ValueError):
        return system  # the gate, or a warning, says if its observer is unstable
    S = R + C @ P @ C.T
    return system._replace(K=np.linalg.solve(S, (A @ P @ C.T + cross).T).T, S=(S + S.T) / 2)


def _fitted(basis: ComplexArray, target: ComplexArray, weights: Array) -> Array:
    """The real coefficients by which `basis` comes nearest to `target`; both are angles x outputs x columns."""
    left, right = ((np.sqrt(weights)[:, :, None] * each).reshape(weights.size, -1) for each in (basis, target))
    sizes = np.linalg.norm(left, axis=0) + 1e-300
    left = left / sizes
    found = np.linalg.lstsq(np.r_[left.real, left.imag], np.r_[right.real, right.imag], rcond=1e-12)[0]
    return np.asarray(found / sizes[:, None])
