"""The tests that a model must pass, for forced, unstable and output-only rigs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamid.arrays import Array, ComplexArray, Mask
from streamid.estimation.gate import limits
from streamid.estimation.gate.advice import Lack
from streamid.estimation.gate.excitation import answered_share
from streamid.estimation.gate.hidden import NO_ROOM, Room, room_for_a_mode
from streamid.estimation.gate.reference import Comparison, ErrorModel
from streamid.estimation.modes import SHARP, Kinds
from streamid.estimation.predictor import Fit, Predictor, evaluate
from streamid.estimation.scores import simulation_errors, unexplained
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.welch import Band, Spectrum, interpolated
from streamid.estimation.system import System
from streamid.estimation.uncertainty.bound import ErrorPeaks, bound_radius
from streamid.model.modal import blocks_of, logarithm

_REGRESSORS, _MOST_LAGS, _ROWS_PER_REGRESSOR = 180, 60, 6
_FEEDBACK_LAGS = 12
_FLANKS = np.array([-12, -4, -1.5, -0.5, 0.5, 1.5, 4, 12])  # half bandwidths from a mode's peak
_DISTINCT = 1e-10  # the least relative step of a grid
_LINE = 12.0  # over the number of rows: the angle within which a tone hides the response
_SETTLING = 10.0  # time constants in the samples, under which a pole at zero frequency counts as an integrator


class Refusal(NamedTuple):
    """Why a model or a gain is not valid: the protocol's code, and the same in words."""

    reason: str
    detail: str


UNDECIDED = Refusal(
    "feedback",
    "the rig is in a loop, and the samples do not show whether one of its modes grows or decays without it;"
    " dither more strongly, or wait for more samples",
)
AMBIGUOUS = Refusal(
    "feedback",
    "the samples cannot tell the plant from its feedback controller; send the dither with them, set feedthrough,"
    " or dither more",
)


class Weights(NamedTuple):
    """How much an error of the response matters, as angles x outputs x inputs."""

    factor: Array
    most: Array  # that one frequency can count for

    def share(self, error: Array) -> float:
        """An error's share of the response's power, as the mean over the outputs."""
        return float(self.shares(error).mean())

    def shares(self, error: Array) -> Array:
        """The same for each output."""
        return np.asarray(self.parts(error).sum(axis=(0, 2)) * self.factor.shape[1])

    def parts(self, error: Array) -> Array:
        """What each angle, output and input adds to the share."""
        return np.asarray(np.minimum(self.factor * error**2, self.most))


