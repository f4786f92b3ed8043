import io
from html.parser import HTMLParser

import known
import numpy as np
import pytest
from rich.console import Console
from scipy import signal

from streamid import Diagnostics, Model
from streamid.analysis.segments import Segments
from streamid.analysis.spectra import frequency_response, measure, noise_density
from streamid.analysis.system import System
from streamid.apps.report.page import report_page
from streamid.apps.report.stabilisation import stabilisation
from streamid.apps.report.terminal import print_model
from streamid.identification.records import Records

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
    assert np.median(abs(measured.response / frequency_response(TRUE, measured.frequencies) - 1)) < 0.08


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


def test_true_modes_make_stable_columns():
    poles = stabilisation(Records.of(U, Y, BEAM.dt).samples, BEAM.dt, 4)
    for hertz, _ in BEAM.modes():
        stable = {pole.order for pole in poles if pole.kind == "stable" and abs(pole.frequency / hertz - 1) < 0.01}
        assert stable >= set(range(8, 25, 2))
    assert sum(pole.kind == "new" for pole in poles) > 10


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
