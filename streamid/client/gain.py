"""A published gain, and how far it can still be trusted."""

from dataclasses import dataclass, field
from typing import Literal

from streamid import clock
from streamid.model import Model

Status = Literal["valid", "held"]


@dataclass(frozen=True, slots=True)
class Verdict:
    """What the service said of a gain when it sent it."""

    status: Status
    reason: str | None
    detail: str | None


@dataclass(frozen=True, slots=True, eq=False)
class Gain:
    """The model that a controller should use, as `GainClient.latest` returns it.

    `status`, `reason`, `detail`, `age` and `stale` are worked out when they are read, so a gain that is kept and
    never replaced stops calling itself valid.

    Attributes
    ----------
    model : Model
        The matrices, the predictor gain and the modes.
    estimator : str
        Which estimator supplied the model: "okid" or "gif".
    version : int
        Rises with each new model.
    basis : int
        Changes when the states or the delay change meaning.
    t : float or None
        The rig's clock at the last sample that this gain reflects.
    valid_t : float or None
        The rig's clock when the model last passed the gate.
    """

    model: Model = field(repr=False)
    estimator: str
    version: int
    basis: int
    t: float | None
    valid_t: float | None
    _verdict: Verdict = field(repr=False)
    _received: float = field(repr=False)
    _expires: float = field(repr=False)

    @property
    def age(self) -> float:
        """Seconds since the service last sent this gain, with any for which this machine was asleep."""
        return clock.now() - self._received

    @property
    def stale(self) -> bool:
        """Whether the service has not confirmed this gain within the client's `timeout`, or since it lost touch."""
        return clock.now() >= self._expires

    @property
    def status(self) -> Status:
        """Either "valid" or "held" (the last valid model, repeated). A stale gain is always held."""
        return self._current_verdict().status

    @property
    def reason(self) -> str | None:
        """The code for why the gain is held, such as "change" or "stale"; None when it is valid."""
        return self._current_verdict().reason

    @property
    def detail(self) -> str | None:
        """The reason in words."""
        return self._current_verdict().detail

    def _current_verdict(self) -> Verdict:
        # That the model is known to be wrong matters more than that the service has gone quiet.
        if self.stale and self._verdict.reason != "change":
            return Verdict("held", "stale", "the service has not confirmed this gain lately; check that it is running")
        return self._verdict

    def __repr__(self) -> str:
        return (
            f"Gain(status={self.status!r}, reason={self.reason!r}, estimator={self.estimator!r}, "
            f"version={self.version}, basis={self.basis}, age={self.age:.3f})"
        )
