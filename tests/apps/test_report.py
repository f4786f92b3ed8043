import io
from dataclasses import replace
from html.parser import HTMLParser

import known
import numpy as np
import pytest
from rich.console import Console
from scipy import signal

from streamid import Diagnostics, Model
from streamid.apps.identify import Campaign
from streamid.apps.report.page import report_page
from streamid.apps.report.stabilisation import stabilisation
from streamid.apps.report.terminal import print_model
from streamid.estimation.segments import Segments
from streamid.estimation.spectra.measured import measure, measure_in_loop, noise_density
from streamid.estimation.stored.records import Records
from streamid.estimation.system import System
from streamid.simulators import Rig, load_plant
from streamid.simulators.family import ambient, draw

BEAM = known.beam()
U, Y = BEAM.record(8000)
K, S = BEAM.kalman()
TRUE = System(BEAM.A, BEAM.B, BEAM.C, BEAM.D, K, S, np.zeros(2))
HOSTILE = ['"><script>alert(1)</script>', "[red]tip[/x]\x1b[2J"]
FOUND = Diagnostics("okid", (99.0, -5.0), (99.5, 99.0), 0.95, True, 8000, (HOSTILE[0],))
MODEL = Model(*TRUE[:4], BEAM.dt, K=K, S=S, inputs=HOSTILE, outputs=HOSTILE, diagnostics=FOUND)


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.words = [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words += data


def test_measured_response_matches_the_plant_across_a_gap():
    measured = measure(Segments.join([np.hstack([U, Y])[:5000], np.hstack([U, Y])[5100:]], 2))
    assert np.median(abs(measured.response / MODEL.response(measured.frequencies / BEAM.dt) - 1)) < 0.08


def test_a_blow_at_the_start_is_not_tapered_away():
    u = np.zeros((6000, 2))
    u[3, 0] = 1
    measured = measure(Segments.join([np.hstack([u[:, :1], BEAM.respond(u)[0]])], 1))
    true = signal.freqz(
        *np.array(signal.ss2tf(BEAM.A, BEAM.B, BEAM.C[:1], BEAM.D[:1])[0]),
        np.poly(BEAM.A),
        2 * np.pi * measured.frequencies,
    )[1]
    np.testing.assert_allclose(measured.response[:, 0, 0], true, atol=1e-3)


def test_densities_match_scipy_and_the_noise():
    noise = Y - BEAM.respond(U)[0]
    measured = measure(Segments.join([noise], 0))
    welch = signal.welch(noise, nperseg=2000, noverlap=1500, detrend=False, axis=0)[1]
    np.testing.assert_allclose(measured.density[1:-1], welch[2:-1])
    assert np.mean(measured.density / noise_density(TRUE, measured.frequencies)) == pytest.approx(1, abs=0.05)


def test_true_modes_make_stable_columns_and_nothing_else_does():
    poles = stabilisation(Records.of(U, Y, BEAM.dt).samples, BEAM.dt, 4)
    for hertz, _ in BEAM.modes():
        stable = {pole.order for pole in poles if pole.kind == "stable" and abs(pole.frequency / hertz - 1) < 0.01}
        assert stable >= set(range(8, 25, 2))
    true = np.array(BEAM.modes())[:, 0]
    assert all(abs(pole.frequency / true - 1).min() < 0.01 for pole in poles if pole.kind == "stable")


def test_the_diagram_shows_slow_modes_of_a_fast_record_and_keeps_to_the_band():
    rig = ambient.draw("oversampled", 2)
    samples, true = Records.of(None, rig.y, rig.dt).samples, np.array(rig.modes)[:, 0]
    poles = stabilisation(samples, rig.dt, 2 * len(true), (0, 1.5 * true.max()))
    steady = np.array([pole.frequency for pole in poles if pole.kind != "new"])
    assert (np.sum(abs(steady / true[:, None] - 1) < 0.02, axis=1) >= 5).all()
    assert max(pole.frequency for pole in poles) <= 1.5 * true.max()


def test_white_noise_makes_no_column():
    assert stabilisation(Records.of(None, ambient.draw("white noise", 2).y, 0.01).samples, 0.01, 2) == []


@pytest.mark.parametrize("samples", [8000, 50])
def test_the_page_fetches_nothing_and_keeps_names_as_text(samples):
    records = Records.of(U[:samples], Y[:samples], BEAM.dt)
    page = Page(report_page(MODEL, records, HOSTILE[0], dict.fromkeys(HOSTILE, HOSTILE[0]), HOSTILE))
    tags = [tag for tag, _ in page.tags]
    assert "script" not in tags
    assert tags.count("figure") == 4 + 2 + 2
    for _, attributes in page.tags:
        assert "src" not in attributes
        assert attributes.get("href", "#").startswith("#")
        assert "nan" not in attributes.get("d", "")
    assert f"Warning: {HOSTILE[0]}" in page.words


def test_the_terminal_keeps_names_as_text():
    print_model(Console(file=(screen := io.StringIO()), width=100), MODEL)
    assert "[red]tip[/x]\\x1b[2J" in screen.getvalue()
    assert "17.000" in screen.getvalue()


def outlines(page, style):
    """The corners of each shape in this style, in pixels from the top left of its plot."""
    paths = [attributes["d"] for tag, attributes in page.tags if tag == "path" and attributes["class"] == style]
    return [
        np.array([point.split(",") for point in path.strip("MZ").replace("ZM", " ").split()], float) for path in paths
    ]


def test_the_bound_lies_about_the_response_and_the_rest_of_the_spectrum_is_shaded():
    plain = Model(BEAM.A, BEAM.B[:, :1], BEAM.C[:1], BEAM.D[:1, :1], BEAM.dt, K=K[:, :1])
    hertz = np.linspace(3, 30, 300)
    bound = {"hertz": hertz, "radius": 0.5 * abs(plain.response(hertz)), "coherence": np.full(300, 0.5)}
    records = Records.of(U[:2000, :1], Y[:2000, :1], BEAM.dt)
    page = Page(report_page(replace(plain, band=(3, 30), bound=bound), records, "beam", {}))
    gain, phase = outlines(page, "area bound")
    model = dict(map(tuple, outlines(page, "model")[0]))
    lower, upper = gain[: len(gain) // 2], gain[len(gain) // 2 :][::-1]
    curve = np.array([model[x] for x in lower[:, 0]])
    assert np.median((lower[:, 1] - curve) / (curve - upper[:, 1])) == pytest.approx(np.log(2) / np.log(1.5), rel=0.05)
    assert np.median(phase[: len(phase) // 2, 1] - phase[len(phase) // 2 :][::-1, 1]) == pytest.approx(
        63 * 60 / 400, rel=0.05
    )
    left, right, *others = outlines(page, "area unfitted")
    assert (left[:, 0].max(), right[:, 0].min(), len(others)) == (gain[:, 0].min(), gain[:, 0].max(), 4)
    assert len(outlines(page, "coherence")) == 1
    assert "Fitted from 3 to 30 Hz" in page.words
    bare = Page(report_page(plain, records, "beam", {}))
    assert not outlines(bare, "area bound") + outlines(bare, "area unfitted") + outlines(bare, "coherence")


def test_a_dead_output_that_the_model_goes_without_is_named_and_not_plotted():
    keep, y = np.array([[0], [1]]), Y[:2000] * [np.nan, 1]
    bound = {"hertz": [1, 50], "radius": [[[None] * 2, [0.1] * 2]] * 2, "coherence": [[0, 1]] * 2}
    model = replace(MODEL, C=MODEL.C * keep, D=MODEL.D * keep, K=K * keep.T, bound=bound, unused=HOSTILE[:1])
    page = Page(Campaign("beam", [U[:2000]], [y], BEAM.dt, model.inputs, model.outputs, {}, None).report(model, []))
    tags = [tag for tag, _ in page.tags]
    assert (tags.count("figure"), tags.count("script"), len(outlines(page, "area bound"))) == (2 + 1 + 1, 0, 4)
    assert f"goes on without: {HOSTILE[0]}" in page.words


@pytest.mark.parametrize("name", ["levitator", "scanning-stage"])
@pytest.mark.parametrize("with_gain", [True, False])
def test_a_plant_that_does_not_settle_is_shown_by_its_predictions(name, with_gain):
    rig = Rig(plant := load_plant(name))
    u, y = rig.advance(1500)
    model = Model(plant.A, plant.B, plant.C, plant.D, plant.dt, K=plant.kalman_gain() * with_gain)
    page = Page(report_page(model, Records.of(u, y, plant.dt), name, {}, dither=[rig.dither * with_gain]))
    assert not any("nan" in attributes.get("d", "") or "inf" in attributes.get("d", "") for _, attributes in page.tags)
    assert "predicted one sample ahead" in page.words
    assert ("response to the dither" in page.words) == with_gain == ("inverse of the controller" not in page.words)
    if with_gain:
        assert abs(outlines(page, "model")[-1] - outlines(page, "measured")[-1]).mean() < 2


def test_the_dither_takes_the_bias_of_feedback_out_of_the_measured_response():
    plant = load_plant("levitator").with_noise_scaled(8)
    rig = Rig(plant)
    u, y = rig.advance(20_000)
    plain, in_loop = (
        measure(Segments.join([np.hstack([u, y])], 1)),
        measure_in_loop(Segments.join([np.hstack([rig.dither, u, y])], 1)),
    )
    slow = plain.frequencies < 0.01
    true = Model(plant.A, plant.B, plant.C, plant.D, 1.0).response(plain.frequencies[slow])
    assert (
        abs(np.median((in_loop.response[slow] / true).real) - 1)
        < 0.08
        < abs(np.median((plain.response[slow] / true).real) - 1)
    )


def test_a_dead_time_held_in_states_is_simulated_though_it_has_no_modal_form():
    oven = draw("oven", 0, 1000)
    model = Model(*oven.plant, oven.dt, u_offset=oven.u_offset, y_offset=oven.y_offset)
    page = Page(report_page(model, Records.of(oven.u, oven.y, oven.dt), "oven", {}))
    assert "simulated from the inputs alone" in page.words
    assert abs(outlines(page, "model")[-1] - outlines(page, "measured")[-1]).mean() < 3
