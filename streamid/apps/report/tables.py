"""The figures that the terminal and the page both show, as plain text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamid.apps.view.modes import damping_text, frequency_text
from streamid.apps.view.words import figure
from streamid.estimation.modes import assurance
from streamid.model import Diagnostics, Mode, Model
from streamid.model.model import used_outputs
from streamid.text import printable


class TextTable(NamedTuple):
    head: list[str]
    rows: list[list[str]]


LEAST_WHITENESS = 0.7
DOUBTFUL_CAPTION = "Doubtful poles: the model has them, but the samples do not show that they are modes."
NOMINAL_CAPTION = (
    "Shape is the match with the nominal shape, and coherence that with a pure decay; 1 is best.",
    "Data is how far the estimate followed the sensors: near 0, the mode is still the nominal one.",
)


def nominal_table(model: Model) -> TextTable | None:
    """Each mode of the finite-element model beside the identified one, if the method had such a model."""
    if not (model.diagnostics and (compared := model.diagnostics.details.get("nominal_modes"))):
        return None
    head = ["Nominal Hz", "Found Hz", "Change", "Damping %", "Shape", "Coherence", "Data"]
    rows = []
    for mode in compared:
        cells = ["not found"] + [""] * (len(head) - 2)
        if mode.get("frequency") is not None:
            cells = [
                f"{mode['frequency']:.5g}",
                f"{mode['frequency'] / mode['nominal_frequency'] - 1:+.2%}",
                f"{100 * mode['nominal_damping']:.2f} to {100 * mode['damping']:.2f}",
                *(f"{mode[key]:.2f}" for key in ("shape_match", "coherence", "data_share")),
            ]
        rows.append([f"{mode['nominal_frequency']:.5g}", *cells])
    return TextTable(head, rows)


def facts(model: Model) -> list[str]:
    """The model's size and what was chosen for it, a line each."""
    inputs = _count(len(model.inputs), "input") if model.inputs else "no inputs (output-only)"
    lines = [
        f"{_count(len(model.A), 'state')}, {inputs}, {_count(len(model.outputs), 'output')}, {1 / model.dt:.6g} Hz"
    ]
    if found := model.diagnostics:
        horizon = f", horizon {found.details['horizon']}" if "horizon" in found.details else ""
        rest = ", from rest" * bool(found.details.get("from_rest"))
        lines.append(f"Method {found.method} on {found.samples:,} samples{horizon}{rest}")
    if model.delay:
        lag = f"{_count(abs(model.delay), 'sample')} ({1000 * abs(model.delay) * model.dt:g} ms)"
        lines.append(f"The outputs {'lag' if model.delay > 0 else 'lead'} the inputs by {lag}")
    if model.band:
        lines.append(f"Fitted from {model.band[0]:.4g} to {model.band[1]:.4g} Hz")
    if model.unused:
        lines.append(printable(f"Unused outputs, which the model goes on without: {', '.join(model.unused)}"))
    if sizes := [f"{size:.3g} of {name}" for name, size in zip(model.inputs, model.friction, strict=True) if size]:
        lines.append(printable(f"Coulomb friction takes {' and '.join(sizes)}; the model is of the plant without it"))
    if model.tones:
        lines.append(f"Steady tones, which are not modes: {', '.join(f'{tone:.5g}' for tone in model.tones)} Hz")
    return lines


def mode_table(model: Model) -> TextTable:
    return _pole_table(model.modes, "mode", [str(mode.id) for mode in model.modes])


def doubtful_table(model: Model) -> TextTable | None:
    poles = model.doubtful
    return _pole_table(poles, "pole", ["doubtful"] * len(poles)) if poles else None


def assurance_table(model: Model) -> TextTable | None:
    """The MAC of each mode's shape with each other's; None where there is nothing to compare."""
    used = used_outputs(model)
    if len(modes := [mode for mode in model.modes if mode.shape]) < 2 or used.sum() < 2:
        return None
    shapes = np.array([mode.shape for mode in modes]).T[used]
    shapes /= abs(shapes).max(axis=0) + 1e-300
    rows = [
        [f"{mode.id}: {mode.frequency:.4g} Hz", *(f"{value:.2f}" for value in row)]
        for mode, row in zip(modes, assurance(shapes, shapes), strict=True)
    ]
    return TextTable(["mode", *(str(mode.id) for mode in modes)], rows)


def warnings(model: Model) -> list[str]:
    """The model's own, and one for prediction errors that are far from white if none of those speaks of that."""
    if (found := model.diagnostics) is None:
        return []
    coloured = (
        f"the prediction errors are far from white (whiteness {found.whiteness:.2f}), so the model leaves something"
        " out, such as a mode, a tone or a nonlinearity; see which outputs in the report's residual autocorrelation"
    )
    told = any("not white" in warning for warning in found.warnings)
    return [*found.warnings, *([coloured] if found.whiteness < LEAST_WHITENESS and not told else [])]


def mode_caption(model: Model) -> str:
    if not model.modes:
        return "No oscillating modes were found."
    if all(mode.frequency_std is None for mode in model.modes):
        return "This model has no error bars."
    return "± is one standard deviation."


def fit_table(model: Model, found: Diagnostics) -> TextTable:
    columns = ({"simulation %": found.fit} if found.fit else {}) | {"prediction %": found.prediction}
    rows = [
        [
            printable(name),
            *("unused" if name in model.unused else _percent(column[index]) for column in columns.values()),
        ]
        for index, name in enumerate(model.outputs)
    ]
    return TextTable(["output", *columns], rows)


def fit_caption(found: Diagnostics) -> list[str]:
    return [
        f"Percent of variance explained, on {'held-out samples' if found.held_out else 'the samples fitted'}.",
        f"Whiteness of the prediction errors: {found.whiteness:.2f} (about 0.95 if white).",
    ]


def _pole_table(poles: Sequence[Mode], title: str, names: Sequence[str]) -> TextTable:
    table = TextTable(
        [title, "frequency Hz", "damping %"],
        [[name, frequency_text(pole), damping_text(pole)] for name, pole in zip(names, poles, strict=True)],
    )
    qualities = [pole.quality for pole in poles]
    if any(quality is not None for quality in qualities):
        table.head.append("quality")
        for row, quality in zip(table.rows, qualities, strict=True):
            row.append(figure(quality, ".2f"))
    return table


def _percent(value: float) -> str:
    return "< 0" if value < 0 else f"{value:.2f}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
