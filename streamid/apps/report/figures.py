"""The report's plots: a model against the samples that it came from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from streamid.apps.report.stabilisation import Pole, stabilisation
from streamid.apps.report.svg import Axis, Plot, text
from streamid.arrays import Array, ComplexArray, Indices
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.scores import autocorrelation, simulation_errors, white_bound
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.measured import Measured, measure, measure_in_loop, noise_density
from streamid.estimation.stored.records import FEWEST_SAMPLES, Records
from streamid.estimation.system import System
from streamid.model import Model
from streamid.model.model import used_outputs

_POINTS = 400  # about one per pixel
_EXCERPT = 250  # samples; more would be a blur
_MOST_DECIBELS = 100.0
_MOST_GROWTH = 10.0  # log of the factor by which a predictor may grow over the samples
_DIAGRAMS = {"wide": (1160, 460), "medium": (680, 440), "narrow": (360, 400)}  # scaling would shrink the labels
_PHASE = Axis(-200, 200, "degrees", marks=(-180, 0, 180))
_COHERENCE = Axis(-0.05, 1.05, "coherence", marks=(0, 1))


class Figures:
    """Each method gives the markup of one kind of plot."""

    def __init__(
        self, model: Model, records: Records, units: Mapping[str, str], dither: Sequence[Array] | None = None
    ) -> None:
        self._model = model = _without_unused(model)
        self._units, self._scaling = units, records.scaling
        self._samples = records.delayed(model.delay).samples
        self._system = System.of(model, records.scaling)
        self._u_scale, self._y_scale = np.split(records.scaling.scale, [len(model.inputs)])
        self._errors = self._left_over(simulated=False)
        self.measured = measure(self._samples)
        self.in_loop = None if dither is None else _against_dither(records, dither)
        self.settles = _settles(model.A, len(self._samples))

        self._modes = np.array([mode.frequency for mode in model.modes])
        self._band = self._frequency_axis(self.measured.frequencies[0] / model.dt)
        low, top = self._band.low, self._band.high
        grid = np.geomspace(low, top, _POINTS) if self._band.log else np.linspace(top / _POINTS, top, _POINTS)
        # Sharp peaks would fall between the points of the grid.
        peaks = [mode.frequency * (1 + mode.damping * np.array([-2, -1, 0, 1, 2])) for mode in model.modes]
        corners = [*(model.band or ()), *(model.bound.hertz if model.bound else ())]
        self._hertz = np.unique(np.clip(np.concatenate([grid, model.tones, corners, *peaks]), grid[0], grid[-1]))
        self._bins, self._bin_hertz = self._thinned(self.measured)

    def responses(self) -> Iterator[list[str]]:
        """For each input, the gain and phase to each output, with their bound and the coherence."""
        model = self._model
        found, radius = model.response(self._hertz), model.response_bound(self._hertz)
        if model.bound is None:
            radius[:] = np.nan
        elif model.band:  # inside it, an unknown radius fills the plot; outside, the shade says so
            outside = (self._hertz < model.band[0]) | (self._hertz > model.band[1])
            radius[outside[:, None, None] & np.isinf(radius)] = np.nan
        estimate, delay = (self.in_loop, 0) if self.in_loop else (self.measured, model.delay)
        bins, hertz = self._thinned(estimate)
        lag = np.exp(-2j * np.pi * hertz * delay * model.dt)[:, None, None]
        measured = estimate.response[bins] * lag * self._y_scale[:, None] / self._u_scale
        for column, source in enumerate(model.inputs):
            yield [
                _figure(
                    f"{self._named(name)} / {self._named(source)}",
                    *self._bode(hertz, measured[:, row, column], found[:, row, column], radius[:, row, column]),
                    *self._coherence(row),
                )
                for row, name in enumerate(model.outputs)
            ]

    def spectra(self) -> Iterator[str]:
        """For each output of an output-only model, its spectral density."""
        scale = self._y_scale**2 * self._model.dt
        found = noise_density(self._system, self._hertz * self._model.dt) * scale
        measured = self.measured.density[self._bins] * scale
        for row, name in enumerate(self._model.outputs):
            yield _figure(
                self._named(name), self._levels(self._bin_hertz, measured[:, row], found[:, row], "dB re 1 unit²/Hz")
            )

    def diagram(self) -> str | None:
        """The stabilisation diagram over the outputs' mean spectrum; None if no order has a pole to show."""
        order = len(self._model.A)
        if not (poles := stabilisation(self._samples, self._model.dt, order, self._model.band)):
            return None
        return "".join(
            f'<div class="diagram {screen}">{self._diagram(poles, *size)}</div>' for screen, size in _DIAGRAMS.items()
        )

    def _diagram(self, poles: list[Pole], width: int, height: int) -> str:
        order = len(self._model.A)
        top = max(poles[-1].order, order) + 2
        plot = Plot(self._band, Axis(0, top, "states"), width, height)
        level = 10 * np.log10(self.measured.density[self._bins].mean(axis=1))
        plot.line(self._bin_hertz, top * Axis.around(level).share(level), "measured")
        plot.verticals(self._modes, "mark")
        plot.horizontals([order], "mark")
        for kind in ("new", "frequency", "stable"):
            chosen = [pole for pole in poles if pole.kind == kind]
            plot.dots([pole.frequency for pole in chosen], [pole.order for pole in chosen], kind)
        return plot.svg("Stabilisation diagram")

    def fits(self) -> Iterator[str]:
        """For each output, the liveliest stretch and its simulation, or its prediction where none can be made."""
        samples, model = self._samples, self._model
        errors = self._left_over(simulated=True) if model.inputs and self.settles else self._errors
        rows = self._excerpt()
        offset = self._scaling.offset[len(model.inputs) :]
        measured, found = (y[rows] * self._y_scale + offset for y in (samples.y, samples.y - errors))
        seconds = np.arange(len(measured)) * model.dt
        for row, name in enumerate(model.outputs):
            level, power = _level_and_power(measured[:, row])
            label = f"{f'1e{power} ' if power else ''}{self._units.get(name, '')}"
            label += f" from {level:.12g}" if level else ""
            shown = [(each[:, row] - level) / 10.0**power for each in (measured, found)]
            plot = Plot(Axis(0, seconds[-1], "s"), Axis.around(shown[0], label))
            plot.line(seconds, shown[0], "measured")
            plot.line(seconds, shown[1], "model")
            yield _figure(name, plot)

    def residuals(self) -> Iterator[str]:
        """For each output, the autocorrelation of its prediction errors."""
        correlations, bound = autocorrelation(self._errors), white_bound(len(self._errors))
        lags = np.arange(1, len(correlations) + 1)
        reach = 1.1 * max(2 * bound, float(np.nan_to_num(abs(correlations)).max()))  # shared, so the worst stands out
        for name, column in zip(self._model.outputs, correlations.T, strict=True):
            plot, outside = (
                Plot(Axis(0, len(lags) + 1, "lag, samples"), Axis(-reach, reach), height=140),
                abs(column) > bound,
            )
            plot.horizontals([-bound, bound], "mark")
            plot.stems(lags[~outside], column[~outside], "inside")
            plot.stems(lags[outside], column[outside], "outside")
            count = f"{outside.sum()} of {len(lags)} outside" if np.isfinite(column).all() else "no stable predictor"
            yield _figure(f"{name}: {count}", plot)

    def _left_over(self, *, simulated: bool) -> Array:
        """The scaled errors of simulation or prediction; NaN if that runs away."""
        system, samples = self._system, self._samples
        model = replace(self._model, K=self._model.K * (not simulated), delay=0)
        if np.log(abs(np.linalg.eigvals(model.A - model.K @ model.C)).max()) * len(samples) > _MOST_GROWTH:
            return np.full(samples.y.shape, np.nan)
        try:
            if simulated:
                return simulation_errors(system, samples)
            return evaluate(Predictor.of(system), samples, system.S).errors
        except np.linalg.LinAlgError:  # repeated poles have no modal form in which to fit a start, so it is from rest
            parts = (part * self._scaling.scale + self._scaling.offset for part in samples.parts())
            halves = (np.hsplit(part, [samples.inputs]) for part in parts)
            return np.vstack([y - model.predict(u, y) for u, y in halves]) / self._y_scale

    def _excerpt(self) -> slice:
        bounds = self._samples.bounds
        longest = int(np.diff(bounds).argmax())
        start, stop = int(bounds[longest]), int(bounds[longest + 1])
        length = min(_EXCERPT, stop - start)
        energy = np.append(0, np.cumsum(np.sum(self._samples.y[start:stop] ** 2, axis=1)))
        start += int(np.argmax(energy[length:] - energy[:-length]))
        return slice(start, start + length)

    def _frequency_axis(self, resolution: float) -> Axis:
        model = self._model
        first, top = min([*self._modes, *model.tones]) if model.modes and self.settles else resolution, 0.5 / model.dt
        if model.band:
            top = min(top, max(3 * model.band[1], 1.5 * self._modes.max(initial=0), 10 * resolution))
        if first < top / 10:
            return Axis(max(first, resolution) / 3, top, "Hz", log=True)
        return Axis(0, top, "Hz")  # modes within one decade are easier to tell apart on a linear axis

    def _thinned(self, measured: Measured) -> tuple[Indices, Array]:
        """The strongest bin between each two points, so that thinning cannot hide a peak that the model lacks."""
        hertz, strength = measured.frequencies / self._model.dt, measured.density.sum(axis=1)
        end = np.searchsorted(hertz, self._hertz[-1]) + 1
        edges = np.unique(np.minimum(np.append(np.searchsorted(hertz, self._hertz), end), len(hertz)))
        bins = np.array([start + strength[start:stop].argmax() for start, stop in pairwise(edges)], int)
        return bins, hertz[bins]

    def _bode(self, hertz: Array, measured: ComplexArray, found: ComplexArray, radius: Array) -> tuple[Plot, Plot]:
        size, angle = abs(found), np.angle(found, deg=True)
        edges = 20 * np.log10([np.maximum(size - radius, 0), size + radius])
        swing = np.where(radius >= size, np.inf, np.degrees(np.arcsin(radius / size)))
        phase = self._against_hertz(_PHASE, 105 if self._model.bound is None else 79, last=self._model.bound is None)
        phase.area(self._hertz, angle - swing, angle + swing, "bound")
        phase.dots(hertz, np.angle(measured, deg=True), "measured")
        phase.line(self._hertz, angle, "model")
        return self._levels(hertz, abs(measured) ** 2, size**2, "dB", edges), phase

    def _coherence(self, row: int) -> Iterator[Plot]:
        if bound := self._model.bound:
            plot = self._against_hertz(_COHERENCE, 95, last=True)
            plot.line(bound.hertz, bound.coherence[:, row], "coherence")
            yield plot

    def _levels(self, hertz: Array, measured: Array, found: Array, label: str, edges: Array | None = None) -> Plot:
        """Powers in decibels. With the `edges` of a bound, a plot of phase comes beneath."""
        measured, found = 10 * np.log10(measured), 10 * np.log10(found)
        both = np.concatenate([measured, found])
        floor = both[np.isfinite(both)].max(initial=-np.inf) - _MOST_DECIBELS * (1 if self.settles else 2)
        plot = self._against_hertz(Axis.around(np.fmax(both, floor), label), 160, last=edges is None)
        if edges is not None:
            plot.area(self._hertz, edges[0], edges[1], "bound")
        plot.line(hertz, measured, "measured")
        plot.line(self._hertz, found, "model")
        return plot

    def _against_hertz(self, y: Axis, height: int, *, last: bool) -> Plot:
        """Only the last plot of a stack has numbers on its axis."""
        plot = Plot(self._band if last else replace(self._band, label=""), y, height=height)
        if self._model.band:
            plot.shade_outside(*self._model.band, "unfitted")
        return plot

    def _named(self, channel: str) -> str:
        return f"{channel} ({unit})" if (unit := self._units.get(channel)) else channel


