"""A drawn rig: its record, its truth, and the score of a model against that truth."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, ComplexArray
from streamid.simulators.family.system import LinearSystem
from streamid.simulators.plant import spectral_radius

SAMPLES = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class RandomRig:
    """One rig of the family.

    Attributes
    ----------
    kind : str
    u, y : ndarray
        The record, samples x channels.
    dt : float
    plant : LinearSystem
        The truth from ``u - u_offset`` to ``y - y_offset``, with its instruments and its delay. For a rig that is not
        quite linear, it is the best linear approximation at this level of excitation.
    u_offset, y_offset : ndarray
    modes : tuple of (float, float)
        Undamped Hz and damping ratio of the structure's modes below half the sample rate, lowest first.
    excitation : callable
        Gives a second stretch of the same kind of excitation or dither, the same each time.
    controller : LinearSystem or None
        Discrete, from ``y - y_offset`` to the part of ``u - u_offset`` that is not dither, sign included.
    dither : ndarray or None
        Rows like `u`, if this rig's user sends them.
    settings : mapping
        Keywords for `Engine` and `identify`, if this rig's user gives any.
    traits : mapping
        A loop's `law`, `lag`, `dither` and `given`, as `draw` takes them.
    """

    kind: str
    u: Array
    y: Array
    dt: float
    plant: LinearSystem
    u_offset: Array
    y_offset: Array
    modes: tuple[tuple[float, float], ...]
    excitation: Callable[[], Array]
    controller: LinearSystem | None
    dither: Array | None
    settings: Mapping[str, Any]
    traits: Mapping[str, Any]

    def __repr__(self) -> str:
        sizes = f"{self.u.shape[1]} in, {self.y.shape[1]} out, {len(self.y)} samples at {1 / self.dt:g} Hz"
        return f"<RandomRig: {self.kind}, {sizes}{''.join(f', {key} {value}' for key, value in self.traits.items())}>"

    @property
    def stable(self) -> bool:
        """Whether the plant comes to rest by itself. A free mass or an integrator does not."""
        return spectral_radius(self.plant.A) < 1 - 1e-7  # rounding splits a double pole at 1 by up to this much

    def response(self, hertz: ArrayLike) -> ComplexArray:
        """The true response, frequencies x outputs x inputs. A free mass or an integrator has none at 0 Hz."""
        return self.plant.at(np.asarray(hertz, float) * self.dt)

    def explained(self, model: Any) -> float:
        """Percent of the variance of a fresh noise-free response that `model` explains, averaged over the outputs.

        `model` has `A`, `B`, `C`, `D` and perhaps `delay`. Where the plant is not stable, the controller is closed
        round both, and they answer a dither alone, since any model follows a scan. A model that runs away scores -inf.
        """
        drive, delay = self.excitation(), getattr(model, "delay", 0)
        candidate = LinearSystem(model.A, model.B, model.C, model.D)
        with np.errstate(all="ignore"):
            if self.controller is None or self.stable:
                truth = self.plant.run(drive)
                guess = candidate.run(np.pad(drive, ((max(delay, 0), max(-delay, 0)), (0, 0))))
                guess = guess[max(-delay, 0) :][: len(drive)]
            else:
                truth = _in_loop(self.plant, 0, self.controller, drive)
                guess = _in_loop(candidate, delay, self.controller, drive)
            percent = 100 * (1 - float(np.mean((truth - guess).var(axis=0) / truth.var(axis=0))))
        return percent if math.isfinite(percent) else -math.inf


def _in_loop(plant: LinearSystem, delay: int, law: LinearSystem, dither: Array) -> Array:
    """The outputs under `law`; NaN if that loop is unstable, or cannot be closed."""
    outputs, inputs = plant.D.shape
    nothing = np.full((len(dither), outputs), np.nan)
    for _ in range(-delay):
        if plant.D.any():  # it would answer before it is asked
            return nothing
        plant = LinearSystem(plant.A, plant.B, plant.C @ plant.A, plant.C @ plant.B)
    try:
        loop = plant.late(max(delay, 0)).closed(law).first_inputs(inputs)
        return loop.run(dither)[:, inputs:] if spectral_radius(loop.A) < 1 else nothing
    except np.linalg.LinAlgError:  # the inverse of the law leaves the loop without a solution
        return nothing
