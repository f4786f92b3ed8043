"""A test signal that keeps to its limits, and spends its power where the model is least sure."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, real_array, sample_period
from streamid.control.controller import controller_matrices
from streamid.control.dither_multisine import Multisines
from streamid.control.dither_spectrum import PowerPlan, shaped
from streamid.errors import ConfigError, DataError
from streamid.model import Model
from streamid.model.model import used_outputs

_LINES = 256  # at least, across the band
_LONGEST = 2**20  # rows of one multisine
_RAMP_SECONDS, _RAMP_ROWS = 2.0, 100
_SILENCE = 0.01  # the level plus this grows exponentially, so a ramp is as gentle at any size that matters
_WATCHING = 0.2  # the least level under a valid gain; at half of it, the engine would not test on the samples
_KEEPING = 0.5  # the most; the engine's window can grow eightfold, which more than makes up for a quarter of the power
_LEAST_AIM = 0.3  # of the power; by trial, since the bound rests on louder samples that will leave the window
_DOUBTFUL = 0.15  # the bound's power over the response's; the gate lets go of a gain at about twice that
_DEVIATIONS = 4.5  # of the predicted response within its limit; a Gaussian one passes that in 1 of 150,000 samples
_KNEE = 0.6  # of the response's limit: a measured swing stops the level's rise here, and silences it at the limit
_MEMORY = 2.0  # ramps in which a swing is forgotten by a factor of e
_UNHELPED = ("stale", "frozen", "overload", "sensor", "replay")  # holds that no dither can end


class Dither:
    """Excitation for a rig: independent multisines with a low crest factor, which never repeat.

    Parameters
    ----------
    dt : float
        Seconds per sample.
    inputs : int
        How many.
    limit : float or array_like
        The largest magnitude, for all inputs or for each.
    seed : int, optional
        The same seed gives the same signal, however many rows are taken at a time.
    band : (float, float), optional
        Hz between which the power lies. Up to half the sample rate by default.
    response_limit : float or array_like, optional
        The largest swing of the outputs, for all or for each. The level is lowered to keep it, as far as the model
        from `adopt` predicts the response, or the readings from `observe` show it.
    ramp : float, optional
        Seconds from silence to the full level. By default 2, or 100 samples if that is longer.

    Examples
    --------
    >>> u = Dither(0.004, 2, limit=0.5).next(5000)
    >>> u.shape, bool(abs(u).max() <= 0.5)
    ((5000, 2), True)
    """

    def __init__(
        self,
        dt: float,
        inputs: int,
        limit: ArrayLike,
        seed: int = 0,
        *,
        band: ArrayLike | None = None,
        response_limit: ArrayLike | None = None,
        ramp: float | None = None,
    ) -> None:
        self._dt, inputs = sample_period(dt), _whole(inputs, "inputs", 1)
        self._limit = _for_each(_positive(limit, "limit"), "limit", inputs, "inputs")
        self._response_limit = np.full(1, np.inf)
        if response_limit is not None:
            self._response_limit = _positive(response_limit, "response_limit", infinite=True)
        ramp = max(_RAMP_SECONDS, _RAMP_ROWS * self._dt) if ramp is None else ramp
        self._ramp = max(_for_each(_positive(ramp, "ramp"), "ramp", 1, "dither").item() / self._dt, 1)  # rows
        low, high = _edges(band, 0.5 / self._dt)
        self._lines = np.fft.rfftfreq(2 ** math.ceil(math.log2(_LINES / (high - low) / self._dt) - 1e-9), self._dt)
        self._inside = (self._lines >= low) & (self._lines <= high * (1 + 1e-9))
        self._flat = self._inside[:, None] / np.full(inputs, self._inside.sum())
        self._power, self._wanted, self._level = self._flat, 1.0, 0.0
        self._spectrum: PowerPlan | None = None
        self._adopted: tuple[object, object] = (None, None)
        self._swing, self._readings, self._mean = 0.0, np.zeros(1), np.zeros(1)
        self._signal = Multisines(lambda: self._power, _whole(seed, "seed", 0))

    @property
    def limit(self) -> Array:
        """The largest magnitude of each input."""
        return self._limit

    @property
    def ramp(self) -> float:
        """Seconds from silence to the full level."""
        return self._ramp * self._dt

    @property
    def level(self) -> float:
        """The signal's present peak as a share of `limit`, from 0 to 1."""
        return self._level

    def next(self, rows: int = 1) -> Array:
        """The next samples: rows x inputs, never beyond the limit."""
        u, at = np.empty((_whole(rows, "rows", 0), len(self._limit))), 0
        while at < rows:
            count = min(rows - at, self._signal.left)
            u[at : at + count] = self._levels(count)[:, None] * self._signal.take(count)
            at += count
        return np.asarray(np.clip(u, -1, 1) * self._limit)  # only rounding is clipped

    def adopt(self, model: Any, controller: Any = None) -> None:
        """Move the power to where the response is least known. Under a valid gain, also lower the level.

        A new model takes milliseconds, so another thread may call this; the one that it has already costs nothing.

        Parameters
        ----------
        model : Model, Gain, mapping or None
            A mapping is the body of an `Engine`'s gain. A bare model has no status, so it gets the full level. None
            changes nothing.
        controller : optional
            The law that is running: a design, or (A, B, C, D) as for `certify`. With it, the response is that of the
            closed loop, in which power at a damped mode costs little.

        Raises
        ------
        DataError
            If either is for other channels or another rate, or a bare model has no bound and no `response_limit` to
            serve. The dither is then unchanged.
        """
        if model is None:
            return
        if isinstance(model, Mapping):
            status, reason, model = model.get("status"), model.get("reason"), Model.from_dict(model)
        else:
            status, reason = getattr(model, "status", None), getattr(model, "reason", None)
            model = getattr(model, "model", model)
        spectrum = self._spectrum
        if spectrum is None or model is not self._adopted[0] or controller is not self._adopted[1]:
            self._check(model)
            # A gain from an earlier release must not stop a running loop; it gets a flat spectrum.
            if model.bound is None and status is None and self._response_limit.min() == np.inf:
                raise DataError("the model has no bound to show where it is least sure; identify it again")
            law = None if controller is None else controller_matrices(controller, model)
            spectrum = shaped(model, law, self._lines, self._inside)
            self._spectrum, self._adopted = spectrum, (model, controller)
        if reason not in _UNHELPED:
            aim, self._wanted = _effort(status, reason, spectrum.doubt)
            self._power = aim * spectrum.power + (1 - aim) * self._flat

    def observe(self, y: ArrayLike) -> None:
        """Take the latest outputs (one sample, or samples x outputs), and back off as they near `response_limit`.

        This needs no model. A swing is measured from the mean of the readings so far; missing ones are skipped.
        """
        rows = np.atleast_2d(real_array(y, "y"))
        if rows.ndim > 2 or (self._readings.any() and rows.shape[1] != len(self._mean)):
            raise DataError(f"y has shape {rows.shape}; give one sample or samples x outputs, the same outputs always")
        limit = _for_each(self._response_limit, "response_limit", rows.shape[1], "outputs")
        read = np.isfinite(rows)
        self._readings = self._readings + read.sum(axis=0)
        self._mean = self._mean + np.sum(rows - self._mean, axis=0, where=read) / np.maximum(self._readings, 1)
        swing = min(float(np.max(abs(np.where(read, rows - self._mean, 0.0)) / limit, initial=0.0)), 1.0)
        self._swing *= math.exp(-len(rows) / self._ramp / _MEMORY)
        if swing > (before := max(self._swing, _KNEE)):
            self._level *= (1 - swing) / (1 - before)
        self._swing = max(self._swing, swing)

    def _levels(self, rows: int) -> Array:
        """The level of each of the next rows, on its way to the one that is wanted."""
        ceiling = 1.0
        if self._spectrum is not None and self._response_limit.min() < np.inf:
            variance = np.einsum("loi,li->o", self._spectrum.cost, self._signal.variance * self._limit**2)
            ceiling /= max(float(np.max(_DEVIATIONS * np.sqrt(variance) / self._response_limit)), 1.0)
        level, wanted = min(self._level, ceiling), min(self._wanted, ceiling)
        pace = max(1 - self._swing / _KNEE, 0.0) if wanted > level else -1.0
        growth = math.log1p(1 / _SILENCE) * np.clip(pace * np.arange(1, rows + 1) / self._ramp, -1, 1)
        levels = np.clip((level + _SILENCE) * np.exp(growth) - _SILENCE, min(level, wanted), max(level, wanted))
        self._level = float(levels[-1])
        return np.asarray(levels)

    def _check(self, model: object) -> None:
        if not isinstance(model, Model):
            raise DataError(f"a Dither adopts a Model or a Gain, not a {type(model).__name__}")
        if len(model.inputs) != len(self._limit) or not math.isclose(model.dt, self._dt, rel_tol=1e-3):
            raise DataError(
                f"the model has {len(model.inputs)} inputs at {1 / model.dt:g} Hz and this dither has"
                f" {len(self._limit)} at {1 / self._dt:g} Hz; make one with the model's inputs and rate"
            )
        if not used_outputs(model).any():
            raise DataError("the model uses none of its outputs; mend the sensors and identify it again")
        _for_each(self._response_limit, "response_limit", len(model.outputs), "outputs")


