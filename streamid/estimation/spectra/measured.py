"""Frequency responses and output spectra measured from samples, and the spectrum of a model's noise."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array, ComplexArray
from streamid.estimation.segments import Segments
from streamid.estimation.system import System

_LONGEST_WINDOW = 16384
_FEWEST_WINDOWS = 4  # end to end; with their overlap that makes thirteen averages


class Measured(NamedTuple):
    """Welch's estimates. Frequencies are in cycles per sample, and densities are one-sided, per cycle per sample."""

    frequencies: Array
    response: ComplexArray  # frequencies x outputs x inputs: H1, for all inputs jointly
    density: Array  # frequencies x outputs
    window: int


def measure(samples: Segments) -> Measured:
    """Averages over windows that never span a gap: Hann ones that overlap by three quarters, or whole impacts."""
    inputs, parts = samples.inputs, samples.parts()
    lengths = np.sort(np.diff(samples.bounds))
    if 0 < inputs <= len(parts) and all(_is_one_blow(part[:, :inputs]) for part in parts):
        size = int(lengths[-1])  # at rest at both ends, and a taper would remove the blow itself
        windows: Iterable[Array] = ((part - np.median(part, axis=0)) / np.sqrt(size) for part in parts)
    else:
        typical = lengths[np.searchsorted(np.cumsum(lengths), len(samples) / 2)]
        size = int(min(max(len(samples) // max(_FEWEST_WINDOWS, 2 * inputs), 8), typical, _LONGEST_WINDOW))
        windows = (window for part in parts for window in _tapered(part, size))
    frequencies = np.fft.rfftfreq(size)[1:]
    cross = np.zeros((len(frequencies), samples.z.shape[1], inputs), complex)
    power, count = np.zeros(cross.shape[:2]), 0
    for window in windows:
        spectrum = np.fft.rfft(window, size, axis=0)[1:]
        cross += spectrum[:, :, None] * spectrum[:, None, :inputs].conj()
        power += abs(spectrum) ** 2
        count += 1
    response = cross[:, inputs:] @ np.linalg.pinv(cross[:, :inputs], 1e-10) if inputs else cross
    return Measured(frequencies, response, 2 * power[:, inputs:] / count, size)


def measure_in_loop(samples: Segments) -> Measured:
    """The plant's response under feedback, from segments whose inputs are the dither and whose outputs are u and y.

    H1 would tend to the inverse of the controller. The dither owes nothing to the noise, so the loop's responses from
    it to y and to u have no such bias, and their ratio is the plant.
    """
    loop, inputs = measure(samples), samples.inputs
    response = loop.response[:, inputs:] @ np.linalg.pinv(loop.response[:, :inputs], 1e-10)
    return loop._replace(response=response, density=loop.density[:, inputs:])


def noise_density(system: System, frequencies: Array) -> Array:
    """Frequencies x outputs: the one-sided spectral density of what the inputs do not explain."""
    identity, circle = np.eye(len(system.A)), np.exp(2j * np.pi * frequencies)
    colour = np.array([system.C @ np.linalg.solve(z * identity - system.A, system.K) for z in circle])
    colour += np.eye(len(system.C))
    return np.asarray(2 * np.sum((colour @ system.S) * colour.conj(), axis=2).real)


def _tapered(part: Array, size: int) -> Iterator[Array]:
    taper = np.sin(np.pi * np.arange(size) / size)[:, None] ** 2
    centred = (part - part.mean(axis=0)) / np.linalg.norm(taper)
    return (centred[start : start + size] * taper for start in range(0, len(part) - size + 1, size // 4))


def _is_one_blow(u: Array) -> bool:
    """Whether nine tenths of the inputs' energy comes within a twentieth of the samples."""
    energy = np.append(0, np.cumsum(np.sum((u - np.median(u, axis=0)) ** 2, axis=1)))
    span = len(u) // 20 + 1
    return bool((energy[span:] - energy[:-span]).max() > 0.9 * energy[-1])
