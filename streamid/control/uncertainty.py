"""The plants that a certificate covers: those within the model's bound, and what is assumed where that says nothing."""

from numbers import Real

import numpy as np

from streamid.arrays import Array, ComplexArray, Mask
from streamid.control.loop import FrequencyResponse, driven_plant
from streamid.errors import ConfigError, DataError
from streamid.model import Model
from streamid.model.forms import with_delay_states
from streamid.model.modal import logarithm
from streamid.model.model import used_outputs

# Nothing can be proved of a response that was never measured. This allows for a mode out there that is as strong as
# the strongest in the band, with a tenth of its damping.
BEYOND = 10.0
_RESOLVED = 0.5  # the radius over the response, under which its sign and its size are known
_WHOLE_RECORD = 1e-3  # of its top: a bound that starts lower than this ends only where the record's length ends it


class Uncertainty:
    """A model's bound at every frequency.

    Attributes
    ----------
    plant : matrices
        What the inputs drive, with the delay as states.
    response : FrequencyResponse
    poles : array
        Its poles, without those of the delay.
    unknown : array of bool
        Outputs x inputs: the paths of which nothing is known at any frequency.
    band : (float, float)
        Hz between which the bound is finite.
    knots : array
        Hz at which the radius has a corner or a jump, from 0 to half the sample rate.
    slowest : float
        Hz under which the samples cannot place the plant's poles, as with a free mass. 0 if there is no such limit.
    has_slow_poles : bool
        Whether the model has poles down there.
    least_slow_response : float
        What the response is then taken to exceed down there, for a plant with one input and one output; else 0.
    """

    def __init__(self, model: Model, beyond: float) -> None:
        _check(model, beyond)
        assert model.bound is not None
        self.model, self.beyond, self._bound = model, float(beyond), model.bound
        plant, nyquist, hertz = driven_plant(model), 0.5 / model.dt, model.bound.hertz
        self.plant, self.response = with_delay_states(*plant, model.delay), FrequencyResponse(plant, model.dt)
        self.poles = self.response.poles
        finite = np.isfinite(model.bound.radius)
        self.unknown: Mask = ~finite.any(axis=0) | ~used_outputs(model)[:, None]
        known = np.asarray((finite | self.unknown).all(axis=(1, 2)))
        self.unknown |= not known.any()

        edges = hertz[known & ~(np.r_[False, known[:-1]] & np.r_[known[1:], False])]
        self.knots = np.unique(np.minimum(np.r_[0, nyquist, hertz, edges * (1 - 1e-7), edges * (1 + 1e-7)], nyquist))
        self._known = hertz[known]
        size, radius = self.response.size(self._known), self._measured(self._known)
        self._envelope = size + radius
        modes = np.array([mode.frequency for mode in model.modes])
        modes = modes[self.is_measured(modes)]
        self._highest_peak = (self.response.size(modes) + self._measured(modes)).max(axis=0, initial=0.0)
        self.band = (float(self._known[0]), float(self._known[-1])) if known.any() else (0.0, nyquist)
        self.slowest, self.has_slow_poles, self.least_slow_response = 0.0, False, 0.0
        if known[0] and hertz[0] <= _WHOLE_RECORD * hertz[-1]:
            self._find_slowest(size, radius)

    def is_measured(self, hertz: Array) -> Mask:
        """Whether the bound is finite at each frequency, so that nothing is assumed there."""
        return np.asarray(np.isfinite(self._measured(hertz)).all(axis=(1, 2)))

    def radius(self, hertz: Array) -> Array:
        """Frequencies x outputs x inputs, with zero for the `unknown` paths.

        Where the bound is infinite, the true response is taken to be at most `beyond` times the highest resonance, or
        the response at the nearest edge of the band if that is more. The model's own response counts for nothing there.
        """
        radius = self._measured(hertz)
        outside = ~np.isfinite(radius).all(axis=(1, 2))
        if outside.any():
            above = np.searchsorted(self._known, hertz[outside])
            edges = self._envelope[np.clip([above - 1, above], 0, len(self._known) - 1)].max(axis=0)
            with np.errstate(invalid="ignore"):
                assumed = self.beyond * np.maximum(edges, self._highest_peak) + self.response.size(hertz[outside])
            radius[outside] = np.where(self.unknown, 0, np.nan_to_num(assumed, nan=np.inf, posinf=np.inf))
        return radius

    def rates(self, poles: ComplexArray) -> Array:
        """How far from rest each pole is, in Hz."""
        return np.asarray(abs(logarithm(poles)) / (2 * np.pi * self.model.dt))

    def _measured(self, hertz: Array) -> Array:
        return np.where(self.unknown, 0, self._bound.at(hertz))

    def _find_slowest(self, size: Array, radius: Array) -> None:
        """A fit puts a free mass's poles anywhere near zero frequency, and its bound does not hold that far down.

        The sign of it is a response that rises towards zero frequency, and is lost in its bound as it does.
        """
        self.slowest = float(self._known[0])
        resolved = np.argwhere((radius < _RESOLVED * size) & ~self.unknown)
        if len(resolved):
            at, output, input_ = resolved[0]
            rising = size[0, output, input_] >= size[at, output, input_]
            if rising and (self.rates(self.poles) < self._known[at]).any():
                self.slowest, self.has_slow_poles = float(self._known[at]), True
                self.least_slow_response = _RESOLVED * float(size[: at + 1].min()) * (self.unknown.size == 1)


def _check(model: object, beyond: object) -> None:
    if not isinstance(model, Model):
        remedy = "give gain.model, and mind the gain's status" if hasattr(model, "model") else "give a streamid.Model"
        raise DataError(f"the model is a {type(model).__name__}; {remedy}")
    if not model.inputs:
        raise DataError("the model has no inputs, so no controller can act on it; identify the rig with its inputs")
    if model.bound is None:
        raise DataError(
            "the model has no bound on its response, so nothing can be certified; take a gain's model, or identify it"
            " again by the default method, with dither if it runs in a loop"
        )
    if model.delay < 0:
        raise DataError(
            f"the model's outputs lead its inputs by {-model.delay} samples, so it is not the plant that a controller"
            " drives; record each command with the sample at which it was given, and identify again"
        )
    if not isinstance(beyond, Real) or not float(beyond) >= 0:
        raise ConfigError(f"beyond is {beyond!r}; give a factor of 0 or more, or infinity to assume nothing")