def _effort(status: object, reason: object, doubt: float) -> tuple[float, float]:
    """The share of the power to aim at the doubtful frequencies, the rest being flat; and the level.

    Those are mostly resonances, where the same input shakes the rig far more. So as doubt about a valid gain grows,
    first the aim sharpens and only then the level rises.
    """
    if reason == "change":  # the modes have moved, who knows where
        return 0.0, 1.0
    if status != "valid":
        return 1.0, 1.0
    need = min(doubt / _DOUBTFUL, 10.0) ** 2
    return min(max(need, _LEAST_AIM), 1.0), min(max(need * _WATCHING, _WATCHING), _KEEPING)


def _whole(value: object, name: str, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise ConfigError(f"{name} is {value!r}; give a whole number, {least} or more")
    return int(value)


def _positive(values: ArrayLike, name: str, *, infinite: bool = False) -> Array:
    array = np.atleast_1d(real_array(values, name))
    if array.ndim > 1 or not (array.size and (array > 0).all() and (infinite or np.isfinite(array).all())):
        raise ConfigError(f"{name} is {values!r:.80}; it must be above 0{'' if infinite else ' and finite'}")
    return array


def _for_each(values: Array, name: str, count: int, channels: str) -> Array:
    if len(values) not in (1, count):
        raise ConfigError(f"{name} has {len(values)} numbers for {count} {channels}; give one, or one for each")
    return np.broadcast_to(values, count)


def _edges(band: ArrayLike | None, highest: float) -> tuple[float, float]:
    edges = real_array((0, highest) if band is None else band, "band").ravel().tolist()
    if len(edges) != 2 or not 0 <= edges[0] < edges[1] <= highest * (1 + 1e-9):
        raise ConfigError(f"band is {edges[:4]}; give (low, high) in Hz, from 0 to half the sample rate, {highest:g}")
    if edges[1] - edges[0] < (least := 2 * highest * _LINES / _LONGEST):
        raise ConfigError(f"band is {edges}, too narrow for this sample rate; make it {least:.3g} Hz wide or more")
    return edges[0], edges[1]
