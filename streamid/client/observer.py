"""A state estimate for a controller, which lasts through missing readings and new gains."""

import copy
import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, real_array
from streamid.client.gain import Gain
from streamid.client.options import whole
from streamid.client.predictor import KalmanFilter
from streamid.errors import DataError
from streamid.model import Model


class Observer:
    """Runs a gain's Kalman filter, one sample at a time, from the operating point.

    Parameters
    ----------
    gain : Gain or Model
        Usually from `GainClient.latest`.
    memory : int, optional
        How many recent samples `adopt` uses to rebuild the state in a new basis. Its cost grows in proportion.

    Examples
    --------
    >>> model = streamid.Model([[0.5]], [[1.0]], [[1.0]], [[0.0]], dt=0.01, K=[[0.25]])
    >>> streamid.Observer(model).step(u=1.0, y=2.0)
    array([1.5])
    """

    def __init__(self, gain: Gain | Model, *, memory: int = 250) -> None:
        model = _model_of(gain)
        self._gain = gain if isinstance(gain, Gain) else None
        self._memory = whole(memory, "memory", least=1)
        self._predictor = KalmanFilter(model)
        self._recent: deque[tuple[Array, Array]] = deque(maxlen=self._memory + abs(model.delay))

    @property
    def model(self) -> Model:
        """The model in use. Only `adopt` changes it."""
        return self._predictor.model

    @property
    def gain(self) -> Gain | None:
        """The gain last adopted; None if that was a bare model."""
        return self._gain

    @property
    def state(self) -> Array:
        """A copy of the state estimate, in the basis of `model`."""
        return self._predictor.x.copy()

    @property
    def forecast(self) -> Array:
        """The state on which the next input will act: the one to feed back, whatever the model's delay.

        With a positive delay this is `state` carried on through the inputs that are still on their way, so a law
        designed for `A` and `B` alone stays right. Otherwise it is `state`.
        """
        model, x = self.model, self.state
        for back in range(model.delay, 0, -1):
            u = self._recent[-back][0] if back <= len(self._recent) else model.u_offset
            x = model.A @ x + model.B @ np.where(np.isfinite(u), u - model.u_offset, 0.0)
        return x

    def step(self, u: ArrayLike | None, y: ArrayLike | None) -> Array:
        """Take sample k and predict the next state.

        Parameters
        ----------
        u : array_like, shape (inputs,)
            The whole input applied at sample k. The model's delay is allowed for here: do not shift it yourself.
            A missing one (NaN or None) is taken to have kept its last value.
        y : array_like, shape (outputs,)
            The outputs at sample k. Missing ones are skipped and the gain on the rest is adjusted. Those in
            the model's `unused` are ignored, whatever they read.

        Returns
        -------
        ndarray, shape (states,)
            ``x[k+1]``. With a negative delay the observer runs behind, and this is ``x[k+1+delay]``.

        Raises
        ------
        DataError
            If the channels do not match the model's. The state is then unchanged.
        """
        outputs, inputs = self.model.D.shape
        u_row, y_row = _one_sample(u, "u", inputs), _one_sample(y, "y", outputs)
        if self._recent:
            u_row = np.where(np.isfinite(u_row), u_row, self._recent[-1][0])
        self._recent.append((u_row, y_row))

        delay = self.model.delay
        if len(self._recent) > abs(delay):
            self._predictor.step(self._recent[-1 - max(delay, 0)][0], self._recent[-1 + min(delay, 0)][1])
        elif delay > 0:  # the input that acts now came before the first sample
            self._predictor.step(self.model.u_offset, y_row)
        return self.state

    def adopt(self, gain: Gain | Model | None) -> bool:
        """Swap to `gain`. Within a basis the state is kept; in a new one it is rebuilt from recent samples.

        Parameters
        ----------
        gain : Gain, Model or None
            None changes nothing. A bare model counts as a new basis.

        Returns
        -------
        bool
            Whether `model` changed. If so, swap your feedback matrix too, and read `state` again.

        Raises
        ------
        DataError
            If the gain is for other channels or another rate. The observer is then unchanged.
        """
        if gain is None:
            return False
        model = _model_of(gain)
        changed = model is not self.model
        if changed:
            self._check_same_rig(model)
            if self._shares_basis(gain):
                self._predictor = KalmanFilter(model, self._predictor.x, self._predictor.P)
            else:
                self._predictor = self._rebuilt(model)
                self._recent = deque(self._recent, maxlen=self._memory + abs(model.delay))
        self._gain = gain if isinstance(gain, Gain) else None
        return changed

    def __copy__(self) -> "Observer":
        """A twin that goes its own way, so that another thread can `adopt` a gain."""
        twin = object.__new__(Observer)
        vars(twin).update(vars(self), _predictor=copy.copy(self._predictor), _recent=self._recent.copy())
        return twin

    def _check_same_rig(self, model: Model) -> None:
        if model.D.shape != self.model.D.shape or not math.isclose(model.dt, self.model.dt, rel_tol=1e-3):
            raise DataError(
                f"the new gain is for {_describe(model)} but this observer runs on {_describe(self.model)}; "
                "make a new Observer for it"
            )

    def _shares_basis(self, gain: Gain | Model) -> bool:
        return (
            isinstance(gain, Gain)
            and self._gain is not None
            and gain.basis == self._gain.basis
            and (gain.model.A.shape, gain.model.delay) == (self.model.A.shape, self.model.delay)
        )

    def _rebuilt(self, model: Model) -> KalmanFilter:
        """A predictor for `model` that has seen the recent samples, starting from an unknown state."""
        predictor = KalmanFilter(model)
        pairs = min(len(self._recent) - abs(model.delay), self._memory)
        if pairs > 0:
            u, y = (np.array(rows) for rows in zip(*self._recent, strict=True))
            u, y = u[: len(u) - max(model.delay, 0)][-pairs:], y[: len(y) + min(model.delay, 0)][-pairs:]
            predictor.forget(np.where(np.isfinite(y), y, np.nan))
            for u_row, y_row in zip(u, y, strict=True):
                predictor.step(u_row, y_row)
        return predictor


def _model_of(gain: object) -> Model:
    if isinstance(gain, Gain):
        return gain.model
    if isinstance(gain, Model):
        return gain
    if gain is None:
        raise DataError("there is no gain yet; wait for the first with GainClient.wait() before making an Observer")
    raise DataError(f"an Observer needs a Gain or a Model, not a {type(gain).__name__}")


def _one_sample(values: ArrayLike | None, name: str, channels: int) -> Array:
    if values is None:
        return np.full(channels, np.nan)
    row = real_array(values, name)
    if row.size != channels or row.squeeze().ndim > 1:
        raise DataError(f"{name} has shape {row.shape}; give one sample, of {channels} numbers")
    return row.ravel()


def _describe(model: Model) -> str:
    return f"{model.D.shape[1]} inputs and {model.D.shape[0]} outputs at {1 / model.dt:g} Hz"
