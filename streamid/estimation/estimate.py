"""What a fit gives: a system of the stream's rate, what is known of it, and how it was found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.estimation.gate.criteria import Assessment, Refusal
from streamid.estimation.modes import SHARP, Kinds, describe, pole_distances
from streamid.estimation.preprocess.feedthrough import Direct
from streamid.estimation.preprocess.friction import Friction, friction_sizes
from streamid.estimation.segments import Scaling, Segments
from streamid.estimation.spectra.welch import Band
from streamid.estimation.system import System
from streamid.model.bound import ResponseBound
from streamid.model.modal import blocks_of, frequency_and_damping, logarithm

Progress = Callable[[str, float], None]  # what is being done, and the share of the whole that is done

_SAME_POLE = 0.3  # in pole distances


class Depth(IntEnum):
    """How much is chosen afresh."""

    POLISH = 0  # the parameters
    LOCAL = 1  # also the order
    FULL = 2  # also the start, the delay and the direct term


class Start(NamedTuple):
    """Where a later fit goes on from."""

    system: System
    scaling: Scaling
    delay: int
    direct: Direct
    in_loop: bool = False  # feedback showed
    stride: int = 1  # by which the samples of an output-only `system` were thinned
    accepted: bool = True  # by the gate
    joint: bool = False  # the `system` was fitted by prediction error
    frictions: tuple[Friction, ...] = ()  # which were taken off the inputs


class Fitted(NamedTuple):
    """A modal system in the scaling of `start`, yet to be judged. `kinds` and `covariances` go with its blocks."""

    system: System
    kinds: Kinds
    covariances: Array
    start: Start
    samples: Segments  # on which to judge it
    rests: Mapping[int, Array]
    assess: Callable[[], Assessment]


@dataclass(frozen=True)
class Estimate:
    """`system` is modal and takes samples in this `scaling`; `kinds` and `covariances` go with its blocks."""

    system: System
    scaling: Scaling
    kinds: Kinds
    covariances: Array  # of each pole's log radius and angle
    start: Start
    assessment: Assessment
    refusal: Refusal | None
    rests: Mapping[int, Array] = field(default_factory=dict)  # as in `Dataset`, but for those that were refuted

    @property
    def band(self) -> Band:
        """Where the response is known."""
        return self.assessment.band

    @property
    def friction(self) -> list[float]:
        """As in `Model`."""
        return friction_sizes(self.start.frictions, self.system.B.shape[1])

    def has_new_mode(self, other: "Estimate") -> bool:
        """Whether a lightly damped mode is listed here that is no pole of the other estimate."""
        modes = blocks_of(self.system.A).poles[self.kinds.modes]
        sharp = modes[abs(logarithm(modes).real) < SHARP * np.angle(modes)]
        return bool((pole_distances(sharp, blocks_of(other.system.A).poles).min(axis=1) > _SAME_POLE).any())

    def bound(self, dt: float) -> ResponseBound | None:
        """The bound on the response, in the user's units."""
        found, inputs = self.assessment, self.system.B.shape[1]
        if not found.radius.size or (self.refusal and self.refusal.reason == "feedback"):
            return None
        radius = found.radius * (self.scaling.scale[inputs:, None] / self.scaling.scale[:inputs])
        hertz = found.angles / (2 * np.pi * dt)
        return ResponseBound(np.r_[0, hertz[1:]] if found.stable else hertz, radius, found.coherence)


def model_fields(
    system: System, scaling: Scaling, dt: float, kinds: Kinds, ids: Sequence[int], covariances: Array | None
) -> dict[str, Any]:
    """The arrays, modes and tones of a `Model`, in the user's units."""
    arrays = system.in_units(scaling)
    tones = frequency_and_damping(blocks_of(system.A).poles[kinds.tones], dt)[0] if kinds.tones.any() else ()
    return arrays | describe(system.A, arrays["C"], dt, kinds, ids, covariances) | {"tones": sorted(map(float, tones))}
