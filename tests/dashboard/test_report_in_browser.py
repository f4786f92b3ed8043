"""The report of `identify` in Chromium: on paper, and on screens of each size."""

import known
import numpy as np
import pytest
from playwright.sync_api import expect

from streamid import Diagnostics, Model
from streamid.apps.report.page import report_page
from streamid.estimation.stored.records import Records

BEAM = known.beam()
MIXING = np.array(
    [[1, 0], [0, 1], [1, 1], [1, -1], [2, 1], [1, 2], [1, 3]]
)  # seven outputs, so that inputs start folded


@pytest.fixture(scope="module")
def report():
    u, y = BEAM.record(2000)
    y = 101325 + 0.01 * (y @ MIXING.T + 0.1 * np.random.default_rng(0).standard_normal((len(y), 7)))
    found = Diagnostics("okid", (99.0,) * 7, (99.5,) * 7, 0.06, True, len(y), ())
    C, D = 0.01 * MIXING @ BEAM.C, 0.01 * MIXING @ BEAM.D
    model = Model(BEAM.A, BEAM.B, C, D, BEAM.dt, y_offset=[101325] * 7, diagnostics=found)
    return report_page(model, Records.of(u, y, BEAM.dt), "beam", {})


@pytest.fixture
def opened(page, report):
    page.set_content(report)
    return page


def test_every_inputs_plots_are_printed(opened):
    def shown():
        return opened.locator("details figure").evaluate_all(
            "all => all.filter((each) => each.checkVisibility()).length"
        )

    assert shown() == 7
    opened.emulate_media(media="print")
    assert shown() == 14
    expect(opened.get_by_role("img", name="Stabilisation diagram")).to_have_count(1)


@pytest.mark.parametrize("width", [390, 700, 1366])
def test_labels_can_be_read_and_the_menu_covers_no_heading(opened, width):
    opened.set_viewport_size({"width": width, "height": 700})
    diagram = opened.get_by_role("img", name="Stabilisation diagram")
    assert 11 * diagram.evaluate("svg => svg.getScreenCTM().a") >= 9  # pixels
    assert opened.evaluate("document.documentElement.scrollWidth") <= width
    for name in ("Stabilisation diagram", "Fit"):
        opened.get_by_role("link", name=name).click()
        menu, heading = opened.locator("nav").bounding_box(), opened.get_by_role("heading", name=name).bounding_box()
        assert 0 <= heading["y"] - menu["y"] - menu["height"] < 100


def test_coloured_errors_are_warned_of_shapes_are_compared_and_large_readings_have_short_ticks(opened):
    expect(opened.locator(".warning")).to_contain_text("whiteness 0.06")
    low, high = (MIXING @ [[1.0, 0.7], [0.5, -0.9]]).T
    between = f"{(low @ high) ** 2 / (low @ low) / (high @ high):.2f}"
    expect(opened.locator(".mac td")).to_have_text(["1: 5 Hz", "1.00", between, "2: 17 Hz", between, "1.00"])
    plot = opened.get_by_role("img", name="y1", exact=True)
    expect(plot).to_contain_text("from 101325")
    ticks = plot.locator("text.end").all_text_contents()
    assert len(set(ticks)) == len(ticks) >= 3
    assert max(map(len, ticks)) <= 5
