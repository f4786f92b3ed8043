"""The live GIF: how it is seeded, how fast its parameters may move, and how it takes samples back."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamid.arrays import Array, Mask
from streamid.engine.basis import Candidate
from streamid.engine.buffer import Buffer
from streamid.estimation.papers.gif import Follows, Gif, Saved, Variances
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.segments import Segments, complete_rows, stretches
from streamid.estimation.system import System
from streamid.model.modal import blocks_of, logarithm

_STEP = 0.004  # seconds; a faster rig drifts no faster for its more samples
# Variances per such step, on channels of unit variance. No one figure suits both a steady frequency and a drifting one,
# so each angle's variance, relative to its square, follows how fast that angle has been moving.
_ANGLE_DRIFT = (2e-11, 5e-9)
_DECAY_DRIFT, _GAIN_DRIFT = 1e-13, 1e-11
_ADAPTATION = 0.3  # weight of the latest movement
_MOST_OUTPUT_ENTRIES = 96  # of C; beyond that P would cost more than it tells, and the outputs' rows stay the seed's
_LARGEST_STATE = 10.0  # standard deviation; larger states cancel one another, as those of a free mass do
_SAVED, _BETWEEN_SAVED = 5, 125  # a fault shows only after it has begun, so the filter must be able to go back
_REMEMBERED, _MOST_SCALE = 8000, 8  # rows of innovations, and the most by which thinning stretches these counts
_AS_WELL = 1.1  # times the error power
_WORK_PER_SECOND, _SEEDING_WORK = 2e8, 4e8  # multiply-adds on P; about a twentieth of a core, and a tenth of a second


class Tracker:
    """A GIF that works in the states of a basis.

    `power` holds the normalised innovation squared of the latest rows before `end`: 1 on average for a right model.
    """

    def __init__(self, seed: Candidate, rows: Array, end: int, dt: float, stride: int) -> None:
        """Run over `rows`, which are aligned, in the user's units, and end at the buffer's row `end`."""
        system, self.basis, self.end = seed.system, seed.basis, end
        self.scale = min(stride, _MOST_SCALE)
        self._step, self._inputs = min(dt / _STEP, 1.0), system.B.shape[1]
        follows, parameters = _affordable(system, dt)
        rows = rows[-max(int(_SEEDING_WORK / parameters**2 / (len(system.C) + 2)), 1000) :]
        first, states = _first_states(seed, rows)
        # Nearly equal poles have no modal parameters of their own to follow, so those stay as OKID gave them.
        sizes = np.maximum.reduceat(states.std(axis=0), blocks_of(system.A).first)
        self._free = _per_state(system, *[sizes < _LARGEST_STATE] * 2)
        # Wide, since the filter then runs over the very samples that the seed was fitted to.
        self._gif = Gif(system, seed.basis.ties, self._relative(system, 0.0, 0.2, 0.02), follows=follows)
        self._gif.forget_states(0.0, states[0])
        self._ceiling = self._relative(system, angle=0.01, decay=0.5, gain=0.1)
        self._pace = np.full(len(seed.covariances), _ANGLE_DRIFT[0])
        self._adapted: tuple[Array, Array, int] | None = None  # the angles, their variances and the row
        self._noise, self.learn = (system.K, system.S), True
        self.adapt(seed)
        self.power = self._filter(rows[first:], learn=True)[1][-_REMEMBERED * self.scale :]
        self._room = self.power[:0]
        self._saved: deque[tuple[int, Saved]] = deque([(end, self._gif.save())], maxlen=_SAVED)

    @property
    def reach(self) -> int:
        """The earliest row that can be taken back."""
        return self._saved[0][0]

    def advance(self, buffer: Buffer, stop: int) -> None:
        """Filter the buffer up to `stop`."""
        if self.end - self._saved[-1][0] >= _BETWEEN_SAVED * self.scale:
            self._saved.append((self.end, self._gif.save()))
        fresh = self._run(buffer, self.end, stop, self.learn)
        self._remember(fresh, max(_REMEMBERED * self.scale, 2 * (stop - self.reach)))
        self.end = stop

    def rewind(self, buffer: Buffer, row: int, *, reopen: bool = False) -> None:
        """Filter again from `row`, after the buffer's marks have changed; `reopen` lets the parameters jump there."""
        start, power = self._replay(buffer, row, reopen)
        self.power[len(self.power) - len(power) :] = power
        while self._saved[-1][0] > start:
            self._saved.pop()
        if reopen:  # going back further would close P again
            self._saved = deque([(self.end, self._gif.save())], maxlen=_SAVED)

    def trial(
        self,
        buffer: Buffer,
        row: int,
        *,
        without: tuple[int, int | slice] | None = None,
        skipping: Sequence[int] = (),
        despite: int | None = None,
        restart: bool = False,
        forcing: float = 1.0,
    ) -> tuple[Array, Array]:
        """The errors and their power from `row` on, under a supposition. Nothing changes.

        From that row, so many readings of some channels may be left out (`without`), or the outputs so many rows on
        (`skipping`), or one channel taken `despite` its marks; the states may jump; or the unmeasured forces may have
        `forcing` times their power.
        """
        present, row = self._gif.save(), min(max(row, self.reach), self.end)
        self._replay(buffer, row, False, stop=row)
        rows = buffer.screened(row, self.end, self.basis.delay, despite)
        if without is not None:
            rows[: without[0], without[1]] = np.nan
        rows[list(skipping), self._inputs :] = np.nan
        if restart:
            self._gif.forget_states()
        self._gif.set_noise(*self._noise, forcing)
        found = self._across(buffer, row, rows, self.learn)
        self._gif.set_noise(*self._noise)
        self._gif.load(present)
        return found

    def adapt(self, present: Candidate) -> None:
        """Set the parameters' drift from their movement since the last call."""
        system = present.system
        angles, variances = np.angle(blocks_of(system.A).poles), present.covariances[:, 1, 1]
        if self._adapted is not None and self.end > self._adapted[2]:
            # What P has lost was movement that the filter expected; only the rest is drift.
            moved = (angles - self._adapted[0]) ** 2 - 2 * np.maximum(self._adapted[1] - variances, 0)
            pace = moved / ((self.end - self._adapted[2]) * self._step) / np.maximum(angles, 1e-6) ** 2
            self._pace = np.clip(self._pace + _ADAPTATION * (pace - self._pace), *_ANGLE_DRIFT)
        self._adapted = angles, variances, self.end
        poles = self._step * _per_state(system, _DECAY_DRIFT * self._step**2, self._pace * angles**2)
        gain = _GAIN_DRIFT * self._step
        drive = gain * self._step**2 + self._step * self._pace * _drive(system)  # B moves with a mode's frequency
        self._gif.set_drift(self._held(system, poles, _per_state(system, drive, drive), gain), self._ceiling)

    def follow(self, buffer: Buffer, okid: Candidate) -> None:
        """Take which poles are modes from a model in the same basis, and its noise model unless that predicts worse."""
        self.basis, row = okid.basis, max(self.reach, self.end - 2 * _BETWEEN_SAVED * self.scale)
        noises = self._noise, (okid.system.K, okid.system.S)
        self._noise = noises[1]
        after = np.nansum(self.trial(buffer, row)[0] ** 2, axis=0)
        if not np.all(after <= _AS_WELL * (self.end - row) * np.diagonal(noises[0][1])):  # else as well as was promised
            self._noise = noises[0]
            self._noise = noises[bool(np.all(after <= _AS_WELL * np.nansum(self.trial(buffer, row)[0] ** 2, axis=0)))]
        self._gif.set_noise(*self._noise)

    @staticmethod
    def can_follow(gif: Candidate, okid: Candidate) -> bool:
        """Whether a filter with this estimate can take over the noise model of `okid`, and go on."""
        return gif.basis.id == okid.basis.id and np.array_equal(gif.basis.scaling.offset, okid.basis.scaling.offset)

    @property
    def precision(self) -> Array:
        """The inverse of the innovations' covariance, as it was learnt."""
        return np.linalg.inv(self._noise[1])

    def candidate(self) -> Candidate | None:
        """The present estimate; None if the filter has broken down."""
        if np.inf in self.power[-1:] or not self._gif.sound():
            return None
        return Candidate("gif", self.basis, self._gif.system(), self._gif.pole_covariances())

    def trace(self) -> float:
        """The trace of the parameters' covariance."""
        return self._gif.trace()

    def _remember(self, fresh: Array, most: int) -> None:
        """Add to `power`, which is a view that slides along a longer array, so that it is seldom copied."""
        kept = len(self.power)
        if kept + len(fresh) > len(self._room):
            self._room = np.concatenate([self.power, np.empty(len(fresh) + most // 4)])
        self._room[kept : kept + len(fresh)] = fresh
        self._room = self._room[max(kept + len(fresh) - most, 0) :]
        self.power = self._room[: min(kept + len(fresh), most)]

    def _replay(self, buffer: Buffer, row: int, reopen: bool, stop: int | None = None) -> tuple[int, Array]:
        row = min(max(row, self.reach), self.end)
        start, saved = next(each for each in reversed(self._saved) if each[0] <= row)
        self._gif.load(saved)
        before = self._run(buffer, start, row, self.learn)
        if reopen:
            self._gif.widen(self._relative(self._gif.system(), angle=0.05, decay=0.1, gain=0.05))
        after = self._run(buffer, row, self.end if stop is None else stop, reopen or self.learn)
        return start, np.concatenate((before, after))

    def _run(self, buffer: Buffer, start: int, stop: int, learn: bool) -> Array:
        return self._across(buffer, start, buffer.screened(start, stop, self.basis.delay), learn)[1]

    def _across(self, buffer: Buffer, start: int, rows: Array, learn: bool) -> tuple[Array, Array]:
        """Filter rows that begin at `start`, with new states after each of the buffer's breaks."""
        breaks = sorted(row - start for row in buffer.breaks if 0 <= row - start < len(rows))
        if not breaks:
            return self._filter(rows, learn=learn)
        parts = np.split(rows, breaks)
        found = [self._filter(parts[0], learn=learn)]
        for part in parts[1:]:
            self._gif.forget_states()
            found.append(self._filter(part, learn=learn))
        errors, power = map(np.concatenate, zip(*found, strict=True))
        return errors, power

    def _filter(self, rows: Array, *, learn: bool) -> tuple[Array, Array]:
        z = self.basis.scaling.apply(rows)
        return self._gif.run(z[:, : self._inputs], np.where(self.basis.used, z[:, self._inputs :], np.nan), learn=learn)

    def _relative(self, system: System, angle: float, decay: float, gain: float) -> Variances:
        """Variances for these relative deviations. A pole may move by `decay` times its bandwidth either way."""
        poles = blocks_of(system.A).poles
        width, drive = (decay * np.maximum(abs(1 - abs(poles)), 1e-5)) ** 2, gain**2 * _drive(system)
        spread = _per_state(system, width, width + (angle * logarithm(poles).imag) ** 2)
        return self._held(system, spread, _per_state(system, drive, drive), gain**2)

    def _held(self, system: System, poles: Array, drive: Array, gain: float) -> Variances:
        """No variance for what must not move: the parameters of large states, unused outputs, and a `D` of zero."""
        free, rows = self._free, gain * self.basis.used[:, None]
        driven = (free * drive * system.B.any(axis=1))[:, None]
        return Variances(free * poles, driven, rows * free, rows * system.D.any(), rows[:, 0] * free.all())


def _affordable(system: System, dt: float) -> tuple[Follows, int]:
    """Which parameters the filter can follow in real time, and the size of its `P`."""
    order, (outputs, inputs) = len(system.A), system.D.shape
    sizes: dict[Follows, int] = {"all": order * (2 + inputs + outputs), "inputs": order * (2 + inputs)}
    for follows, size in sizes.items():
        if size**2 * (outputs + 2) / dt <= _WORK_PER_SECOND and (
            follows != "all" or system.C.size <= _MOST_OUTPUT_ENTRIES
        ):
            return follows, size
    return "poles", 2 * order


def _first_states(seed: Candidate, rows: Array) -> tuple[int, Array]:
    """The first row that has enough whole ones after it, and the observer's states on that stretch."""
    system, z = seed.system, seed.basis.scaling.apply(rows)
    inputs = system.B.shape[1]
    z[:, inputs:][:, ~seed.basis.used] = 0
    z[:, inputs:] -= system.level * seed.basis.used
    first, stop = max(stretches(complete_rows(z)), key=lambda span: min(span[1] - span[0], 250))
    samples, system = Segments.join([z[first:stop]], inputs), system._replace(level=0 * system.level)
    predictor, to_states = Predictor.with_map(system)
    return first, evaluate(predictor, samples, system.S).states(samples) @ to_states.T


def _drive(system: System) -> Array:
    """The sum of squares of each block's rows of B."""
    return np.add.reduceat(np.sum(system.B**2, axis=1), blocks_of(system.A).first)


def _per_state(system: System, decay: Array | Mask | float, angle: Array | Mask | float) -> Array:
    """Figures per block as one for each pole parameter."""
    blocks, values = blocks_of(system.A), np.empty(len(system.A))
    values[blocks.last] = angle
    values[blocks.first] = decay
    return values
