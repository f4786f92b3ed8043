"""The report: one HTML page with no script, which fetches nothing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from streamid.apps.report.figures import Figures
from streamid.apps.report.stabilisation import DAMPING_TOLERANCE, FREQUENCY_TOLERANCE, LEAST_ASSURANCE
from streamid.apps.report.svg import text
from streamid.apps.report.tables import (
    DOUBTFUL_CAPTION,
    NOMINAL_CAPTION,
    TextTable,
    assurance_table,
    doubtful_table,
    facts,
    fit_caption,
    fit_table,
    mode_caption,
    mode_table,
    nominal_table,
    warnings,
)
from streamid.arrays import Array
from streamid.estimation.stored.records import Records
from streamid.model import Model

_OPEN_PANELS = 12  # with more, only the first input's responses start unfolded
_TABLE_ROWS = 10  # a longer table continues beside itself
_MAC_COLUMNS = 14
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 1180px; margin: 0 auto;
  padding: 0 16px 40px }
h1 { font-size: 24px; margin-bottom: 4px } h2 { font-size: 19px; margin: 30px 0 4px }
h1, p, li, td, figcaption, summary { overflow-wrap: anywhere } p { margin: 4px 0 }
nav { position: sticky; top: 0; background: #fff; padding: 8px 0; border-bottom: 1px solid #dde1e6;
  white-space: nowrap; overflow-x: auto } /* on one line, so that its height is known */
nav a { margin-right: 18px; color: #0b5cad } section { scroll-margin-top: 64px }
.warning { background: #fff4e0; border-left: 4px solid #c4510a; padding: 8px 12px; margin: 10px 0 }
.tables { display: flex; flex-wrap: wrap; gap: 8px 40px; align-items: start; margin: 8px 0; overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 2px 10px; text-align: right; border-bottom: 1px solid #dde1e6 } tr > :first-child { text-align: left }
td + td, .mac td { white-space: nowrap } .mac { font-size: 13px } .mac :is(th, td) { padding: 2px 6px }
.panels { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(340px, 100%), 1fr)); gap: 8px }
figure { margin: 6px 0; max-width: 560px; break-inside: avoid }
figcaption { font-size: 13px; font-weight: 600; margin-left: 14% }
summary { cursor: pointer; font-weight: 600; margin: 8px 0 } svg { display: block }
text { font-size: 11px; fill: #4a5462; text-anchor: middle } text.end { text-anchor: end }
path { fill: none; stroke: currentColor; stroke-linejoin: round } .dots { stroke-linecap: round; stroke-width: 7 }
.grid { color: #e4e7eb } .measured { color: #8f99a6; stroke-width: 1.8 } .model { color: #0b5cad; stroke-width: 1.1 }
.mark { color: #1c2430; stroke-dasharray: 4 4; stroke-width: .8 }
.stable { color: #0b5cad } .frequency { color: #e08a1e; stroke-width: 5 } .new { color: #6b7480; stroke-width: 2.5 }
.inside { color: #0b5cad; stroke-width: 3 } .outside { color: #c4510a; stroke-width: 3 }
.area { fill: currentColor; stroke: none } .bound { color: #0b5cad38 } .unfitted { color: #6b748030 }
.coherence { color: #14763c; stroke-width: 1.1 }
.diagram { display: none } @media screen and (width >= 1000px) { .wide { display: block } }
@media print, (620px <= width < 1000px) { .medium { display: block } }
@media screen and (width < 620px) { .narrow { display: block } }
@media print { nav { display: none } ::details-content { content-visibility: visible } summary { list-style: none }
  h2, summary { break-after: avoid } .diagram, tr { break-inside: avoid } * { print-color-adjust: exact }
  .panels { grid-template-columns: 1fr 1fr } .tables { overflow: visible } }
"""
_LINES = '<b class="measured">━</b> measured, <b class="model">━</b> model.'


def report_page(
    model: Model,
    records: Records,
    title: str,
    units: Mapping[str, str],
    notes: Sequence[str] = (),
    dither: Sequence[Array] | None = None,
) -> str:
    """The page for `model`, whose used channels `records` has. `notes` say how the files were read."""
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        figures = Figures(model, records, units, dither)
        sections = {
            "Modes": "".join(_modes(model)),
            **({"MAC": _assurance(table)} if (table := assurance_table(model)) else {}),
            "Stabilisation diagram": _diagram(figures),
            "Frequency response" if model.inputs else "Output spectra": "".join(_frequencies(model, figures)),
            "Fit": "".join(_fit(model, figures)),
            "Residual autocorrelation": "<p>Of the one-step prediction errors, on all samples. If the model leaves only"
            f" white noise, about one lag in twenty lies outside the dashed bounds.</p>{_panels(figures.residuals())}",
        }
    if notes:
        sections["How the files were read"] = _paragraphs(notes)
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
        f"<title>streamid: {text(title)}</title><style>{_STYLE}</style><h1>{text(title)}</h1>",
        _paragraphs(facts(model)),
        *(f'<p class="warning"><b>Warning:</b> {text(warning)}</p>' for warning in warnings(model)),
        f"<nav>{''.join(f'<a href=#part{index}>{name}</a>' for index, name in enumerate(sections))}</nav>",
        *(
            f'<section id="part{index}"><h2>{name}</h2>{body}</section>'
            for index, (name, body) in enumerate(sections.items())
        ),
        "</html>\n",
    ]
    return "\n".join(lines)


