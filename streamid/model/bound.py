"""How far a plant's true frequency response may lie from its model's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamid.arrays import Array, real_array
from streamid.errors import DataError

_PARTS = ("hertz", "radius", "coherence")


@dataclass(frozen=True, eq=False)
class ResponseBound:
    """A radius about the model's response, on a grid that resolves its modes.

    Attributes
    ----------
    hertz : array
        The grid, rising.
    radius : array
        Frequencies x outputs x inputs, in the units of the response; infinite where nothing is known.
    coherence : array
        Frequencies x outputs: the share of each output's power that the inputs' excitation accounts for.
    """

    hertz: Array
    radius: Array
    coherence: Array

    def at(self, hertz: Array) -> Array:
        """The radius at these frequencies: geometric between the grid's points, and infinite beyond its ends."""
        inside = (hertz >= self.hertz[0]) & (hertz <= self.hertz[-1] * (1 + 1e-9))
        place = np.interp(hertz, self.hertz, np.arange(len(self.hertz)))
        below, above = self.radius[np.floor(place).astype(int)], self.radius[np.ceil(place).astype(int)]
        share = (place % 1)[:, None, None]
        with np.errstate(invalid="ignore"):
            between = np.nan_to_num(below ** (1 - share) * above**share, nan=np.inf, posinf=np.inf)
        return np.where(inside[:, None, None], between, np.inf)

    def to_dict(self) -> dict[str, Any]:
        """In plain Python types, with None for an infinite radius or an unknown coherence."""
        return {"hertz": self.hertz.tolist(), "radius": _plain(self.radius), "coherence": _plain(self.coherence)}

    @classmethod
    def from_dict(cls, plain: "Mapping[str, Any] | ResponseBound", outputs: int, inputs: int) -> "ResponseBound":
        """The inverse of `to_dict`, for a model with so many channels. It also checks and copies another bound."""
        parts = vars(plain) if isinstance(plain, ResponseBound) else plain
        if not isinstance(parts, Mapping) or any(parts.get(key) is None for key in _PARTS):
            raise _malformed("it must be a map with hertz, radius and coherence")
        hertz, radius, coherence = (real_array(parts[key], f"the bound's {key}") for key in _PARTS)
        hertz = hertz.ravel()
        if not (len(hertz) > 1 and hertz[0] >= 0 and hertz[-1] < np.inf and (np.diff(hertz) > 0).all()):
            raise _malformed("hertz must be two or more frequencies that rise, from 0 or above")
        radius = _shaped(np.where(np.isnan(radius), np.inf, radius), "radius", len(hertz), outputs, inputs)
        if (radius < 0).any():
            raise _malformed("a radius is negative")
        bound = cls(hertz, radius, _shaped(coherence, "coherence", len(hertz), outputs))
        for array in vars(bound).values():
            array.flags.writeable = False
        return bound


def _shaped(array: Array, name: str, *shape: int) -> Array:
    """MATLAB drops axes of length 1, so only the others have to match."""
    if [size for size in array.shape if size != 1] != [size for size in shape if size != 1]:
        given, wanted = (" x ".join(map(str, sizes)) or "one number" for sizes in (array.shape, shape))
        raise _malformed(f"{name} is {given}, where hertz and the channels call for {wanted}")
    return array.reshape(shape)


def _plain(array: Array) -> Any:
    known = np.isfinite(array)
    return (array if known.all() else np.where(known, array.astype(object), np.array(None))).tolist()


def _malformed(cause: str) -> DataError:
    return DataError(f"the model's bound is malformed: {cause}; give it as Model.to_dict() makes it, or leave it out")
