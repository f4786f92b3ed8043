"""A plant on a test stand: actuators, noise and sensors, advanced sample by sample."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, real_array
from streamid.errors import ConfigError, DataError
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
        # Separate generators, so that another excitation meets the very same noise.
        for_excitation, self._noise = np.random.default_rng(seed).spawn(2)
        self._excite = self.excitation.source(len(plant.inputs), plant.dt, for_excitation)
        self._step = _step_matrix(plant)
        self._state = np.zeros(len(plant.A))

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
        added = 0.0 if command is None else _checked_command(command, samples, inputs)
        demand = added + (self._excite(samples) if samples else np.empty((0, inputs)))
        u = np.clip(demand, -self.plant.limit, self.plant.limit)
        y = self._respond(u)
        self.samples += samples
        return u, y

    def change_plant(self, plant: Plant) -> None:
        """Go on with another plant, from the present state and under the same excitation.

        Its first states must mean what the present ones do. Any further ones start from rest.
        """
        if plant.D.shape != self.plant.D.shape or plant.dt != self.plant.dt:
            raise ConfigError("the new plant has other channels or another rate; start a new Rig for it")
        if len(plant.A) < len(self._state):
            raise ConfigError(f"the new plant has {len(plant.A)} states; give one with at least {len(self._state)}")
        self.plant, self._step = plant, _step_matrix(plant)
        self._state = np.pad(self._state, (0, len(plant.A) - len(self._state)))

    def _respond(self, u: Array) -> Array:
        states, outputs = len(self._state), len(self.plant.outputs)
        drive = np.hstack([u, self._noise.standard_normal((len(u), states + outputs))])
        y = np.empty((len(u), outputs))
        before = np.concatenate([self._state, np.empty(drive.shape[1])])
        # One product per sample: a product over the batch would round differently for each batch size.
        with np.errstate(over="ignore", invalid="ignore"):
            for k, row in enumerate(drive):
                before[states:] = row
                after = self._step @ before
                before[:states], y[k] = after[:states], after[states:]
        if not np.isfinite(y).all():
            raise DataError(f"the response of {self.plant.name!r} overflowed; make the plant stable or the run shorter")
        self._state = before[:states]
        return y


def _checked_command(command: ArrayLike, samples: int, inputs: int) -> Array:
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
