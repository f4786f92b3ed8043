"""A plant on a test stand: actuators, noise and sensors, advanced sample by sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, real_array
from streamid.errors import ConfigError, DataError
from streamid.simulators.controller import Controller
from streamid.simulators.excitation import Excitation
from streamid.simulators.plant import Plant


class Rig:
    """A seeded experiment on a plant, from rest.

    Parameters
    ----------
    plant : Plant
    seed : int
        The same seed gives the same samples, in whatever batches they are taken.
    excitation : Excitation or str, optional
        The plant's own by default. The name of a kind changes the kind and keeps the level.

    Attributes
    ----------
    samples : int
        How many samples have been taken.
    dither : ndarray or None
        The part of the last `advance`'s inputs that owed nothing to the outputs, before the actuators' limit: the
        excitation, and a controller's response to its set point. None unless a controller or a command added to it.

    Examples
    --------
    >>> from streamid.simulators import load_plant
    >>> u, y = Rig(load_plant("truss"), seed=1).advance(2500)
    >>> u.shape, y.shape
    ((2500, 2), (2500, 2))
    """

    def __init__(self, plant: Plant, seed: int = 0, excitation: Excitation | str | None = None) -> None:
        if seed < 0:
            raise ConfigError(f"seed is {seed}; give a whole number, 0 or more")
        if isinstance(excitation, str):
            excitation = replace(plant.excitation, kind=excitation)
        self.plant = plant
        self.excitation = excitation or plant.excitation
        self.samples = 0
        self.dither: Array | None = None
        # Separate generators, so that another excitation meets the very same noise.
        for_excitation, self._noise = np.random.default_rng(seed).spawn(2)
        self._excite = self.excitation.source(len(plant.inputs), plant.dt, for_excitation)
        self._step = _step_matrix(plant)
        self._state = np.zeros(len(plant.A))
        self._loop = None if plant.controller is None else _Loop(plant.controller, plant.dt)

    @property
    def state(self) -> Array:
        """A copy of the plant's true state before the next sample."""
        return self._state.copy()

    def advance(self, samples: int, command: ArrayLike | None = None) -> tuple[Array, Array]:
        """Take the next `samples` samples.

        Parameters
        ----------
        samples : int
        command : array_like, optional
            Added to the excitation before the actuators' limit: one number for each input, held throughout, or
            samples x inputs.

        Returns
        -------
        u : ndarray, samples x inputs
            The input applied, after the actuators' limit and without the unmeasured force noise.
        y : ndarray, samples x outputs
            What the sensors read.
        """
        if samples < 0:
            raise ConfigError(f"samples is {samples}; give a whole number, 0 or more")
        inputs = len(self.plant.inputs)
        added = 0.0 if command is None else checked_command(command, samples, inputs)
        dither = self._excite(samples) if samples else np.empty((0, inputs))
        if self._loop is not None:
            dither = dither + self._loop.follow(self.samples, samples)
        u, y = self._respond(added + dither)
        self.samples += samples
        self.dither = None if command is None and self._loop is None else dither
        return u, y

    def change_plant(self, plant: Plant) -> None:
        """Go on with another plant, from the present state and under the same excitation.

        Its first states must mean what the present ones do. Any further ones start from rest.
        """
        if plant.D.shape != self.plant.D.shape or plant.dt != self.plant.dt:
            raise ConfigError("the new plant has other channels or another rate; start a new Rig for it")
        if plant.controller is not self.plant.controller:
            raise ConfigError("the new plant has another controller; keep the present one, or start a new Rig for it")
        if len(plant.A) < len(self._state):
            raise ConfigError(f"the new plant has {len(plant.A)} states; give one with at least {len(self._state)}")
        self.plant, self._step = plant, _step_matrix(plant)
        self._state = np.pad(self._state, (0, len(plant.A) - len(self._state)))

    def _respond(self, demand: Array) -> tuple[Array, Array]:
        states, outputs, limit = len(self._state), len(self.plant.outputs), self.plant.limit
        u = np.clip(demand, -limit, limit)
        drive = np.hstack([u, self._noise.standard_normal((len(u), states + outputs))])
        y = np.empty((len(u), outputs))
        before = np.concatenate([self._state, np.empty(drive.shape[1])])
        # One product per sample: a product over the batch would round differently for each batch size.
        with np.errstate(over="ignore", invalid="ignore"):
            for k, row in enumerate(drive):
                before[states:] = row
                if self._loop is not None:  # there is no direct term, so the reading is known before the input
                    u[k] = np.clip(demand[k] + self._loop.answer(self._step[states:] @ before), -limit, limit)
                    before[states : states + u.shape[1]] = u[k]
                after = self._step @ before
                before[:states], y[k] = after[:states], after[states:]
        if not np.isfinite(y).all():
            raise DataError(f"the response of {self.plant.name!r} overflowed; make the plant stable or the run shorter")
        self._state = before[:states]
        return u, y


class _Loop:
    """A running controller. It is linear, so its responses to the set point and to the readings are kept apart."""

    def __init__(self, controller: Controller, dt: float) -> None:
        self._scan, self._dt = controller.scan, dt
        self._step = np.block([[controller.A, controller.B], [controller.C, controller.D]])
        self._states, self._outputs = controller.B.shape
        self._from_set_point, self._from_readings = np.zeros((2, self._step.shape[1]))

    def follow(self, first: int, samples: int) -> Array:
        """What the set point and its feed-forward ask of the actuators."""
        asked = np.zeros((samples, len(self._step) - self._states))
        if self._scan is not None:
            path, asked[:, 0] = self._scan.at(np.arange(first, first + samples, dtype=float), self._dt)
            for k, set_point in enumerate(path[:, None] * np.eye(1, self._outputs)):
                asked[k] -= self._advance(self._from_set_point, set_point)
        return asked

    def answer(self, y: Array) -> Array:
        """What one reading asks of them."""
        return self._advance(self._from_readings, y)

    def _advance(self, memory: Array, y: Array) -> Array:
        memory[self._states :] = y
        after = self._step @ memory
        memory[: self._states] = after[: self._states]
        return np.asarray(after[self._states :])


def joined_dither(inputs: Sequence[Array], dithers: Sequence[Array | None]) -> Array | None:
    """The dither of several batches as one, with NaN for a batch that had none; None if all had none."""
    if all(dither is None for dither in dithers):
        return None
    pairs = zip(inputs, dithers, strict=True)
    return np.vstack([np.full(u.shape, np.nan) if dither is None else dither for u, dither in pairs])


def checked_command(command: ArrayLike, samples: int, inputs: int) -> Array:
    """`command` as one row, or one for each sample."""
    rows = real_array(command, "command")
    if np.atleast_1d(rows).shape not in ((inputs,), (samples, inputs)):
        raise DataError(f"command has shape {rows.shape}; give {inputs} numbers, or {samples} rows of {inputs}")
    if not np.isfinite(rows).all():
        raise DataError("command holds NaN or infinity; give finite numbers")
    return rows


def _step_matrix(plant: Plant) -> Array:
    """Maps (state, input, unit process noise, unit sensor noise) to (next state, output)."""
    outputs, states = plant.C.shape
    return np.block(
        [
            [plant.A, plant.B, _square_root(plant.Q), np.zeros((states, outputs))],
            [plant.C, plant.D, np.zeros((outputs, states)), _square_root(plant.R)],
        ]
    )


def _square_root(covariance: Array) -> Array:
    """The symmetric root: it exists for a singular covariance, and is the same whichever LAPACK finds it."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.maximum(variances, 0)) @ directions.T, np.float64)
