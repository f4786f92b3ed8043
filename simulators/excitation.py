"""Random test inputs: white, band-limited or on/off."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamid.arrays import Array
from streamid.errors import ConfigError

Source = Callable[[int], Array]
"""Gives the next so many rows of input; the rows do not depend on how they are asked for."""

FILTER_ORDER = 4
DEFAULT_BAND = 0.25  # of the sample rate: the lower half of the spectrum
NARROWEST_BAND = 1e-4  # of the sample rate: below it the filter takes too long to settle to be of use


@dataclass(frozen=True)
class Excitation:
    """How the actuators are driven, each independently of the others.

    Parameters
    ----------
    kind : {"white", "band-limited", "on-off"}
        Gaussian noise; the same through a Butterworth low-pass; or random switching between 0 and twice `level`.
    level : float
        Standard deviation of each input, before the actuator's limit.
    band : float, optional
        Corner of the low-pass in Hz, for "band-limited". A quarter of the sample rate by default.
    hold : int
        Samples between chances to switch, for "on-off".
    """

    kind: str = "white"
    level: float = 1.0
    band: float | None = None
    hold: int = 1

    def __post_init__(self) -> None:
        if self.kind not in _SOURCES:
            raise ConfigError(f"excitation kind is {self.kind!r}; choose from {', '.join(_SOURCES)}")
        if not 0 <= self.level < math.inf:
            raise ConfigError(f"excitation level is {self.level}; give a standard deviation, 0 or more")
        if self.band is not None and not 0 < self.band < math.inf:
            raise ConfigError(f"excitation band is {self.band}; give a frequency in Hz, above 0")
        if self.hold < 1:
            raise ConfigError(f"excitation hold is {self.hold}; give a number of samples, 1 or more")

    def source(self, channels: int, dt: float, random: np.random.Generator) -> Source:
        """Start an endless signal of this kind."""
        unit = _SOURCES[self.kind](self, channels, dt, random)
        return lambda samples: self.level * unit(samples)


def _white(_: Excitation, channels: int, dt: float, random: np.random.Generator) -> Source:
    return lambda samples: random.standard_normal((samples, channels))


def _band_limited(excitation: Excitation, channels: int, dt: float, random: np.random.Generator) -> Source:
    from scipy import signal  # slow to import, and only this kind needs it

    band = DEFAULT_BAND if excitation.band is None else excitation.band * dt
    if not NARROWEST_BAND <= band < 0.5:
        raise ConfigError(
            f"excitation band is {band / dt:g} Hz; give at least {NARROWEST_BAND / dt:g} Hz "
            f"and less than half the sample rate, {0.5 / dt:g} Hz"
        )
    sections = signal.butter(FILTER_ORDER, band, fs=1.0, output="sos")
    _, response = signal.sosfreqz(sections, worN=round(100 / band))
    gain = math.sqrt(np.mean(np.abs(response) ** 2))
    memory = np.zeros((len(sections), 2, channels))

    def draw(samples: int) -> Array:
        filtered, memory[:] = signal.sosfilt(sections, random.standard_normal((samples, channels)), axis=0, zi=memory)
        return np.asarray(filtered / gain, dtype=np.float64)

    return draw


def _on_off(excitation: Excitation, channels: int, dt: float, random: np.random.Generator) -> Source:
    firing = np.zeros(channels, dtype=bool)
    drawn = 0

    def draw(samples: int) -> Array:
        nonlocal drawn
        may_switch = (drawn + np.arange(samples)) % excitation.hold == 0
        choices = np.vstack([firing, random.random((int(may_switch.sum()), channels)) < 0.5])
        firing[:] = choices[-1]
        drawn += samples
        return np.where(choices[np.cumsum(may_switch)], 2.0, 0.0)

    return draw


_SOURCES = {"white": _white, "band-limited": _band_limited, "on-off": _on_off}
