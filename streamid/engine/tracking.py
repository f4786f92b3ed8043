"""The live GIF: how it is seeded, and how fast its parameters may move."""

import numpy as np

from streamid.analysis.system import System
from streamid.arrays import Array
from streamid.engine.basis import Basis, Estimate
from streamid.estimators.gif import Gif, Variances
from streamid.model.modal import blocks_of, logarithm

_STEP = 0.004  # seconds; a faster rig drifts no faster for its more samples
# Variances per such step, on channels of unit variance. No one figure suits both a steady frequency and a drifting one,
# so each angle's variance, relative to its square, follows how fast that angle has been moving.
_ANGLE_DRIFT = (2e-11, 5e-9)
_DECAY_DRIFT, _GAIN_DRIFT = 1e-13, 1e-11
_MOST_OUTPUT_ENTRIES = 128  # of C; beyond that P would cost more than it tells, and OKID supplies the outputs' rows
_ADAPTATION = 0.3  # weight of the latest movement


class Tracker:
    """A GIF that works in the states of a basis."""

    def __init__(self, seed: Estimate, dt: float) -> None:
        self._step = min(dt / _STEP, 1.0)
        self.basis: Basis = seed.basis
        system = seed.system
        self._wide = system.C.size > _MOST_OUTPUT_ENTRIES
        # Wide, since the filter then runs over the very samples that the seed was fitted to.
        self.gif = Gif(
            system, seed.basis.ties, _relative(system, angle=0.0, decay=0.2, gain=0.02), fixed_outputs=self._wide
        )
        self._ceiling = _relative(system, angle=0.01, decay=0.5, gain=0.1)
        self._inputs = system.B.shape[1]
        self._errors: Array = np.zeros((0, len(system.C)))
        self._pace = np.full(len(seed.covariances), _ANGLE_DRIFT[0])
        self._adapted: tuple[Array, Array] | None = None  # the angles and their variances at that time
        self.adapt(seed, 0)
        self.follow(seed)

    def adapt(self, present: Estimate, rows: int) -> None:
        """Set the parameters' drift from their movement in the `rows` since the last call."""
        system = present.system
        angles, variances = np.angle(blocks_of(system.A).poles), present.covariances[:, 1, 1]
        if self._adapted is not None and rows:
            # What P has lost was movement that the filter expected; only the rest is drift.
            moved = (angles - self._adapted[0]) ** 2 - 2 * np.maximum(self._adapted[1] - variances, 0)
            pace = moved / (rows * self._step) / np.maximum(angles, 1e-6) ** 2
            self._pace = np.clip(self._pace + _ADAPTATION * (pace - self._pace), *_ANGLE_DRIFT)
        self._adapted = angles, variances
        poles = self._step * _per_state(system, _DECAY_DRIFT * self._step**2, self._pace * angles**2)
        gain = _GAIN_DRIFT * self._step
        drive = gain * self._step**2 + self._step * self._pace * _drive(
            system
        )  # a mode's rows of B move with its frequency
        self.gif.set_drift(Variances(poles, _per_state(system, drive, drive)[:, None], gain, gain, gain), self._ceiling)

    def run(self, rows: Array, *, learn: bool = True) -> Array:
        """Filter aligned rows in the user's units; return each one's normalised error power."""
        z = self.basis.scaling.apply(rows)
        self._errors, power = self.gif.run(z[:, : self._inputs], z[:, self._inputs :], learn=learn)
        return power

    @property
    def errors(self) -> Array:
        """The prediction errors of the latest run, with 0 for a reading that was left out."""
        return np.nan_to_num(self._errors)

    @property
    def blame(self) -> Array:
        """For each output, how much of the latest errors is its alone."""
        precision = np.linalg.inv(self.gif.system().S)
        return np.asarray(np.sum((self.errors @ precision) ** 2, axis=0) / np.diagonal(precision))

    def reopen(self) -> None:
        """Let the parameters jump, as they do when the structure changes."""
        self.gif.widen(_relative(self.gif.system(), angle=0.05, decay=0.1, gain=0.05))

    def follow(self, okid: Estimate) -> None:
        """Take the noise model, and which poles are modes, from an estimate in the same basis."""
        self.basis = okid.basis
        S = okid.system.S
        # A rough noise model is far too sure of the outputs' weakest combinations.
        self.gif.set_noise(okid.system.K, (S + np.diag(np.diagonal(S))) / 2 if okid.rough else S)
        if self._wide:
            self.gif.set_outputs(okid.system)

    def estimate(self) -> Estimate | None:
        """The present estimate; None if the filter has broken down."""
        if not self.gif.sound():
            return None
        return Estimate(self.basis, self.gif.system(), self.gif.pole_covariances())


def _drive(system: System) -> Array:
    """The sum of squares of each block's rows of B."""
    return np.add.reduceat(np.sum(system.B**2, axis=1), blocks_of(system.A).first)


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
    drive = _drive(system)
    poles = _per_state(system, width, width + (angle * logarithm(blocks.poles).imag) ** 2)
    return Variances(poles, gain**2 * _per_state(system, drive, drive)[:, None], gain**2, gain**2, gain**2)