@dataclass(frozen=True)
class Assessment:
    """What the samples say of one model. Errors are shares of the response's power, as the mean over the outputs."""

    band: Band  # in which it was judged
    angles: Array  # a grid that resolves the modes
    weights: Weights
    radius: Array  # of the bound: angles x outputs x inputs
    coherence: Array  # angles x outputs
    unpredicted: float  # log of its error power over the reference's
    unpinned: float = 0.0  # without inputs, the relative doubt in the modes' frequencies; infinite if there are none
    deviation: float = 0.0  # from the reference
    scatter: float = 0.0  # of the reference
    lack: Lack | None = None  # where that comes from, if it is too much
    distortion: float = 0.0
    local: tuple[float, float] = (0.0, 0.0)  # its largest significant relative error, and the angle of that
    missed: float = np.inf  # share of the outputs that a simulation does not explain; infinite if none can be run
    room: Room = NO_ROOM  # that the samples leave for a sharp mode
    answered: float = 0.0  # share of the inputs' innovation that the outputs explain
    loop: float = 0.0  # the doubt about a plant that is not stable, where its loop has gain
    stable: bool = True  # the plant has an open-loop response
    runaway: bool = False  # it would have run away within these samples, and no feedback shows that could hold it
    phantom: bool = False  # in a loop, it integrates where the samples show no such thing; feedback can upset that pole
    silent: tuple[int, ...] = ()  # the outputs that show no response, while that of the others is known

    @property
    def bias(self) -> float:
        """The deviation beyond chance."""
        return max(self.deviation - limits.CHANCE_SCATTERS * self.scatter, 0.0)

    @property
    def uncertainty(self) -> float:
        """What only more samples can bring down."""
        return max(self.scatter, self.room.suspected.share)

    @property
    def doubt(self) -> float:
        """The model's error, if none of its deviation is chance and the reference errs the same way."""
        return float((self.deviation**0.5 + self.scatter**0.5) ** 2)

    @property
    def shortfall(self) -> float:
        """How many times its limit the model's worst error is."""
        if not self.radius.size:
            return self.unpredicted / limits.MOST_UNPREDICTED + 1e-9
        if self.runaway or self.phantom:
            return np.inf
        return max(
            self.bias / limits.MOST_BIAS,
            self.local[0] / self._most_local,
            self.uncertainty / limits.MOST_SCATTER,
            self.loop / limits.MOST_LOOP_DOUBT,
            1e-9,
        )

    @property
    def needs_loop(self) -> bool:
        """Whether the plant runs under feedback, and could not run without."""
        return self.answered > 0 and not self.stable

    @property
    def _most_local(self) -> float:
        """Under a scan the samples do not show where a loop crosses over, so any frequency may be that one."""
        return limits.MOST_LOOP_DOUBT if self.needs_loop else limits.MOST_LOCAL_ERROR

    def refusal(self, dt: float, inputs: Sequence[str], slack: float = 1.0) -> Refusal | None:
        """Why the model of these `inputs` does not pass, with limits that are `slack` times as wide."""
        if not self.radius.size:
            return self._ambient_refusal(slack)
        unknown = not self.scatter <= slack * limits.MOST_SCATTER
        if (
            self.answered > 1 - limits.LEAST_EXOGENOUS
            or self.loop > slack * limits.MOST_LOOP_DOUBT
            or (unknown and self.answered > limits.MOSTLY_ANSWERED)
        ):
            return Refusal(
                "feedback", "the inputs are mostly feedback from the outputs, which teaches nothing; dither more"
            )
        if unknown:
            size = f"{np.fmin(self.scatter, 1):.1%} of its power, and {limits.MOST_SCATTER:.0%} is allowed"
            remedy = self.lack.remedy(dt, inputs) if self.lack else "more samples or more dither would help"
            return Refusal("uncertain", f"the response is uncertain by {size}; {remedy}")
        if not self.bias <= slack * limits.MOST_BIAS:
            size = f"{np.fmin(self.bias, 1):.1%} of its power, and {limits.MOST_BIAS:.0%} is allowed"
            return Refusal("fit", f"the model's response differs from a long regression's by {size}")
        if self.local[0] > slack * self._most_local:
            place = f"{self.local[1] / (2 * np.pi * dt):.4g} Hz"
            return Refusal(
                "fit", f"the model lacks dynamics at {place}: its response is off by {self.local[0]:.0%} there"
            )
        hidden = self.room.evident if slack > 1 else self.room.suspected
        if hidden.share > slack * limits.MOST_SCATTER:
            place = f"{hidden.angle / (2 * np.pi * dt):.3g} Hz"
            return Refusal(
                "uncertain", f"a sharp mode at {place} would take more samples to resolve; or set band above it"
            )
        if self.runaway:
            return Refusal("fit", "the model is unstable, but no feedback shows that could hold such a plant")
        if self.phantom:
            return Refusal("fit", "the model integrates its inputs, but the samples do not show that the plant does")
        if self.distortion > slack * limits.MOST_DISTORTION:
            return Refusal("fit", f"{self.distortion:.0%} of the response is nonlinear distortion; excite the rig less")
        return None

    def _ambient_refusal(self, slack: float) -> Refusal | None:
        if self.unpinned == np.inf:
            return Refusal("uncertain", "no mode stands out from the noise; a longer or livelier record may show one")
        if not self.unpinned <= slack * limits.MOST_UNPINNED:
            size = f"{self.unpinned:.1%}, and {limits.MOST_UNPINNED:.0%} is allowed"
            more = f"{(self.unpinned / limits.MOST_UNPINNED) ** 2:.2g} times as many samples"
            return Refusal("uncertain", f"the modes' frequencies are uncertain by {size}; {more} would do")
        if not self.unpredicted <= slack * limits.MOST_UNPREDICTED:
            return Refusal(
                "fit", f"a long regression predicts with {-np.expm1(-self.unpredicted):.0%} less error power"
            )
        return None


def assess_ambient(system: System, modes: Mask, covariances: Array, samples: Segments, band: Band) -> Assessment:
    """Without inputs there is no response, so a model is judged by its prediction and by how well its modes are known.

    Each mode counts by its share of the outputs, so that a faint one cannot hold the others back.
    """
    fit, blocks = evaluate(Predictor.of(system), samples, system.S), blocks_of(system.A)
    gained = unpredicted(fit, samples)
    rates, driven = logarithm(blocks.poles), np.diagonal(system.K @ system.S @ system.K.T)
    seen, driven = (np.add.reduceat(each, blocks.first) for each in (np.sum(system.C**2, axis=0), driven))
    power = (seen * driven / np.maximum(abs(rates.real), 1 / len(samples)))[modes]
    doubt = np.sqrt(abs(covariances[modes, 1, 1])) / rates.imag[modes]
    unpinned = float(power @ np.fmin(doubt, 1) / power.sum()) if power.any() else np.inf
    none = np.empty((0, len(system.C), 0))
    return Assessment(band, np.empty(0), Weights(none, none), none, none.sum(axis=2), gained, unpinned)


