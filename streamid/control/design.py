"""A damper that needs no tuning: an LQG law, softened or rolled off until it is certified."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from streamid.arrays import Array
from streamid.control.c_header import save_header
from streamid.control.certificate import Certificate, examine
from streamid.control.regulator import Regulator, with_observer
from streamid.control.roll_off import band_filter, no_filter
from streamid.control.uncertainty import BEYOND, Uncertainty
from streamid.errors import ConfigError, DataError
from streamid.model import Mode, Model
from streamid.model.forms import Matrices
from streamid.model.modal import spectral_radius

_STEP = 10**0.5  # from one effort to the next
_SOFTENINGS, _EACH_WAY = 24, 8  # the most steps that are tried
_BETTER = 1.1  # times a margin, that counts as progress
_LEAST_REDUCTION = 1.05  # of some mode's power; any law is safe if it is soft enough to do nothing
_DECIBELS = (0.0, 30.0, 60.0, 90.0)  # that a filter may take off; the last leaves less than a 16-bit converter's step
_IMMOVABLE = "no law can be designed: the inputs do not move, or the outputs do not see, what is to be controlled"


@dataclass(frozen=True, eq=False)
class Design:
    """A certified controller, as `lqg` gives it.

    Attributes
    ----------
    A, B, C, D : array
        The whole controller, from ``y - y_offset`` to ``u - u_offset``, with its observer and its sign. `D` is zero.
    F : array or None
        The same law for an `Observer` of the model that was given: ``u = u_offset - F @ observer.forecast``. None if
        the law needed a roll-off or another observer gain: then run A, B, C and D, or a `Follower`.
    certificate : Certificate
        It is safe.
    effort : float
        The price of the command after any softening.
    reduction : float
        The factor by which the model says that the chosen modes' power falls, under an unknown white force at the
        inputs. Infinite for a plant that cannot rest by itself.
    beyond : float
        What the certificate assumes outside the band.
    model : Model
        The one that was given, or a copy with the observer gain `K` that the law uses.
    feedback : tuple of array
        (A, B, C, D) from the forecast of that model's `Observer` to ``u - u_offset``. Its states are the roll-off's.
    """

    A: Array = field(repr=False)
    B: Array = field(repr=False)
    C: Array = field(repr=False)
    D: Array = field(repr=False)
    F: Array | None = field(repr=False)
    certificate: Certificate
    effort: float
    reduction: float
    beyond: float = field(repr=False)
    model: Model = field(repr=False)
    feedback: Matrices = field(repr=False)

    @property
    def dt(self) -> float:
        """Seconds per sample."""
        return self.model.dt

    def save(self, path: str | PathLike[str]) -> None:
        """Write A, B, C, D and `dt` as `Model.save` does, for ``streamid certify`` or another program.

        A C header gets the model too, as from `save_header`.
        """
        if Path(path).suffix.lower() == ".h":
            save_header(path, self.model, self)
            return
        plant = self.model
        channels = {"inputs": plant.outputs, "outputs": plant.inputs}
        offsets = {"u_offset": plant.y_offset, "y_offset": plant.u_offset}
        Model.from_dict(vars(self) | channels | offsets | {"dt": self.dt, "modes": ()}).save(path)


class _Attempt(NamedTuple):
    effort: float
    K: Array  # of the observer
    feedback: Matrices
    controller: Matrices
    certificate: Certificate

    @property
    def margin(self) -> float:
        return self.certificate.margin


def lqg(
    model: Model,
    *,
    modes: Iterable[Mode | int] | None = None,
    effort: float = 1.0,
    margin: float = 1.5,
    beyond: float = BEYOND,
) -> Design:
    """Design a damper on the model's own Kalman filter, and soften it or roll it off until it is certified.

    A plant that cannot rest by itself is also held in place, and may need a harder law instead. One without modes is
    regulated. There is no integral action.

    Parameters
    ----------
    model : Model
        With a bound, as from `identify` or a gain.
    modes : sequence of Mode or int, optional
        Those to damp, or their ids, such as ``model.modes[:2]``. All by default.
    effort : float, optional
        The price of the command, whatever the units; lower damps harder. At 1, a command as large as a white
        disturbance at the inputs costs as much as the undamped response to it.
    margin : float, optional
        The certificate's margin to aim for. If no useful law has it, the one with the most is given, if that is safe.
    beyond : float, optional
        As for `certify`.

    Raises
    ------
    DataError
        If no law can be certified. It says why, and what would help.
    """
    plants = Uncertainty(model, beyond)
    if not 0 < _number(effort) < math.inf:
        raise ConfigError(f"effort is {effort!r}; give a finite number above 0")
    if not 1 <= _number(margin) < math.inf:
        raise ConfigError(f"margin is {margin!r}; give a finite number, 1 or more")
    if plants.unknown.all():
        raise DataError("the model's bound is nowhere finite; excite the inputs, and identify again")
    if not model.B.any():
        raise DataError(_IMMOVABLE)
    search = _Search(plants, Regulator(plants, _chosen(model, modes)), float(effort), float(margin))
    best = search.best()
    if best is None:
        raise DataError(_IMMOVABLE)
    if not best.certificate.safe:
        raise DataError(f"no useful law can be certified; the best is {best.certificate.detail}")
    own = best.K is search.own_K
    F = -best.feedback[3] if own and not len(best.feedback[0]) else None
    observed = model if own else Model.from_dict(model.to_dict() | {"K": best.K})
    figures = best.effort, search.reduction(best.controller), plants.beyond
    return Design(*best.controller, F, best.certificate, *figures, observed, best.feedback)


class _Search:
    """The laws to try, in the order of their merit."""

    def __init__(self, plants: Uncertainty, regulator: Regulator, effort: float, margin: float) -> None:
        self._plants, self._regulator, self._margin = plants, regulator, margin
        self._effort, self._undamped = effort, regulator.powers(None)
        self.own_K = plants.model.K * ~plants.unknown.all(axis=1)
        try:
            self._gains = self._observer_gains()
        except ValueError:  # a Riccati equation has no solution, or rounding has lost it
            raise DataError(_IMMOVABLE) from None

    def best(self) -> _Attempt | None:
        """The first law with the margin, or else the one with most. The second observer is for want of a safe law."""
        best = None
        for K in self._gains:
            for attempt in self._softening(K) if self._regulator.settles else self._either_way(K):
                if best is None or attempt.margin > min(self._margin if best.certificate else 1, _BETTER * best.margin):
                    best = attempt
                if best.margin > self._margin:
                    break
            if best is not None and best.certificate.safe:
                break
        return best

    def reduction(self, controller: Matrices) -> float:
        if not self._regulator.settles:
            return math.inf
        return float(self._undamped.sum() / max(self._regulator.powers(controller).sum(), 1e-300))

    def _observer_gains(self) -> list[Array]:
        """The model's own comes first, unless it gives under half the decibels that another would.

        That gain is right for the disturbances that the record had. Any other force may then even be amplified.
        """
        model, regulator = self._plants.model, self._regulator
        if not self.own_K.any() or spectral_radius(model.A - self.own_K @ model.C) >= 1:
            return [regulator.recovered_gain()]
        if not regulator.settles:
            return [self.own_K]
        feedback, recovered = regulator.feedback(self._effort, no_filter(len(model.inputs))), regulator.recovered_gain()
        own, other = (self.reduction(with_observer(model, K, feedback)) for K in (self.own_K, recovered))
        return [self.own_K, recovered] if own**2 >= other else [recovered, self.own_K]

    def _softening(self, K: Array) -> Iterator[_Attempt]:
        """Ever softer, while the law is of any use. Sparing only the doubtful mode would leave its peak to the rest."""
        for step in range(_SOFTENINGS):
            if (attempt := self._rolled_off(self._effort * _STEP**step, K)) is None:
                continue
            if attempt.certificate.safe:
                powers = self._regulator.powers(attempt.controller)
                if step and not (self._undamped > _LEAST_REDUCTION * powers).any():
                    return
                if powers.sum() > self._undamped.sum():  # it damps some modes at the others' expense
                    continue
            yield attempt

    def _either_way(self, K: Array) -> Iterator[_Attempt]:
        """A plant that does not settle needs a least gain, so a harder law may be the safer one."""
        for step in sorted(range(-_EACH_WAY, _EACH_WAY + 1), key=abs):
            if attempt := self._rolled_off(self._effort * _STEP**step, K):
                yield attempt

    def _rolled_off(self, effort: float, K: Array) -> _Attempt | None:
        """The law of this effort, behind the mildest filters that give it its margin outside the band, if any do."""
        model, (low, high), attempt = self._plants.model, self._plants.band, None
        below = above = 0
        while max(below, above) < len(_DECIBELS):
            roll_off = band_filter(len(model.inputs), model.dt, (low, _DECIBELS[below]), (high, _DECIBELS[above]))
            try:
                feedback = self._regulator.feedback(effort, roll_off)
            except ValueError:
                break
            controller = with_observer(model, K, feedback)
            finding = examine(self._plants, controller)
            attempt = _Attempt(effort, K, feedback, controller, finding.certificate)
            short = finding.hertz[finding.risk * self._margin >= 1]
            short = short[~self._plants.is_measured(short)]
            under, over = bool((short < low).any()), bool((short > high).any())
            if not (under or over):
                break
            below, above = below + under, above + over
        return attempt


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real) else math.nan


def _chosen(model: Model, modes: Iterable[Mode | int] | None) -> list[Mode]:
    if modes is None:
        return list(model.modes)
    by_id = {mode.id: mode for mode in model.modes}
    wanted = list(modes) if isinstance(modes, Iterable) else []
    chosen = [by_id.get(int(each)) if isinstance(each, Integral) else each for each in wanted]
    if not chosen or not all(isinstance(mode, Mode) and mode in model.modes for mode in chosen):
        listed = ", ".join(f"{mode.id} ({mode.frequency:.4g} Hz)" for mode in model.modes) or "it has none"
        raise ConfigError(f"modes is {modes!r:.80}; give a list of this model's modes, or of their ids: {listed}")
    return [mode for mode in model.modes if mode in chosen]
