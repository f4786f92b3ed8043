"""The radius about a model's response that holds the true one.

A certificate needs it to hold at all frequencies at once. So it also allows for the detail that the long regression is
too short to resolve, which is where a controller is most easily wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from streamid.arrays import Array
from streamid.estimation.gate import limits
from streamid.estimation.gate.reference import Comparison
from streamid.estimation.spectra.periodogram import PEAK_LINES, Periodogram
from streamid.estimation.spectra.welch import interpolated

_MOST_PEAKS = 4
_WIDTHS, _AROUND = (PEAK_LINES, PEAK_LINES**2), 80  # lines of a peak, and those that it is held against
_FLANKS = PEAK_LINES * np.array([-9, -3, -1, 0, 1, 3, 9])  # lines from a peak
_NOTCH = 2 * PEAK_LINES  # lines to each side


class ErrorPeaks(NamedTuple):
    """Sharp peaks in a model's prediction errors, each of which may be a mode that the model lacks."""

    angles: Array
    power: Array  # of a whole peak, over the noise's in one line
    line: float  # the angle that the samples resolve

    @classmethod
    def of(cls, errors: Array, highest: float) -> "ErrorPeaks":
        """The strongest ones up to the `highest` angle."""
        angles, power = Periodogram.of(errors)
        excess = np.max([_excess(power, lines) for lines in _WIDTHS], axis=(0, 1)) * (angles <= highest)
        peaks = np.flatnonzero((excess > 0) & (excess == ndimage.maximum_filter1d(excess, max(_WIDTHS))))
        peaks = peaks[np.argsort(-excess[peaks])[:_MOST_PEAKS]]
        return cls(angles[peaks], excess[peaks], float(angles[0]))

    @property
    def grid(self) -> Array:
        """Angles that resolve them."""
        return np.ravel(self.angles[:, None] + self.line * _FLANKS)

    def at(self, angles: Array) -> Array:
        """Their power, if each has all of it in any one of its lines, and the skirts of a resonance."""
        distances = np.maximum(abs(angles[:, None] - self.angles) / (PEAK_LINES * self.line), 1)
        return np.asarray(np.sum(self.power / distances**2, axis=1))


def bound_radius(found: Comparison, noise: Array, distorted: Array, peaks: ErrorPeaks) -> Array:
    """Angles x outputs x inputs. `noise` is the response's power that would make as much output as the noise does."""
    scatter = _without_notches(found.scatter, found.angles, _NOTCH * peaks.line)
    lacking = np.sqrt(peaks.at(found.angles)[:, None, None] * noise)
    return np.asarray(abs(found.deviation) + limits.BOUND_DEVIATIONS * (scatter + distorted + lacking))


def _excess(power: Array, lines: int) -> Array:
    """By how much so many lines exceed those around them, where an F test says that they do."""
    peak, wide = (size * ndimage.uniform_filter1d(power, size, mode="mirror") for size in (lines, lines + _AROUND))
    ratio = peak / lines / (np.maximum(wide - peak, 1e-12 * wide.max() + 1e-300) / _AROUND)
    ratio[:, :lines] = ratio[:, -lines:] = 1  # a mirrored peak would count twice
    least = special.fdtri(2 * lines, 2 * _AROUND, 1 - limits.FALSE_ERROR_PEAK / power.size)
    return np.asarray(lines * (ratio - 1) * (ratio > least))


def _without_notches(scatter: Array, angles: Array, width: float) -> Array:
    """The scatter dips at each zero of the noise model, more sharply than the samples can place that zero.

    A Kalman filter has its poles just there, and so has a law that is built on one.
    """
    columns = scatter.reshape(len(angles), -1)
    below, above = (interpolated(angles + side, angles, columns) for side in (-width, width))
    return np.asarray(np.maximum(scatter, np.minimum(below, above).reshape(scatter.shape)))
