"""The band that a rig is excited in: finding it, and thinning the samples to it."""

import numpy as np
from scipy import ndimage, signal

from streamid.arrays import Mask
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.welch import LOBE, Band, Spectrum

_STRONG = 0.01  # of an input's typical density: 20 dB down
_COHERENT, _RESPONDING = 0.6, 0.3  # coherences
_LEFT_OUT = 0.003  # share of an output's response that may lie above the band
_PROMINENT = 5.0  # times the density around it, for a peak of an ambient spectrum
_FILLED = 0.5 * np.pi  # the highest angle that the band may reach once the samples are thinned
_LEAST_ROWS = 300  # that thinning must leave
_KAISER = 5.0  # side lobes 55 dB down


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


def thinned(samples: Segments, stride: int) -> Segments:
    """Every `stride`-th row, after one filter on all channels that keeps the response, and white noise white."""
    if stride == 1:
        return samples
    taps = signal.firwin(6 * stride + 1, 1.1 / stride, window=("kaiser", _KAISER))[:, None]
    long = [part for part in samples.parts() if len(part) >= len(taps) + 4 * stride]
    if not long:
        raise np.linalg.LinAlgError("no stretch is as long as the filter")
    return Segments.join([signal.fftconvolve(part, taps, "valid", axes=0)[::stride] for part in long], samples.inputs)
