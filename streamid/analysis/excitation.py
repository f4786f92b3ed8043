"""Whether the inputs can teach anything, and over which frequencies."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from streamid.arrays import Array

RECENT = 1024  # samples in which one sine can be told from a narrow band
LEAST_BAND = 0.04  # of the Nyquist frequency: a few spectral lines fill less
_LEAST_LEVEL = 0.03  # of the level at which the rig was learnt: 30 dB down
_LEAST_INDEPENDENCE = 1e-4  # smallest eigenvalue of the inputs' correlation matrix
_DYNAMIC_RANGE = 1e-5  # a frequency counts as filled within 50 dB of the strongest, which the taper's leakage is not
_LOBE = 4  # lines to either side over which the taper spreads one frequency
_RINGING = 512  # samples: the decay time of a sharp resonance
_BAND_EDGE = 0.03  # of the typical power density


class Excitation(NamedTuple):
    """`share` of the spectrum that the poorest input fills; `fault` says what is wanting, if anything."""

    share: float
    fault: str | None = None
    channel: int | None = None


def measure_excitation(u: Array, moving: int, usual: Array | None) -> Excitation:
    """Judge the latest inputs. Their level is taken over the last `moving` rows and compared with the `usual` one."""
    if not u.shape[1]:
        return Excitation(1.0)
    channels = np.ascontiguousarray(u.T)
    channels = channels - channels[:, -1:]
    level = channels[:, -moving:].std(axis=1)
    idle = level <= (0 if usual is None else _LEAST_LEVEL * usual)
    if idle.all():
        return Excitation(0.0, "the inputs are at rest")
    if idle.any():
        return Excitation(0.0, "one input is at rest", int(np.argmax(idle)))
    channels = (channels - channels.mean(axis=1, keepdims=True)) / channels.std(axis=1, keepdims=True)
    length = min(len(u), RECENT)
    power = power_density(channels.T, length)
    filled = np.mean(power > _DYNAMIC_RANGE * power[:, _LOBE:].max(axis=1, keepdims=True), axis=1)
    share = float(filled.min())
    if share < min(max(LEAST_BAND, 6 * _LOBE / length), 0.5):
        return Excitation(share, "an input holds only a few frequencies", int(filled.argmin()))
    if np.linalg.eigvalsh(channels @ channels.T / len(u))[0] < _LEAST_INDEPENDENCE:
        return Excitation(0.0, "the inputs move together, so their effects cannot be told apart")
    return Excitation(share)


def excited_band(u: Array) -> float:
    """The share of the Nyquist frequency up to which some input has useful power."""
    if not u.shape[1]:
        return 1.0
    density = power_density(u, min(256, len(u) // 2))
    # The ninth strongest line: a sine on top of the excitation takes up to eight.
    typical = np.sort(density, axis=1)[:, -min(9, density.shape[1])]
    useful = (density >= _BAND_EDGE * typical[:, None]).any(axis=0)
    return float(np.flatnonzero(useful)[-1] / (density.shape[1] - 1))


def weakest_drive(u: Array, band: float) -> float:
    """The least energy that the inputs give a sharp resonance within their band, whichever way it couples to them.

    It is the number of samples for white inputs of unit variance. Feedback cuts a notch at each mode that it damps.
    """
    size = fft.next_fast_len(max(len(u), 4 * _RINGING) + 4 * _RINGING, real=True)
    lines = fft.rfft(u - u.mean(axis=0), size, axis=0)
    products = fft.irfft(lines[:, :, None] * lines[:, None].conj(), size, axis=0)
    lags = np.fft.fftfreq(8 * _RINGING, 1 / (8 * _RINGING)).astype(int)
    weighted = products[lags] * np.exp(-abs(lags) / _RINGING)[:, None, None]
    energy = np.linalg.eigvalsh(fft.rfft(weighted, axis=0)[2 : max(int(band * 4 * _RINGING), 4) : 2])[:, 0]
    inside = np.flatnonzero(energy >= 0.3 * np.median(energy))  # a band's own edges are no notch
    return float(max(energy[inside[0] : inside[-1] + 1].min(), 1e-300)) if len(inside) else 1e-300


def novelty(u: Array, latest: int, lags: int = 12) -> float:
    """The largest surprise in the `latest` rows, in standard deviations, to an autoregression on the rows before."""
    surprises = []
    for channel in (u - u.mean(axis=0)).T:
        rows = np.lib.stride_tricks.sliding_window_view(channel, lags + 1)
        errors = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:-latest, :-1], rows[:-latest, -1], rcond=None)[0]
        surprises.append(abs(errors[-latest:]).max() / (errors[:-latest].std() + 1e-300))
    return float(max(surprises))


def is_flat(u: Array) -> bool:
    """Whether each input's spectrum is level across its band, with no peak and no notch."""
    density = power_density(u, min(128, len(u) // 2))[:, 2:-1]
    slack = np.exp(0.25 + 4.5 * np.sqrt(64 / len(u)))  # the estimate's own scatter
    for spectrum in density:
        level = np.sum(spectrum**2) / np.sum(spectrum)
        strong = np.flatnonzero(spectrum > level / np.sqrt(slack))
        band = spectrum[strong[0] : strong[-1] + 1] if len(strong) else strong
        if len(band) < 10 or band.max() > slack * np.median(band) or band.min() < np.median(band) / slack:
            return False
    return True


def power_density(u: Array, length: int) -> Array:
    """Inputs x frequencies: Welch's estimate of the power density, from pieces of this length."""
    if length == len(u):
        return np.asarray(abs(np.fft.rfft((u.T - u.T.mean(axis=1, keepdims=True)) * _taper(length))) ** 2)
    pieces = np.lib.stride_tricks.sliding_window_view(u - u.mean(axis=0), length, axis=0)[:: length // 2]
    return np.asarray(np.mean(abs(np.fft.rfft(pieces * _taper(length))) ** 2, axis=0))


@lru_cache(maxsize=16)
def _taper(length: int) -> Array:
    """Blackman-Harris: its side lobes are 92 dB down."""
    turns = np.outer(np.arange(4), 2 * np.pi * (np.arange(length) + 0.5) / length)
    return np.asarray(np.array([0.35875, -0.48829, 0.14128, -0.01168]) @ np.cos(turns))
