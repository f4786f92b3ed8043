"""A filter that keeps a law's command inside the band."""

from functools import reduce

import numpy as np

from streamid.control.loop import in_series
from streamid.model.forms import Matrices

_RIPPLE = 1.0  # dB in the pass band; the law is designed round the filter, so this costs little
_DECIBELS_PER_SECTION = 15.0  # by which the pass band reaches to 6 % of the stop band at 30 dB, and 15 % at 90


def no_filter(inputs: int) -> Matrices:
    """Passes each command as it is."""
    return np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((inputs, 0)), np.eye(inputs)


def band_filter(inputs: int, dt: float, low: tuple[float, float], high: tuple[float, float]) -> Matrices:
    """Elliptic filters on each input. `low` and `high` are each an edge in Hz, and the dB to take off beyond it."""
    sections = [
        section
        for (hertz, decibels), kind in ((low, "highpass"), (high, "lowpass"))
        if decibels
        for section in _sections(hertz * dt, decibels, kind)
    ]
    A, B, C, D = (np.kron(np.eye(inputs), matrix) for matrix in reduce(in_series, sections, no_filter(1)))
    return A, B, C, D


def _sections(cycles: float, decibels: float, kind: str) -> list[Matrices]:
    """Second-order sections, since one polynomial would lose the poles of a narrow filter to rounding."""
    from scipy import signal  # slow to load, and seldom needed

    zeros, poles, gain = signal.ellipap(2 * int(np.ceil(decibels / _DECIBELS_PER_SECTION)), _RIPPLE, decibels)
    # The prototype's pass band ends at 1, but it is the stop band that has to begin at the edge.
    omega = np.linspace(1, abs(zeros).min(), 200)
    stop = omega[np.argmax(abs(signal.freqs_zpk(zeros, poles, gain, omega)[1]) <= 10 ** (-decibels / 20))]
    edge = np.tan(np.pi * cycles)
    if kind == "lowpass":
        analogue = signal.lp2lp_zpk(zeros, poles, gain, edge / stop)
    else:
        analogue = signal.lp2hp_zpk(zeros, poles, gain, edge * stop)
    return [_rotation_form(*row) for row in signal.zpk2sos(*signal.bilinear_zpk(*analogue, fs=0.5))]


def _rotation_form(b0: float, b1: float, b2: float, _: float, a1: float, a2: float) -> Matrices:
    """A section with a pole pair, in modal form."""
    real = -a1 / 2
    imaginary = np.sqrt(a2 - real**2)
    first, second = b1 - b0 * a1, b2 - b0 * a2
    C = np.array([[(second + first * real) / imaginary, first]])
    scale = np.sqrt(np.linalg.norm(C))
    return np.array([[real, imaginary], [-imaginary, real]]), np.array([[0.0], [scale]]), C / scale, np.array([[b0]])
