"""A design at work, and the review of it against a new model, which is a `Follower`'s slow part."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.client.gain import Gain
from streamid.client.observer import Observer
from streamid.errors import ConfigError, DataError
from streamid.model import Model

if TYPE_CHECKING:
    from streamid.control import Certificate, Design

MEMORY = 1000  # samples from which a new observer finds its state

Sample = tuple[Array | None, Array | None]
Designer = Callable[[Model], "Design"]


class RunningLaw:
    """A design with its observer and the state of its roll-off filter."""

    def __init__(self, design: "Design", observer: Observer) -> None:
        self.design, self.observer = design, observer
        self._filter: Array = np.zeros(len(design.feedback[0]))

    def command(self) -> Array:
        """For the next sample, as ``u - u_offset``."""
        _, _, C, D = self.design.feedback
        return np.asarray(C @ self._filter + D @ self.observer.forecast)

    def step(self, u: Array | None, y: Array | None) -> None:
        A, B, _, _ = self.design.feedback
        state = A @ self._filter + B @ self.observer.forecast if len(A) else self._filter
        self.observer.step(u, y)
        self._filter = state

    def take_over_from(self, other: "RunningLaw") -> None:
        """Go on with a filter of the same kind from where it stands."""
        if len(other._filter) == len(self._filter):
            self._filter = other._filter


class Review(NamedTuple):
    """What a model says of the running law, and what it offers in its place."""

    certificate: "Certificate | None"  # of the running law; None if there is none, or it does not fit the model
    successor: RunningLaw | None  # its observer has seen the samples up to the request
    trouble: str = ""  # why either is missing


def review_interim(model: Model, running: "Design | None") -> Review:
    """Only certify the running law."""
    from streamid.control import certify  # it loads scipy, which a rig's script does without

    try:
        return Review(None if running is None else certify(model, running, beyond=running.beyond), None)
    except DataError as error:
        return Review(None, None, str(error))


def review_gain(
    gain: Gain, running: "Design | None", designer: Designer | None, observer: Observer | None, recent: Sequence[Sample]
) -> Review:
    """Certify the running law and design the next. `observer` is a copy of the running one, to go on from."""
    from streamid.control import Design, lqg

    certificate = review_interim(gain.model, running).certificate
    try:
        design = (designer or lqg)(gain.model)
        if not (isinstance(design, Design) and design.certificate and np.array_equal(design.model.A, gain.model.A)):
            raise ConfigError("design must return what streamid.lqg gives for the model that it is passed")
        gain = replace(gain, model=design.model)
        if observer is None:
            observer = Observer(gain, memory=MEMORY)
            for u, y in recent:
                observer.step(u, y)
        observer.adopt(gain)
    except Exception as error:  # whatever the user's function does, the control loop must go on
        return Review(certificate, None, str(error) or type(error).__name__)
    return Review(certificate, RunningLaw(design, observer))
