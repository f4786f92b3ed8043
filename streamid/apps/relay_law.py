"""The law that goes with a relay's gains: never one that lacks a certificate."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

from streamid.client import Gain
from streamid.client.follower import _HARMLESS
from streamid.control.c_header import certificate_of
from streamid.control.controller import controller_matrices
from streamid.errors import DataError
from streamid.model import Model
from streamid.wire.packet import RelayedLaw


class LawKeeper:
    """Certifies on a thread of its own, so that no news of the gain waits for it.

    `controller_for` gives a model's controller, or raises `DataError`. It is `fixed` if that is always the same one.
    """

    def __init__(self, controller_for: Callable[[Model], Any], *, fixed: bool) -> None:
        self.trouble = "none is certified yet"
        self._controller_for, self._fixed = controller_for, fixed
        self._executor = ThreadPoolExecutor(1, thread_name_prefix="streamid-law")
        self._law: RelayedLaw | None = None
        self._job: Future[RelayedLaw] | None = None
        self._reviewed: Gain | None = None
        self._successor_due = False

    def law_for(self, gain: Gain) -> RelayedLaw | None:
        """The law to send now. A new model is first held against the running law, which is quick, then gets its own."""
        valid = gain.status == "valid"
        if not valid and gain.reason not in _HARMLESS:
            self._law = self._job = self._reviewed = None
            self._successor_due, self.trouble = False, "the gain has been in doubt"
        if self._job is not None and self._job.done():
            self._collect(self._job)
        if self._job is not None:
            return self._law
        if self._successor_due and self._reviewed is not None:
            self._job, self._successor_due = self._executor.submit(self._successor, self._reviewed), False
        elif (valid or self._law) and (self._reviewed is None or gain.model is not self._reviewed.model):
            self._reviewed, self._successor_due = gain, valid and not (self._fixed and self._law)
            if self._law is not None:
                self._job = self._executor.submit(_certified, gain.model, self._law.matrices, self._law.basis)
        return self._law

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._executor.shutdown(cancel_futures=True)

    def _collect(self, job: Future[RelayedLaw]) -> None:
        self._job = None
        try:
            self._law = job.result()
        except _NoSuccessorError as error:  # the running law, if any, has just passed on the same model
            self.trouble = str(error)
        except DataError as error:
            self._law, self.trouble = None, str(error)

    def _successor(self, gain: Gain) -> RelayedLaw:
        """A design's states are its model's, and a fixed controller's are its own."""
        try:
            return _certified(gain.model, self._controller_for(gain.model), 0 if self._fixed else gain.basis)
        except DataError as error:
            raise _NoSuccessorError(error) from None


class _NoSuccessorError(Exception):
    pass


def _certified(model: Model, controller: Any, basis: int) -> RelayedLaw:
    margin = certificate_of(model, controller).margin
    return RelayedLaw(controller_matrices(controller, model), model.u_offset, model.y_offset, basis, margin)
