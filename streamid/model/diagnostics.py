"""What a model from stored records says about itself."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True, slots=True)
class Diagnostics:
    """How a model was found, and how far to trust it.

    Attributes
    ----------
    method : str
    fit : tuple of float, or None
        For each output, the percent of its variance that a free simulation explains. None without inputs.
    prediction : tuple of float
        The same for one-step prediction.
    whiteness : float
        The share of the prediction errors' autocorrelations inside their 95 % bounds: about 0.95 if they are white.
    held_out : bool
        Whether these figures are from samples that the model had not been fitted to.
    samples : int
        How many samples were usable.
    warnings : tuple of str
        What is wrong with the model and the likely cause, in words. Empty for a good one.
    details : mapping
        The method's own choices and figures, in plain Python types (docs/methods.md).
    """

    method: str
    fit: tuple[float, ...] | None
    prediction: tuple[float, ...]
    whiteness: float
    held_out: bool
    samples: int
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The diagnostics in plain Python types."""
        return {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Diagnostics":
        """The inverse of `to_dict`."""
        return cls(
            str(plain["method"]),
            None if plain.get("fit") is None else tuple(map(float, plain["fit"])),
            tuple(map(float, plain["prediction"])),
            float(plain["whiteness"]),
            bool(plain["held_out"]),
            int(plain["samples"]),
            tuple(map(str, plain.get("warnings") or ())),
            dict(plain.get("details") or {}),
        )
