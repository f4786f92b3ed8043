"""How far a plant's true frequency response may lie from its model's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamid.arrays import Array, real_array
from streamid.errors import DataError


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
        """In plain Python types, with None for an infinite radius."""
        known = np.isfinite(self.radius)
        radius = self.radius if known.all() else np.where(known, self.radius.astype(object), np.array(None))
        return {"hertz": self.hertz.tolist(), "radius": radius.tolist(), "coherence": self.coherence.tolist()}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any], outputs: int, inputs: int) -> "ResponseBound":
        """The inverse of `to_dict`, for a model with so many channels."""
        hertz, radius, coherence = (real_array(plain[key], key) for key in ("hertz", "radius", "coherence"))
        count = hertz.size
        sized = count > 1 and radius.size == count * outputs * inputs and coherence.size == count * outputs
        if not (sized and (np.diff(hertz.ravel()) > 0).all() and not (radius < 0).any()):
            raise DataError(
                "the model's bound is malformed; give rising hertz, and for each of them a radius of outputs x inputs"
                " and a coherence for each output"
            )
        radius = np.where(np.isnan(radius), np.inf, radius).reshape(count, outputs, inputs)
        return cls(hertz.ravel(), radius, coherence.reshape(count, outputs))
