"""The report's plots: a model against the samples that it came from."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamid.analysis.predictor import Predictor, evaluate
from streamid.analysis.scores import autocorrelation, simulation_errors, white_bound
from streamid.analysis.spectra import frequency_response, measure, noise_density
from streamid.analysis.system import System
from streamid.apps.report.stabilisation import stabilisation
from streamid.apps.report.svg import Axis, Plot, text
from streamid.arrays import Array, ComplexArray
from streamid.identification.records import Records
from streamid.model import Model

_POINTS = 400  # about one per pixel
_EXCERPT = 250  # samples; more would be a blur
_MOST_DECIBELS = 100.0
_PHASE = Axis(-200, 200, "degrees", marks=(-180, 0, 180))


class Figures:
    """Each method gives the markup of one kind of plot."""

    def __init__(self, model: Model, records: Records, units: Mapping[str, str]) -> None:
        self._model, self._units, self._scaling = model, units, records.scaling
        self._samples = records.delayed(model.delay).samples
        self._system = System.of(model, records.scaling)
        self._errors = evaluate(Predictor.of(self._system), self._samples, self._system.S).errors
        self._u_scale, self._y_scale = np.split(records.scaling.scale, [len(model.inputs)])
        self.measured = measure(self._samples)

        self._modes = np.array([mode.frequency for mode in model.modes])
        bins = self.measured.frequencies / model.dt
        first, top = min([*self._modes, *model.tones]) if model.modes else bins[0], 0.5 / model.dt
        if first < top / 10:
            self._band = Axis(max(first, bins[0]) / 3, top, "Hz", log=True)
            grid = np.geomspace(self._band.low, top, _POINTS)
        else:  # modes within one decade are easier to tell apart on a linear axis
            self._band = Axis(0, top, "Hz")
            grid = np.linspace(top / _POINTS, top, _POINTS)
        # Sharp peaks would fall between the points of the grid.
        peaks = [mode.frequency * (1 + mode.damping * np.array([-2, -1, 0, 1, 2])) for mode in model.modes]
        self._hertz = np.unique(np.clip(np.concatenate([grid, model.tones, *peaks]), grid[0], grid[-1]))
        # The strongest bin between each two points, so that thinning cannot hide a peak that the model lacks.
        edges = np.unique(np.append(np.searchsorted(bins, self._hertz), len(bins)))
        strength = self.measured.density.sum(axis=1)
        self._bins = np.array([start + strength[start:stop].argmax() for start, stop in pairwise(edges)])
        self._bin_hertz = bins[self._bins]

    def responses(self) -> Iterator[list[str]]:
        """For each input, the gain and phase to each output."""
        model = self._model
        found = self._in_units(frequency_response(self._system, self._hertz * model.dt), self._hertz)
        measured = self._in_units(self.measured.response[self._bins], self._bin_hertz)
        for column, source in enumerate(model.inputs):
            yield [
                self._bode(
                    f"{self._named(name)} / {self._named(source)}", measured[:, row, column], found[:, row, column]
                )
                for row, name in enumerate(model.outputs)
            ]

    def spectra(self) -> Iterator[str]:
        """For each output of an output-only model, its spectral density."""
        scale = self._y_scale**2 * self._model.dt
        found = noise_density(self._system, self._hertz * self._model.dt) * scale
        measured = self.measured.density[self._bins] * scale
        for row, name in enumerate(self._model.outputs):
            yield _figure(self._named(name), self._levels(measured[:, row], found[:, row], "dB re 1 unit²/Hz"))

    def diagram(self) -> str | None:
        """The stabilisation diagram over the outputs' mean spectrum; None if no order has a pole to show."""
        order = len(self._model.A)
        if not (poles := stabilisation(self._samples, self._model.dt, order)):
            return None
        top = max(poles[-1].order, order) + 2
        plot = Plot(self._band, Axis(0, top, "states"), 1160, 460)
        level = 10 * np.log10(self.measured.density[self._bins].mean(axis=1))
        plot.line(self._bin_hertz, top * Axis.around(level).share(level), "measured")
        plot.verticals(self._modes, "mark")
        plot.horizontals([order], "mark")
        for kind in ("new", "frequency", "stable"):
            chosen = [pole for pole in poles if pole.kind == kind]
            plot.dots([pole.frequency for pole in chosen], [pole.order for pole in chosen], kind)
        return plot.svg("Stabilisation diagram")

    def fits(self) -> Iterator[str]:
        """For each output, the liveliest stretch and its simulation, or its prediction if there are no inputs."""
        samples, model = self._samples, self._model
        errors = simulation_errors(self._system, samples) if model.inputs else self._errors
        rows = self._excerpt()
        offset = self._scaling.offset[len(model.inputs) :]
        measured, found = (y[rows] * self._y_scale + offset for y in (samples.y, samples.y - errors))
        seconds = np.arange(len(measured)) * model.dt
        for row, name in enumerate(model.outputs):
            # Ticks stay short for strains of 1e-6 and for pressures of 1e5.
            power = 3 * round(np.log10(abs(measured[:, row]).max() or 1) / 3 - 0.25)
            label = f"{f'1e{power} ' if power else ''}{self._units.get(name, '')}"
            plot = Plot(Axis(0, seconds[-1], "s"), Axis.around(measured[:, row] / 10.0**power, label))
            plot.line(seconds, measured[:, row] / 10.0**power, "measured")
            plot.line(seconds, found[:, row] / 10.0**power, "model")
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
            yield _figure(f"{name}: {outside.sum()} of {len(lags)} outside", plot)

    def _excerpt(self) -> slice:
        bounds = self._samples.bounds
        longest = int(np.diff(bounds).argmax())
        start, stop = int(bounds[longest]), int(bounds[longest + 1])
        length = min(_EXCERPT, stop - start)
        energy = np.append(0, np.cumsum(np.sum(self._samples.y[start:stop] ** 2, axis=1)))
        start += int(np.argmax(energy[length:] - energy[:-length]))
        return slice(start, start + length)

    def _in_units(self, response: ComplexArray, hertz: Array) -> ComplexArray:
        """A response of the scaled and aligned samples as that of the user's."""
        lag = np.exp(-2j * np.pi * hertz * self._model.delay * self._model.dt)
        return np.asarray(response * lag[:, None, None] * self._y_scale[:, None] / self._u_scale)

    def _bode(self, title: str, measured: ComplexArray, found: ComplexArray) -> str:
        phase = Plot(self._band, _PHASE, height=105)
        phase.dots(self._bin_hertz, np.angle(measured, deg=True), "measured")
        phase.line(self._hertz, np.angle(found, deg=True), "model")
        return _figure(title, self._levels(abs(measured) ** 2, abs(found) ** 2, "dB", labelled=False), phase)

    def _levels(self, measured: Array, found: Array, label: str, *, labelled: bool = True) -> Plot:
        measured, found = 10 * np.log10(measured), 10 * np.log10(found)
        both = np.concatenate([measured, found])
        band = self._band if labelled else replace(self._band, label="")
        plot = Plot(band, Axis.around(np.fmax(both, np.nanmax(both) - _MOST_DECIBELS), label), height=160)
        plot.line(self._bin_hertz, measured, "measured")
        plot.line(self._hertz, found, "model")
        return plot

    def _named(self, channel: str) -> str:
        return f"{channel} ({unit})" if (unit := self._units.get(channel)) else channel


def _figure(title: str, *plots: Plot) -> str:
    return f"<figure><figcaption>{text(title)}</figcaption>{''.join(plot.svg(title) for plot in plots)}</figure>"
