"""Which poles of a prediction-error model are modes, tones or drifts."""

import numpy as np
from scipy import special

from streamid.arrays import Indices
from streamid.estimation.modes import BROAD, Kinds, driven_modes, once_each, pole_quality
from streamid.estimation.noise.error_bars import ErrorBars
from streamid.model.modal import logarithm

_CHANCE = 1e-5  # that a pole which only models noise passes for driven
_TONE_DECAY = 8.0  # a line that decays by less than e to this power over the samples cannot be told from a steady one
_PLACED = 0.05  # the relative standard deviation of a frequency that still names a peak
_LEAST_CYCLES, _LEAST_DEVIANCE = 30, 150.0  # of a peak in random motion; by trial on bursts that hold no mode
_PINNED = 0.98  # the quality that no chance peak reaches
_AVERAGES = 4


def classify(bars: ErrorBars, samples: int) -> Kinds:
    """Tell the structure's poles from the others."""
    system, poles, pairs = bars.system, bars.blocks.poles, bars.blocks.paired == 1
    rates, deviations = logarithm(poles), np.sqrt(abs(np.einsum("bii->ib", bars.pole_covariances)))
    lasting = abs(rates.real) * samples < _TONE_DECAY
    slow = (abs(rates) * samples < 5 * _TONE_DECAY) & (~pairs | (rates.imag * samples < 4 * np.pi))
    steady = pairs & lasting & ~slow & (abs(rates.real) < 2e-3 * rates.imag)
    if inputs := system.B.shape[1]:
        driven = bars.drive_statistics() > special.chdtri(2 * inputs, _CHANCE)
        modes = driven_modes(system, bars.pole_covariances, driven, samples) & ~slow
        return Kinds(modes, steady & ~driven & ~modes, slow & ~driven)
    # Random forcing makes a mode's amplitude wander; a tone's stays put, so its damping is zero within its error.
    steady &= -rates.real < np.minimum(2 * deviations[0] + 1 / samples, 1e-3 * rates.imag)
    light = pairs & ~slow & ~steady & (-rates.real < BROAD * abs(rates))
    peaks = np.array([is_light and _peaks(bars, np.array([block])) for block, is_light in enumerate(light)], bool)
    placed = peaks & (deviations[1] < _PLACED * rates.imag)
    return Kinds(once_each(system, light, placed, lambda members: _peaks(bars, members)), steady, slow)


def _peaks(bars: ErrorBars, members: Indices) -> bool:
    """Whether these blocks make a peak with half-power points, and one that chance would not.

    Any short stretch of random motion has peaks. So a peak counts only for the rows in which its blocks move, and is no
    sharper than a few averages of those resolve. Its height is over what the blocks add an octave away, where they may
    carry a slope of the spectrum.
    """
    system, poles = bars.system, bars.blocks.poles[members]
    angle = float(np.angle(poles[abs(poles).argmax()]))
    own = np.repeat(np.isin(np.arange(len(bars.blocks.poles)), members), 1 + bars.blocks.paired)
    energy, rows = bars.activity[0][members].sum(), bars.activity[1][members].min()
    decay, K = abs(logarithm(bars.blocks.poles[members]).real).min(), system.K
    pinned = (pole_quality(bars.blocks.poles, bars.pole_covariances)[members] > _PINNED).all()
    if pinned:  # a free decay owes nothing to the innovations, and is judged as if they had raised it
        driven = np.trace(K[own] @ system.S @ K[own].T) / (2 * decay + 1 / rows) + 1e-300
        K = K * np.where(own, np.sqrt(max(energy / driven, 1)), 1)[:, None]
    blurred = system._replace(A=system.A * np.exp(-_AVERAGES / rows))
    seen, direct = blurred.seen(np.minimum(angle * np.array([1, 0.5, 2]), np.pi)), np.eye(len(system.C))
    whole, rest = (np.linalg.slogdet(direct + seen[..., states] @ K[states])[1] for states in (own | True, ~own))
    peak, below, above = whole - rest
    amplitude = np.exp(peak - max(below, above * (2 * angle < np.pi), 0))
    lasting = rows * angle > 2 * np.pi * _LEAST_CYCLES and rows * decay * (amplitude - 1) ** 2 > _LEAST_DEVIANCE
    return bool(amplitude**2 > 2 and (pinned or lasting))
