"""Whether an input is a single sine, which shows the response at one frequency and so fixes no model."""

import numpy as np
from scipy import optimize

from streamid.arrays import Array
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.welch import spectrum

_MOSTLY = 0.9  # of an input's power; the fundamental of a square wave or a step has 0.81 to 0.87
_ROUNDING = 1e-8  # of the same
_STRETCHES = 8  # the longest, in each of which it must be the same sine
_COHERENT, _BROAD = 0.5, 0.1  # a coherence well beyond chance, and the share of the spectrum that must reach it


def lone_sine(samples: Segments) -> tuple[int, float] | None:
    """The place and the radians per sample of an input that is one sine, with a rest that no output follows.

    That rest is its sensor's noise. To a fit it looks like a broadband test of a plant that ignores it.
    """
    parts = sorted(samples.parts(), key=len)[-_STRETCHES:]
    for channel in range(samples.inputs):
        angle = _strongest(parts[-1][:, channel])
        rest = Segments.join([_without(angle, part) for part in parts], samples.inputs)
        share = rest.u[:, channel].var() / (np.concatenate(parts)[:, channel].var() + 1e-300)
        if share > 1 - _MOSTLY or angle * len(parts[-1]) < 2 * np.pi:
            continue
        own = Segments(rest.z[:, [channel, *range(samples.inputs, rest.z.shape[1])]], rest.bounds, 1)
        if share < _ROUNDING or np.mean(spectrum(own).coherence > _COHERENT, axis=0).max() < _BROAD:
            return channel, angle
    return None


def _strongest(u: Array) -> float:
    """The angle of the largest line, refined unless it is plainly too weak to be most of `u`."""
    line, power = np.pi / len(u), abs(np.fft.rfft(u - u.mean(), 2 * len(u))) ** 2
    peak = line * float(np.argmax(power))
    if power.max() < 0.1 * power.sum():
        return peak
    found = optimize.minimize_scalar(
        lambda lines: _without(peak + lines * line, u).var(), bounds=(-1, 1), options={"xatol": 1e-7}
    )
    return float(abs(peak + found.x * line))


def _without(angle: float, z: Array) -> Array:
    phases = angle * np.arange(len(z))
    waves = np.c_[np.ones(len(z)), np.cos(phases), np.sin(phases)]
    return np.asarray(z - waves @ np.linalg.lstsq(waves.T @ waves, waves.T @ z, rcond=1e-12)[0])
