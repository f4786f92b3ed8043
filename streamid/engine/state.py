"""A rig's status and reason are decided here and nowhere else.

A gain is valid while all of this holds: the rig is in a phase that has a trusted model, no hold stands, the gate's last
word was no refusal, and the gain has passed a test on fresh samples lately.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal, NamedTuple

from streamid.estimation.gate.criteria import Refusal


class Phase(Enum):
    ACQUIRING = auto()  # no model of the rig as it is now has passed the gate
    CONVERGING = auto()  # one has, and more samples still improve it
    STEADY = auto()
    DRIFTING = auto()  # the modes move, so the window is kept short and the GIF may supply the gain
    DIAGNOSING = auto()  # the innovations have jumped, and the cause is being sought


class Event(Enum):
    PASSED = auto()  # the newest model passed the gate, and has passed a test on samples that it was not fitted to
    CONVERGED = auto()
    REFUSED = auto()  # the window vouches for neither the newest model nor the gain
    DRIFTED = auto()  # fresh samples differ from the model significantly, but little
    REFUTED = auto()  # or by too much
    SURPRISED = auto()
    CLEARED = auto()  # the jump in the innovations was not the plant's doing
    CHANGED = auto()
    HELD = auto()
    RELEASED = auto()
    RESTARTED = auto()  # by a reset, a checkpoint or an internal error


class Action(Enum):
    ADOPT = auto()  # make the new model the gain
    REFIT = auto()  # without waiting for the schedule
    HALVE = auto()  # the window
    CUT = auto()  # the window, to the samples that refuted the model
    RELEARN = auto()  # from the samples to come


@dataclass(frozen=True)
class State:
    """Times are seconds of stream."""

    phase: Phase = Phase.ACQUIRING
    holds: tuple[Refusal, ...] = ()
    refusal: Refusal | None = None  # the gate's last word
    has_gain: bool = False
    expires: float | None = None  # when the gain's last test will be too old; None if a hold or a doubt has voided it

    def holds_for(self, reason: str) -> bool:
        """Whether this hold stands."""
        return any(hold.reason == reason for hold in self.holds)


class Standing(NamedTuple):
    status: Literal["warming_up", "valid", "held", "invalid"]
    reason: str | None
    detail: str | None


_TRUSTING = (Phase.CONVERGING, Phase.STEADY, Phase.DRIFTING)
_ANY = tuple(Phase)
# Event, the phases in which it counts, the next phase (None: the same), and what is to be done. In any other phase
# the event is ignored: a result that arrives while a cause is being sought may rest on the very samples in doubt.
_TABLE: tuple[tuple[Event, tuple[Phase, ...], Phase | None, tuple[Action, ...]], ...] = (
    (Event.PASSED, (Phase.ACQUIRING,), Phase.CONVERGING, (Action.ADOPT,)),
    (Event.PASSED, _TRUSTING, None, (Action.ADOPT,)),
    (Event.CONVERGED, _TRUSTING, Phase.STEADY, ()),
    (Event.REFUSED, (Phase.ACQUIRING, Phase.CONVERGING, Phase.DRIFTING), None, ()),
    (Event.REFUSED, (Phase.STEADY,), Phase.CONVERGING, ()),
    (Event.DRIFTED, _TRUSTING, Phase.DRIFTING, (Action.HALVE, Action.REFIT)),
    (Event.REFUTED, _TRUSTING, Phase.DRIFTING, (Action.CUT, Action.REFIT)),
    (Event.REFUTED, (Phase.ACQUIRING,), None, (Action.CUT,)),
    (Event.SURPRISED, _TRUSTING, Phase.DIAGNOSING, ()),
    (Event.CLEARED, (Phase.DIAGNOSING,), Phase.CONVERGING, ()),
    (Event.CHANGED, (*_TRUSTING, Phase.DIAGNOSING), Phase.ACQUIRING, (Action.RELEARN,)),
    (Event.HELD, _ANY, None, ()),
    (Event.RELEASED, _ANY, None, ()),
    (Event.RESTARTED, _ANY, Phase.ACQUIRING, ()),
)
_TRANSITIONS = {(event, phase): (then or phase, actions) for event, phases, then, actions in _TABLE for phase in phases}
# When several holds stand, the first of these is named. A model that passes ends the first; the rest are released.
_PRECEDENCE = ("change", "frozen", "stale", "sensor", "excitation", "feedback", "overload")
_OUTLASTING = ("change", "frozen", "overload")  # they are no finding of the estimators that start afresh

_UNTESTED = Refusal("uncertain", "waiting for a model to pass the gate on new samples")
_DIAGNOSING = Refusal("fit", "the latest samples contradict the model; the cause is being sought")
_EXPIRED = Refusal("uncertain", "the model could not be tested on the latest samples")


def step(
    state: State, event: Event, cause: Refusal | None = None, expires: float | None = None
) -> tuple[State, tuple[Action, ...]]:
    """The next state, and what is to be done. A test that is passed comes with the time at which it `expires`."""
    if (event, state.phase) not in _TRANSITIONS:
        return state, ()
    phase, actions = _TRANSITIONS[event, state.phase]
    others = tuple(hold for hold in state.holds if hold.reason != (cause.reason if cause else "change"))
    match event:
        case Event.PASSED if not others:
            return State(phase, (), None, True, expires), actions
        case Event.PASSED:
            return state, ()
        case Event.REFUSED | Event.REFUTED:
            state = replace(state, refusal=cause)
        case Event.HELD if cause:
            state = replace(state, holds=(*others, cause), expires=None)
        case Event.CHANGED if cause:
            state = replace(state, holds=(*others, cause), refusal=None, expires=None)
        case Event.CLEARED:
            state = replace(state, expires=None)
        case Event.RELEASED:
            state = replace(state, holds=others)
        case Event.RESTARTED:
            lasting = tuple(hold for hold in state.holds if hold.reason in _OUTLASTING)
            state = replace(state, holds=lasting, refusal=cause, expires=None)
    return replace(state, phase=phase), actions


def standing(state: State, now: float) -> Standing:
    """The status, and why it is not valid."""
    cause = _foremost(state.holds)
    if cause is not None and cause.reason == "change" and state.refusal is not None:
        cause = Refusal("change", f"{cause.detail}; so far, {state.refusal.detail}")
    elif cause is None:
        untested = _UNTESTED if state.expires is None else _EXPIRED if now > state.expires else None
        cause = _DIAGNOSING if state.phase is Phase.DIAGNOSING else state.refusal or untested
    if cause is None:
        return Standing("valid", None, None)
    return Standing("held" if state.has_gain else "warming_up", *cause)


def verdict(state: State, refusal: Refusal | None) -> Standing:
    """The standing of a model on which the gate's word was `refusal`. A freeze pins the gain, and not the models."""
    cause = _foremost([hold for hold in state.holds if hold.reason != "frozen"]) or refusal
    if cause is None:
        return Standing("valid", None, None)
    return Standing("invalid" if state.has_gain else "warming_up", *cause)


def _foremost(holds: Iterable[Refusal]) -> Refusal | None:
    return min(holds, key=lambda hold: _PRECEDENCE.index(hold.reason), default=None)
