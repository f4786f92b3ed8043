"""One oscillating mode of a structure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamid.arrays import Array
from streamid.model.modal import blocks_of, frequency_and_damping, is_modal, modal_form


@dataclass(frozen=True, slots=True)
class Mode:
    """One pole pair of a model's `A` that belongs to the structure.

    Attributes
    ----------
    id : int
        Stays with the mode from one live model to the next.
    frequency : float
        Undamped natural frequency, Hz.
    damping : float
        Ratio to critical damping: 0.01 is 1 %.
    frequency_std, damping_std : float or None
        One standard deviation of each; None if unknown.
    shape : tuple of complex
        What each output sees of the mode, in the outputs' units and up to a common factor.
    states : (int, int) or None
        Its indices in the state vector; None if `A` was given in another form than the modal one.
    quality : float or None
        How well the samples pin the mode down, from 0 to 1. It is one half where the pole's standard deviation is a
        quarter of its bandwidth, which leaves the damping unknown by a third. None if there are no error bars.
    """

    id: int
    frequency: float
    damping: float
    frequency_std: float | None = None
    damping_std: float | None = None
    shape: tuple[complex, ...] = ()
    states: tuple[int, int] | None = None
    quality: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The mode in plain Python types."""
        return {
            "id": self.id,
            "frequency": self.frequency,
            "damping": self.damping,
            "frequency_std": self.frequency_std,
            "damping_std": self.damping_std,
            "shape": [[entry.real, entry.imag] for entry in self.shape],
            "states": None if self.states is None else list(self.states),
            "quality": self.quality,
        }

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Mode":
        """The inverse of `to_dict`."""
        figures = (fields.get(key) for key in ("frequency_std", "damping_std", "quality"))
        frequency_std, damping_std, quality = (None if value is None else float(value) for value in figures)
        states = fields.get("states")
        return cls(
            int(fields["id"]),
            float(fields["frequency"]),
            float(fields["damping"]),
            frequency_std,
            damping_std,
            tuple(complex(real, imaginary) for real, imaginary in fields.get("shape") or ()),
            None if states is None else (int(states[0]), int(states[1])),
            quality,
        )


def every_mode(A: Array, C: Array, dt: float) -> tuple[Mode, ...]:
    """Each pole pair of `A` as a mode, lowest first."""
    modal = is_modal(A)
    if not modal:
        A, T = modal_form(A)
        C = C @ T
    blocks = blocks_of(A)
    hertz, damping = frequency_and_damping(blocks.poles, dt)
    shapes = blocks.shapes(C)
    pairs = [block for block in np.argsort(hertz, kind="stable") if blocks.paired[block]]
    return tuple(
        Mode(
            id=number,
            frequency=float(hertz[block]),
            damping=float(damping[block]),
            shape=tuple(shapes[:, block].tolist()),
            states=(int(blocks.first[block]), int(blocks.last[block])) if modal else None,
        )
        for number, block in enumerate(pairs, 1)
    )