def _figure(title: str, *plots: Plot) -> str:
    return f"<figure><figcaption>{text(title)}</figcaption>{''.join(plot.svg(title) for plot in plots)}</figure>"


def _level_and_power(readings: Array) -> tuple[float, int]:
    """What to take off, and the power of ten to divide by, so that ticks are short for 1e-6 and for 101325 ± 0.1."""
    middle, swing = float(readings.mean()), float(np.ptp(readings))
    level = round(middle, -math.ceil(math.log10(swing))) if 0 < 100 * swing < abs(middle) else 0.0
    return level, 3 * round(math.log10(abs(readings - level).max() or 1) / 3 - 0.25)


def _settles(A: Array, samples: int) -> bool:
    """Whether a simulation can follow so many samples: not with a free mass or an unstable pole, but with a tone."""
    poles = np.linalg.eigvals(A)
    growth, turns = samples * np.log(abs(poles)), samples * abs(np.angle(poles)) / (2 * np.pi)
    return bool((growth < np.where(turns < 1, -1, 1)).all())


def _without_unused(model: Model) -> Model:
    if not model.unused:
        return model
    used, bound = used_outputs(model), model.bound
    return replace(
        model,
        C=model.C[used],
        D=model.D[used],
        K=model.K[:, used],
        S=None if model.S is None else model.S[np.ix_(used, used)],
        y_offset=model.y_offset[used],
        outputs=tuple(compress(model.outputs, used)),
        bound=bound and replace(bound, radius=bound.radius[:, used], coherence=bound.coherence[:, used]),
        unused=(),
    )


def _against_dither(records: Records, dither: Sequence[Array]) -> Measured | None:
    """The response of the scaled channels with the dither as instrument; None if there is too little of that."""
    inputs = len(records.inputs)
    tables = (
        np.hstack([added, records.scaling.apply(table[records.added :])])
        for added, table in zip(dither, records.tables, strict=True)
    )
    parts = [part for table in tables for part in Segments.cut(table, inputs, FEWEST_SAMPLES).parts() if len(part)]
    if not parts or not (size := np.concatenate(parts)[:, :inputs].std(axis=0)).all():
        return None
    for part in parts:
        part[:, :inputs] /= size
    return measure_in_loop(Segments.join(parts, inputs))
