"""The live GIF: how it is seeded, and how fast its parameters may move."""

import numpy as np

from streamid.analysis.system import System
from streamid.arrays import Array
from streamid.engine.basis import Basis, Estimate
from streamid.estimators.gif import Gif, Variances
from streamid.model.modal import blocks_of, logarithm

# Variances per sample, on channels of unit variance. One setting serves a steady rig and a drifting one: frequencies
# may move (relative to themselves) much faster than damping, which is the harder to measure.
_ANGLE_DRIFT, _DECAY_DRIFT, _GAIN_DRIFT = 5e-10, 1e-13, 1e-11


class Tracker:
    """A GIF that works in the states of a basis."""

    def __init__(self, seed: Estimate) -> None:
        self.basis: Basis = seed.basis
        system = seed.system
        # Wide, since the filter then runs over the very samples that the seed was fitted to.
        initial = _relative(system, angle=0.0, decay=0.2, gain=0.02)
        self._gif = Gif(system, seed.basis.ties, initial)
        angles = _per_state(system, 0.0, _ANGLE_DRIFT * np.angle(blocks_of(system.A).poles) ** 2)
        decays = _per_state(system, _DECAY_DRIFT, 0.0)
        self._gif.set_drift(Variances(angles + decays, *[_GAIN_DRIFT] * 4), _relative(system, 0.01, 0.5, 0.1))
        self._inputs, self._broken = system.B.shape[1], False

    def run(self, rows: Array, *, learn: bool = True) -> Array:
        """Filter aligned rows in the user's units; return each one's normalised error power."""
        z = self.basis.scaling.apply(rows)
        _, power = self._gif.run(z[:, : self._inputs], z[:, self._inputs :], learn=learn)
        self._broken |= bool(len(power)) and power[-1] == np.inf
        return power

    def follow(self, okid: Estimate) -> None:
        """Take the noise model, and which poles are modes, from an estimate in the same basis."""
        self.basis = okid.basis
        self._gif.set_noise(okid.system.K, okid.system.S)

    def forget_states(self) -> None:
        """The next row does not follow from the last."""
        self._gif.forget_states()

    def estimate(self) -> Estimate | None:
        """The present estimate; None if the filter has broken down."""
        if self._broken or not self._gif.sound():
            return None
        return Estimate(self.basis, self._gif.system(), self._gif.pole_covariances())

    def trace(self) -> float:
        """The trace of P over the parameters."""
        return self._gif.trace()


def _per_state(system: System, decay: Array | float, angle: Array | float) -> Array:
    """Figures per block as one for each pole parameter."""
    blocks, values = blocks_of(system.A), np.empty(len(system.A))
    values[blocks.last] = angle
    values[blocks.first] = decay
    return values


def _relative(system: System, angle: float, decay: float, gain: float) -> Variances:
    """Variances for these relative deviations. A pole may move by `decay` times its bandwidth in either direction."""
    blocks = blocks_of(system.A)
    width = (decay * np.maximum(abs(1 - abs(blocks.poles)), 1e-5)) ** 2
    drive = np.add.reduceat(np.sum(system.B**2, axis=1), blocks.first)
    poles = _per_state(system, width, width + (angle * logarithm(blocks.poles).imag) ** 2)
    return Variances(poles, gain**2 * _per_state(system, drive, drive)[:, None], gain**2, gain**2, gain**2)
