"""Whether a controller is safe on every plant that the samples allow."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamid.arrays import Array, ComplexArray
from streamid.control.controller import controller_matrices
from streamid.control.loop import ON_CIRCLE, FrequencyResponse, closed_loop, peak_grid
from streamid.control.uncertainty import BEYOND, Uncertainty
from streamid.errors import DataError
from streamid.model import Model
from streamid.model.forms import Matrices

_NEAR_TOP, _HALVINGS = 0.98, 4  # the steps about each point that is so near the highest are halved so often
_HUGE = 1e100  # stands for an infinite radius, which a law with no gain at all must still pass
_HIGH_GAIN = 2.0  # of a loop; above 1, its phase no longer matters
_DOUBTFUL_DAMPING = 2.0  # standard deviations from zero, within which a mode may be on either side


@dataclass(frozen=True, slots=True)
class Certificate:
    """What `certify` found. It is true if the loop is `safe`.

    Attributes
    ----------
    margin : float
        How many times wider the bound could be. Above 1 is safe, and 0 means that no narrower bound would do.
    frequency : float
        Hz at which the margin is least.
    detail : str
        The verdict in words, with what would help and what was assumed.
    nominal : bool
        Whether the loop is stable on the model itself. If not, it is likely to be unstable on the plant; if so, an
        unsafe loop is only unproven.
    """

    margin: float
    frequency: float
    detail: str
    nominal: bool

    @property
    def safe(self) -> bool:
        """Whether the loop is stable for every plant within the bound."""
        return self.margin > 1

    def __bool__(self) -> bool:
        return self.safe


class Finding(NamedTuple):
    """A certificate, and the curve that it rests on: empty if the loop failed before that was drawn."""

    certificate: Certificate
    hertz: Array = np.empty(0)
    risk: Array = np.empty(0)  # the inverse of the margin at each frequency


def certify(model: Model, controller: Any, *, beyond: float = BEYOND) -> Certificate:
    """Prove a controller stable on every plant within the model's bound, or say why that cannot be done.

    The loop must be stable on the model, with its delay, and the spectral radius of ``|K (I - G K)^-1| W`` must stay
    under 1 at all frequencies, where `W` is `Model.response_bound`. The plant is taken to be linear, and to have as
    many unstable poles as the model.

    Parameters
    ----------
    model : Model
        With a bound, as from `identify` or a gain.
    controller : tuple, StateSpace or Design
        Discrete (A, B, C, D) at the model's `dt`, from ``y - y_offset`` to ``u - u_offset``, with its sign: negative
        feedback has the minus in it. A static gain has empty A, B and C.
    beyond : float, optional
        Outside the band, the response is assumed to be at most so many times the highest resonance within it, or the
        response at its edge if that is more. Infinity assumes nothing, and then no law that acts out there passes.

    Raises
    ------
    DataError
        If the model has no bound, or the controller is not finite or does not fit its channels and rate.

    Examples
    --------
    >>> bound = {"hertz": [0, 50], "radius": [0.1, 0.1], "coherence": [1, 1]}
    >>> model = Model([[0.5]], [[1.0]], [[1.0]], [[0.0]], dt=0.01, bound=bound)
    >>> round(certify(model, ([], [], [], [[-0.5]])).margin, 1)
    13.3
    """
    plants = Uncertainty(model, beyond)
    return examine(plants, controller_matrices(controller, model)).certificate


def examine(plants: Uncertainty, controller: Matrices) -> Finding:
    """`certify`, for matrices that have been checked."""
    model = plants.model
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            closed = closed_loop(plants.plant, controller)
            loop = None if closed is None else FrequencyResponse(closed, model.dt)
        except ValueError:  # also numpy's LinAlgError
            raise DataError("the loop's numbers overflow; check the controller's size and its units") from None
    if loop is None:
        cause = "the direct terms of the plant and the controller leave the loop without a solution; delay the law"
        return _refused(0.5 / model.dt, cause, nominal=False)
    refusal = _instability(plants, loop.poles) or _unknown_path(plants, controller)
    if refusal := refusal or _too_slow(plants, controller, loop.poles):
        return refusal

    lowest = _lowest(plants, loop.poles)
    hertz = peak_grid(np.r_[lowest, plants.knots[plants.knots > lowest]], np.r_[loop.poles, plants.poles], model.dt)
    hertz, risk = _risks(plants, loop, hertz)
    worst = hertz[[risk.argmax()]]
    margin = 1 / float(risk.max()) if risk.any() else math.inf
    margin *= margin > 1 / math.sqrt(_HUGE)
    detail = _verdict(plants, loop, margin, worst) + _assumptions(plants, hertz, lowest)
    return Finding(Certificate(margin, worst.item(), detail, nominal=True), hertz, risk)


def _refused(hertz: float, cause: str, *, nominal: bool) -> Finding:
    return Finding(Certificate(0.0, float(hertz), f"not safe: {cause}", nominal))


def _instability(plants: Uncertainty, poles: ComplexArray) -> Finding | None:
    if not (abs(poles) >= 1 - ON_CIRCLE).any():
        return None
    pole = poles[abs(poles).argmax()]
    hertz = abs(np.angle(pole)) / (2 * np.pi * plants.model.dt)
    delay = f", allow for the delay of {plants.model.delay} samples" if plants.model.delay else ""
    cause = (
        f"the loop is unstable on the model itself, at {hertz:.4g} Hz (pole size {abs(pole):.6g}); check that the"
        f" controller includes its sign{delay}, and change its gain there"
    )
    return _refused(hertz, cause, nominal=False)


def _unknown_path(plants: Uncertainty, controller: Matrices) -> Finding | None:
    _, B, C, D = controller
    used = plants.unknown & np.outer(np.vstack([B, D]).any(axis=0), np.hstack([C, D]).any(axis=1))
    if not used.any() and not plants.unknown.all():
        return None
    output, input_ = np.argwhere(used if used.any() else plants.unknown)[0]
    read, driven = plants.model.outputs[output], plants.model.inputs[input_]
    if read in plants.model.unused:
        cause = f"the controller reads {read}, which the model goes on without; make its columns of B and D zero"
    else:
        cause = f"nothing is known of the response of {read} to {driven}; excite that input, and identify again"
    return _refused(0.0, cause, nominal=True)


def _lowest(plants: Uncertainty, poles: ComplexArray) -> float:
    """Hz from which the bound is used: midway between the plant's slow poles and the loop's next one.

    By Rouché's theorem, a loop that passes from there up has as many poles within that circle as the model's loop.
    """
    if not plants.has_slow_poles:
        return plants.slowest
    rates = plants.rates(poles)
    return math.sqrt(plants.slowest * rates[rates >= plants.slowest].min(initial=plants.band[1]))


def _too_slow(plants: Uncertainty, controller: Matrices, poles: ComplexArray) -> Finding | None:
    """Nothing says on which side a pole within that circle lies, unless a high gain ties it to a zero of the law."""
    slowest, dt = plants.rates(poles).min(), plants.model.dt
    if slowest >= plants.slowest:
        return None
    gain = FrequencyResponse(controller, dt).size(peak_grid(np.array([0, plants.slowest]), poles, dt)).min()
    if gain * plants.least_slow_response > _HIGH_GAIN:
        return None
    cause = (
        f"the loop has a pole at {slowest:.3g} Hz, and the samples do not resolve the plant below"
        f" {plants.slowest:.3g} Hz; raise the law's gain there, or take a longer record with slower dither"
    )
    return _refused(slowest, cause, nominal=True)


def _risks(plants: Uncertainty, loop: FrequencyResponse, hertz: Array) -> tuple[Array, Array]:
    """The grid with more points about its highest peaks, and the spectral radius at each."""

    def risk_at(hertz: Array) -> Array:
        round_trip = loop.size(hertz) @ np.minimum(plants.radius(hertz), _HUGE)
        return np.asarray(abs(np.linalg.eigvals(round_trip)).max(axis=1))

    risk = risk_at(hertz)
    for _ in range(_HALVINGS):
        around = np.pad(risk, 1)
        peaks = (risk >= _NEAR_TOP * risk.max()) & (risk > around[:-2]) & (risk >= around[2:])
        steps = np.flatnonzero(peaks[:-1] | peaks[1:])
        more = (hertz[steps] + hertz[steps + 1]) / 2
        hertz, risk = np.insert(hertz, steps + 1, more), np.insert(risk, steps + 1, risk_at(more))
    return hertz, risk


def _verdict(plants: Uncertainty, loop: FrequencyResponse, margin: float, worst: Array) -> str:
    if margin == math.inf:
        return "safe: no error within the bound comes back through this controller"
    place = f"the margin is {margin:.3g} at {worst.item():.4g} Hz"
    if plants.is_measured(worst).all():
        output, input_ = _weakest_path(loop.size(worst)[0], plants.radius(worst)[0])
        place += f", mostly from the doubt in how {plants.model.outputs[output]} answers {plants.model.inputs[input_]}"
        more = f"{1 / margin:.2g} times the excitation" if 0 < margin < 0.9 else "more excitation"
        remedy = f"lower the law's gain there, or narrow the bound with {more} there or a longer record"
    else:
        place += ", outside the band"
        less = f" by a factor of {1 / margin:.2g} or more" if 0 < margin < 0.9 else ""
        remedy = f"roll the law off there{less}, or excite that frequency too"
    return f"safe: {place}; for more, {remedy}" if margin > 1 else f"not proven safe: {place}; {remedy}"


def _weakest_path(gain: Array, radius: Array) -> tuple[int, int]:
    """The output and input whose radius the spectral radius is most sensitive to, whatever their units."""

    def leading_vector(matrix: Array) -> Array:
        values, vectors = np.linalg.eig(matrix)
        return np.asarray(abs(vectors[:, values.real.argmax()]))

    shares = (leading_vector((gain @ radius).T) @ gain)[:, None] * radius * leading_vector(gain @ radius)
    return divmod(int(shares.argmax()), len(gain))


def _assumptions(plants: Uncertainty, hertz: Array, lowest: float) -> str:
    assumed = []
    if not plants.is_measured(hertz).all() and plants.beyond < math.inf:
        band = "{:.4g} to {:.4g} Hz".format(*plants.band)
        size = f"{plants.beyond:g} times that at its resonances and edges"
        assumed.append(f"outside the band ({band}) the response is at most {size}")
    if lowest:
        assumed.append(f"below {lowest:.3g} Hz the plant goes on as the model does, with no other pole or zero")
    unstable = int(np.sum((abs(plants.poles) >= 1 - ON_CIRCLE) & (plants.rates(plants.poles) >= lowest)))
    if unstable or any(mode.damping < _DOUBTFUL_DAMPING * (mode.damping_std or 0) for mode in plants.model.modes):
        assumed.append(f"the plant has as many unstable poles as the model ({unstable})")
    return f". This assumes that {', and that '.join(assumed)}" if assumed else ""