def unpredicted(fit: Fit, samples: Segments) -> float:
    """The log of a predictor's error power over that of a long regression, beyond chance: 0 if it lacks nothing."""
    lags = _lags(len(samples), samples.z.shape[1])
    return float(ErrorModel(fit, samples, 1, lags, direct=bool(fit.predictor.D.any())).gained)


def _lags(rows: int, channels: int) -> int:
    return max(min(max(_REGRESSORS // channels, 4), _MOST_LAGS, rows // (_ROWS_PER_REGRESSOR * channels)), 1)


def assess(
    system: System,
    kinds: Kinds,
    samples: Segments,
    spectrum: Spectrum,
    band: Band,
    delay: int,
    *,
    in_loop: bool,
    spread: Callable[[Array], Array] | None = None,
) -> Assessment:
    """Hold a modal system against a long regression on these samples, from which `delay` has been taken out.

    `in_loop` says that the rig is known to run under feedback, `spread` gives the fit's own standard deviation at
    some angles, which unlike the regression's counts the freedom of the initial states.
    """
    rows = len(samples) // band.stride
    lags = _lags(rows, samples.z.shape[1])
    fit = evaluate(Predictor.of(system), samples, system.S)
    reference = ErrorModel(fit, samples, band.stride, lags, direct=bool(system.D.any()), delay=delay)
    poles = blocks_of(system.A).poles
    grid = resolving_grid(poles[~kinds.tones], len(samples), np.pi / band.stride)
    peaks = ErrorPeaks.of(fit.errors, band.high)
    grid = _merged(_merged(np.clip([band.low, band.high], grid[0], grid[-1]), grid), peaks.grid.clip(grid[0], grid[-1]))
    found = reference.compare(grid, refine=True)
    clear = (abs(found.angles[:, None] - np.angle(poles[kinds.tones])) > _LINE / len(samples)).all(axis=1)
    found = Comparison(*(each[clear] for each in found))
    widest = found.scatter if spread is None else np.maximum(found.scatter, spread(found.angles))
    # Under a cycle or two in the samples, the response is the bound's concern alone: no record can pin it down.
    resolved = found.angles[:, None, None] * len(samples) > _LINE
    found = found._replace(scatter=np.where(resolved, widest, found.scatter))
    angles, size, error, scatter = found.angles, abs(found.response), abs(found.deviation), found.scatter
    inside, density = band.holds(angles), spectrum.broadband(angles)[:, None]
    answered = answered_share(samples, min(lags, _FEEDBACK_LAGS), direct=bool(system.D.any()), expected=in_loop)
    own = ~kinds.tones & ~kinds.drifts
    integrating, growing = own & integrators(poles, len(samples)), own & (abs(poles) >= 1)
    stable, integrates = not (integrating | growing).any(), _shows(system, found, integrating)
    blind, loop = (inside & False, 0.0) if stable or not answered else _in_the_loop(found, spectrum, lags / rows)
    missed, room = _simulated(system, kinds, samples, band)
    band = band._replace(low=max(band.low, _above_drift(found, density * inside[:, None, None]) * stable))
    inside &= ~blind & band.holds(angles)
    weights = _weights(found, spectrum, inside, stable=stable, fed_back=answered > 0)
    driven, scatters = np.sum(size**2 * density, axis=2), weights.shares(scatter)
    noise = found.noise[:, :, None] / (density.sum(axis=2, keepdims=True) + 1e-300)
    distorted = np.sqrt(reference.distortion() * noise)
    radius = bound_radius(found._replace(scatter=widest), noise, distorted, peaks)
    # Feedback takes the lowest frequencies out of the inputs, but the regression still knows how little it knows there.
    known = (inside | ((angles < band.low) & (answered > 0)))[:, None, None]
    return Assessment(
        band._replace(high=min(band.high, float(angles[blind].min(initial=np.pi)))),
        angles,
        weights,
        np.where(known, radius, np.inf),
        driven / (driven + found.noise),
        deviation=weights.share(error),
        scatter=float(scatters.mean()),
        lack=Lack.of(angles, weights.parts(scatter).sum(axis=1)),
        distortion=weights.share(distorted),
        local=_worst_local_error(found, inside),
        unpredicted=reference.gained,
        missed=missed,
        room=room,
        answered=answered,
        loop=loop,
        stable=stable,
        runaway=not answered and bool(growing.any()) and not (integrates and integrating[growing].all()),
        phantom=answered > 0 and bool(integrating.any()) and not integrates,
        silent=_silent(scatters, (np.gradient(angles) * inside) @ driven),
    )


def undecided(system: System, modes: Mask, covariances: Array, rows: int) -> bool:
    """Whether some mode might grow as well as decay. In a loop either can be, and no bound covers both."""
    growth = logarithm(blocks_of(system.A).poles).real
    return bool((modes & (abs(growth) < limits.SIGNIFICANT * np.sqrt(abs(covariances[:, 0, 0])) + 1 / rows)).any())


def integrators(poles: ComplexArray, rows: int) -> Mask:
    """The poles that so many rows cannot tell from one at zero frequency."""
    return np.asarray(abs(poles - 1) * rows <= _SETTLING)


def resolving_grid(poles: ComplexArray, rows: int, highest: float) -> Array:
    """Angles up to `highest` that resolve each of these resonances, and the lowest that so many rows can show."""
    rates, lowest = logarithm(poles), min(1.5 / rows, highest / 100)
    sharp = rates[(abs(rates.real) < highest / 40) & (rates.imag > 0)]
    near = (sharp.imag[:, None] + np.maximum(abs(sharp.real), 1e-7)[:, None] * _FLANKS).ravel()
    even = np.linspace(highest / 10, highest, 55)
    steps = int(np.ceil(np.log(even[0] / lowest) / np.log(1.3)))
    return np.unique(
        np.r_[np.geomspace(lowest, even[0], steps, endpoint=False), even, near[(near > lowest) & (near < highest)]]
    )


def _merged(angles: Array, more: Array) -> Array:
    """All of `angles`, and those of `more` that differ by more than rounding: in Hz, the others could coincide."""
    more = np.sort(more)
    more = more[np.diff(more, prepend=-np.inf) > _DISTINCT * more]
    return np.union1d(angles, more[(abs(more[:, None] - angles) > _DISTINCT * angles).all(axis=1)])


def _simulated(system: System, kinds: Kinds, samples: Segments, band: Band) -> tuple[float, Room]:
    """The share of the outputs that a simulation misses, and the mode that this may hide."""
    rates = logarithm(blocks_of(system.A).poles)
    if rates.real.max() >= 0:
        return np.inf, NO_ROOM
    errors, sharp = simulation_errors(system, samples), rates.imag[kinds.modes & (-rates.real < SHARP * rates.imag)]
    return float(unexplained(errors, samples.y).mean()), room_for_a_mode(errors, samples.y, band, sharp)


def _silent(scatters: Array, responses: Array) -> tuple[int, ...]:
    """An output without noise, such as a constant or a counter, has no scatter by which to tell."""
    silent = (scatters > limits.SILENT) | (responses < limits.LEAST_RESPONSE * responses.max())
    known = not silent.all() and scatters[~silent].mean() <= limits.MOST_SCATTER
    return tuple(np.flatnonzero(silent & known).tolist())


def _shows(system: System, found: Comparison, integrating: Mask) -> bool:
    """Whether these poles are those of a free mass or a tank, which a fit leaves on either side of the circle.

    So it does one that stands for a drift, but that one's response nowhere stands out from the rest and the scatter.
    """
    if not integrating.any():
        return False
    states = np.repeat(integrating, 1 + blocks_of(system.A).paired)
    part = system._replace(B=states[:, None] * system.B, D=0 * system.D).response(found.angles)
    return bool((abs(part) > limits.SIGNIFICANT * (abs(found.response - part) + found.scatter)).any())


def _above_drift(found: Comparison, density: Array) -> float:
    """The angle under which a drift drowns the response, as far as little of the inputs or the response lies there.

    A slow mode that the model lacks drowns it too, so the response is also what the reference is sure of. A drift
    reaches down to the lowest angle, which the doubt about a slow and sharp mode does not.
    """
    widths = np.gradient(found.angles)[:, None, None] * density
    size = np.maximum(abs(found.response), abs(found.response + found.deviation) - limits.SIGNIFICANT * found.scatter)
    inputs, response = (np.cumsum(np.sum(widths * each, axis=2), axis=0) + 1e-300 for each in (1.0, size**2))
    slight = np.maximum(inputs / inputs[-1], response / response[-1]).max(axis=1) < limits.MOST_DROWNED
    scatter = np.sum(density * found.scatter**2, axis=2) / (np.sum(density, axis=2) + 1e-300)
    drowned = slight & (4 * scatter > response[-1] / inputs[-1]).any(axis=1)
    return float(found.angles[drowned.argmin()]) if drowned[0] else 0.0


def _weights(found: Comparison, spectrum: Spectrum, inside: Mask, *, stable: bool, fed_back: bool) -> Weights:
    """How much an error at each frequency matters.

    A controller cuts a notch in the inputs at each mode that it damps, so a stable plant is judged with the notches
    filled: on its open-loop response. Any other plant is judged as it runs, but with its largest motions, such as a
    scan, cut down to the size of the rest: where a loop has a high gain, no error counts for more than that.
    Without a loop, a large response must be certain to be excused: a fit can put a drift down to the inputs.
    """
    density = spectrum.broadband(found.angles, filled=stable and fed_back)[:, None] * inside[:, None, None]
    power = np.sum(abs(found.response) ** 2 * density, axis=2, keepdims=True) + 1e-300
    widths = np.gradient(found.angles)[:, None, None]
    most = np.full(power.shape, np.inf)
    if not stable and inside.any():
        low, high = found.angles[inside][[0, -1]]
        most[:] = np.quantile(
            interpolated(np.geomspace(max(low, high / 200), high, 50), found.angles, power[:, :, 0]), 0.75, axis=0
        )[:, None]
    cut = np.minimum(most / power, 1)
    total = np.sum(widths * power * cut, axis=0) * power.shape[1]
    doubted = abs(found.deviation) + limits.DOUBT_DEVIATIONS * found.scatter > abs(found.response) / 2
    doubted &= not fed_back
    return Weights(
        widths * density * np.where(doubted, 1, cut) / total, widths * np.where(doubted, np.inf, most) / total
    )


def _in_the_loop(found: Comparison, spectrum: Spectrum, regressors: float) -> tuple[Mask, float]:
    """The angles above which the inputs are nothing but feedback, and how doubtful the plant is where that matters.

    Where the outputs are mostly noise and the inputs follow them all the same, a regression only extrapolates. So the
    doubt is the scatter by the asymptotic formula (Ljung 1985), for so many `regressors` a row, times the controller's
    gain. It matters as far as the loop has gain there: a plant that cannot run by itself must be known at crossover.
    The formula is blind to a resonance that the model has made up, so above the highest frequency at which the response
    is significant, the reference's own scatter counts too.
    """
    u, y, coherence = (
        interpolated(found.angles, spectrum.angles, each)
        for each in (spectrum.inputs, spectrum.outputs, spectrum.coherence)
    )
    doubt = np.max(
        np.minimum(found.noise / (y + 1e-300), 1) * np.sqrt(regressors / np.maximum(1 - coherence, 1e-9)), axis=1
    )
    gain, unfounded = (
        np.sqrt(np.max(np.sum(size**2 * u[:, None], axis=2) / (y + 1e-300), axis=1))
        for size in (abs(found.response), found.scatter)
    )
    doubt = ndimage.median_filter(np.minimum(doubt, 1), 5, mode="mirror")
    blind = np.minimum.accumulate(doubt[::-1])[::-1] > limits.MOST_LOOP_DOUBT
    known = np.asarray((limits.SIGNIFICANT * found.scatter < abs(found.response)).any(axis=(1, 2)))
    # The response is a ratio, whose interval grows without bound as its denominator is lost (Fieller 1954).
    doubt = doubt / np.maximum(1 - doubt, doubt)
    doubt = np.maximum(doubt, np.minimum(unfounded, 1) * ~np.maximum.accumulate(known[::-1])[::-1])
    return blind, float(ndimage.median_filter(doubt * np.minimum(gain, 1), 5, mode="mirror").max())


def _worst_local_error(found: Comparison, inside: Mask) -> tuple[float, float]:
    """A share of the power is blind to all but the largest peaks; this is not."""
    if not inside.any():
        return 0.0, 0.0
    beyond = np.maximum(abs(found.deviation) - limits.SIGNIFICANT * found.scatter, 0)
    model, reference, error = (
        np.linalg.norm(each[inside], axis=(1, 2)) for each in (found.response, found.response + found.deviation, beyond)
    )
    angles, size = found.angles[inside], np.maximum(model, reference)
    usual = np.median(np.interp(np.linspace(angles[0], angles[-1], 65), angles, size))  # an antiresonance needs no more
    relative = error / np.maximum(size, usual)
    return float(relative.max()), float(angles[relative.argmax()])