def _modes(model: Model) -> Iterator[str]:
    yield _tables(mode_table(model)) + _paragraphs([mode_caption(model)])
    if doubtful := doubtful_table(model):
        yield _tables(doubtful) + _paragraphs([DOUBTFUL_CAPTION])
    if nominal := nominal_table(model):
        yield _tables(nominal) + _paragraphs(NOMINAL_CAPTION)


def _assurance(table: TextTable) -> str:
    """In blocks of columns that fit a sheet of paper, with each cell tinted by its value."""
    blocks = []
    for start in range(1, len(table.head), _MAC_COLUMNS):
        columns = slice(start, start + _MAC_COLUMNS)
        rows = ["".join(f"<th>{text(cell)}</th>" for cell in (table.head[0], *table.head[columns]))]
        for row in table.rows:
            cells = (
                f'<td style="background: rgb(11 92 173 / {0.45 * float(cell):.2f})">{cell}</td>'
                for cell in row[columns]
            )
            rows.append(f"<td>{text(row[0])}</td>{''.join(cells)}")
        blocks.append(f'<table class="mac">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>')
    return (
        "<p>The modal assurance criterion of each pair of shapes, in the outputs' units: 1 for the same shape, 0 for"
        " unrelated ones. A high value off the diagonal means that these sensors cannot tell two modes apart, or that"
        f' one mode has been split.</p><div class="tables">{"".join(blocks)}</div>'
    )


def _diagram(figures: Figures) -> str:
    if (diagram := figures.diagram()) is None:
        return "<p>No order gives an oscillating pole, or the samples are too few to compare orders.</p>"
    return (
        "<p>Poles of unpolished OKID realisations, over the outputs' mean spectrum. A mode or a tone makes a column;"
        " poles that only fit noise are left out. Dashed lines mark the model's modes and its order.</p>"
        f'<p>Against the order below: <b class="stable">●</b> frequency within {FREQUENCY_TOLERANCE:.0%},'
        f" damping within {DAMPING_TOLERANCE:.0%} and MAC over {LEAST_ASSURANCE};"
        f' <b class="frequency">●</b> frequency only; <b class="new">•</b> new.</p>{diagram}'
    )


def _frequencies(model: Model, figures: Figures) -> Iterator[str]:
    window, estimate = figures.measured.window, "the H1 estimate" if model.inputs else "a Welch estimate"
    if figures.in_loop:
        window, estimate = (
            figures.in_loop.window,
            "the outputs' response to the dither over the inputs' response to it,",
        )
    yield (
        f"<p>{_LINES} The measured curve is {estimate} from windows of"
        f" {window:,} samples, so it blunts peaks narrower than about {2 / (window * model.dt):.2g} Hz.</p>"
    )
    if model.inputs and not (figures.in_loop or figures.settles):
        yield (
            "<p>This plant does not settle by itself. Under feedback H1 tends to the inverse of the controller, so the"
            " curves may differ though the model is right. Give <code>--dither</code> for a fair comparison.</p>"
        )
    if model.inputs and model.bound:
        yield (
            '<p><b class="bound">█</b> The bound: the true response lies in it at 95 % of frequencies or more.'
            " Coherence is the share of an output's power that the inputs' excitation accounts for.</p>"
        )
    if model.band:
        yield '<p><b class="unfitted">█</b> Outside the band that was fitted.</p>'
    if not model.inputs:
        yield _panels(figures.spectra())
        return
    few = len(model.inputs) * len(model.outputs) <= _OPEN_PANELS
    for index, (name, panels) in enumerate(zip(model.inputs, figures.responses(), strict=True)):
        unfolded = " open" if few or not index else ""
        yield f"<details{unfolded}><summary>From {text(name)}</summary>{_panels(panels)}</details>"


def _fit(model: Model, figures: Figures) -> Iterator[str]:
    if found := model.diagnostics:
        yield _tables(fit_table(model, found)) + _paragraphs(fit_caption(found))
    how = "simulated from the inputs alone" if model.inputs and figures.settles else "predicted one sample ahead"
    yield f"<p>{_LINES} The liveliest stretch of the samples fitted, {how}.</p>{_panels(figures.fits())}"


def _tables(table: TextTable) -> str:
    head = "".join(f"<th>{text(cell)}</th>" for cell in table.head)
    rows = [f"<tr>{''.join(f'<td>{text(cell)}</td>' for cell in row)}</tr>" for row in table.rows]
    pieces = ("".join(rows[start : start + _TABLE_ROWS]) for start in range(0, len(rows), _TABLE_ROWS))
    return f'<div class="tables">{"".join(f"<table><tr>{head}</tr>{piece}</table>" for piece in pieces)}</div>'


def _panels(figures: Iterable[str]) -> str:
    return f'<div class="panels">{"".join(figures)}</div>'


def _paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{text(line)}</p>" for line in lines)
