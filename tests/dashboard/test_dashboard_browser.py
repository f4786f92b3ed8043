"""The page in headless Chromium: against the real demo, and a scripted service for what the demo cannot show."""

import json
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import pyuff
from playwright.sync_api import expect
from scripted_service import FREE_PORT, GOOD, MARKUP, OUTPUTS, free_mass, known_model

from streamid import Model


@pytest.fixture
def demo_url(browser):
    options = f"--plain --speed 2 --seconds 900 --dashboard 127.0.0.1:0 --publish {FREE_PORT} --control {FREE_PORT}"
    command = [sys.executable, "-m", "streamid", "demo", *options.split()]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as demo,
        ThreadPoolExecutor(1) as reader,
    ):
        try:
            url = next(found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line)))
            reader.submit(demo.stdout.read)  # a full pipe would stall the demo
            yield url
        finally:
            demo.kill()


def test_a_newcomer_watches_the_demo_converge_and_damps_and_damages_the_truss(page, console_errors, demo_url):
    page.goto(demo_url)
    status, reason = page.locator("#status"), page.locator("#reason")
    expect(status).to_have_text("Valid")
    for estimator in range(2):
        expect(page.locator("#modes tbody td").nth(estimator)).to_have_text(re.compile(r"^5\.8(5[5-9]|6)\d* ±"))
    expect(page.locator(".chart.empty")).to_have_count(0)

    trace = page.locator('[data-figure="trace(P)"]')
    first, drawn = trace.inner_text(), page.locator("#trace canvas").evaluate("canvas => canvas.toDataURL()")
    assert float(first) > 0
    expect(trace).not_to_have_text(first)
    deadline = time.monotonic() + 30  # the plots are drawn less often than the figures
    while page.locator("#trace canvas").evaluate("canvas => canvas.toDataURL()") == drawn:
        assert time.monotonic() < deadline
        page.wait_for_timeout(100)

    with page.expect_download() as download:
        page.get_by_role("link", name="JSON").click()
    assert json.loads(download.value.path().read_text())["dt"] == 1 / 250

    expect(page.locator("#figure circle")).to_have_count(1)
    with page.expect_download() as download:
        page.get_by_role("link", name="UFF").click()
    tip, lowest, *_ = pyuff.UFF(str(download.value.path())).read_sets()
    assert (tip["z"], abs(lowest["eig"]) / (2 * np.pi)) == ([1], pytest.approx(5.858, abs=0.02))
    assert (lowest["r2"] / lowest["r1"]).real == pytest.approx([0.8654 / 1.8031], abs=0.03)

    freeze = page.get_by_role("button", name="Freeze")
    freeze.click()
    expect(reason).to_contain_text("frozen")
    expect(freeze).to_have_attribute("aria-pressed", "true")
    page.get_by_role("button", name="Resume").click()
    expect(freeze).to_have_attribute("aria-pressed", "false")
    expect(page.locator('#events [data-kind="freeze"], #events [data-kind="resume"]')).to_have_count(2)
    expect(reason).to_have_text("The gain is safe to act on")
    expect(status).to_have_text("Valid")

    expect(page.locator("#damper")).to_be_hidden()
    page.get_by_role("button", name="Damp the truss").click()
    expect(page.locator("#damper-state")).to_have_text("Certified")
    assert float(page.locator("#damper-margin").inner_text()) > 1
    expect(page.locator("#damper-share")).to_have_text(re.compile(r"^[1-7]\d %$"))
    expect(page.locator("#damper-response")).not_to_have_class(re.compile("empty"))
    page.get_by_role("button", name="Damp the truss").click()
    expect(page.locator("#damper-state")).to_have_text("Off")

    change = page.locator('#events [data-kind="change"]')
    expect(change).to_have_count(0)
    freeze.click()
    expect(reason).to_contain_text("frozen")
    page.get_by_role("button", name="Damage").click()
    expect(change.first).to_be_visible()
    page.reload()
    expect(change.first).to_be_visible()  # from the history
    expect(reason).to_contain_text("has changed")
    expect(page.locator("#conditions")).to_contain_text("frozen")
    expect(page.locator("#detail")).to_contain_text("Resume")
    expect(freeze).to_have_attribute("aria-pressed", "true")
    version = int(page.locator('[data-figure="Gain version"]').inner_text())
    expect(page.locator("#held-modes")).to_contain_text(f"version {version}: 5.8")

    page.get_by_role("button", name="Fail a sensor").click()
    expect(page.locator('#sensors [data-tone="bad"]')).to_contain_text("accel2")
    page.get_by_role("link", name="All rigs").click()
    expect(page.locator(".tile")).to_contain_text("accel2 is stuck")
    expect(page.locator(".tile")).to_contain_text("frozen")
    assert console_errors == []


def test_a_hundred_rigs_and_names_that_look_like_markup_on_a_phone(page, console_errors, url):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(url + "#all")
    expect(page.locator("#tally")).to_have_text("2 held · 98 valid")
    expect(page.locator(".tile strong").first).to_have_text("rig7")
    page.get_by_role("searchbox").fill("held")
    expect(page.locator(".tile")).to_have_count(2)
    expect(page.locator(".tile").last).to_contain_text(f"Unused: {MARKUP}")

    page.locator(".tile").first.click()
    expect(page.locator("#output option")).to_have_text(OUTPUTS)
    for place in ("#detail", "#events", "#sensors"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator(".injected")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    page.goto(url + "#rig=rig8")
    expect(page.locator("#response-title")).to_have_text("Output spectrum")
    expect(page.locator("#magnitude")).not_to_contain_class("empty")
    assert console_errors == []


def test_the_plotted_responses_match_a_dense_solve(page, url):
    model, hertz, output = known_model(["left", "right"]), 7.3, 3
    page.goto(url + "#all")
    response, density = page.evaluate(
        """async ([model, output, hertz]) => {
            const { response, noiseDensity } = await import("./static/transfer.js");
            return [response(model, output, 1, hertz), noiseDensity(model, output, hertz)];
        }""",
        [model, output, hertz],
    )
    A, B, C, D, K, S = (np.array(model[name]) for name in "ABCDKS")
    z = np.exp(2j * np.pi * hertz * model["dt"])
    resolvent = C @ np.linalg.inv(z * np.eye(len(A)) - A)
    colour = resolvent @ K + np.eye(len(C))
    assert complex(*response) == pytest.approx((resolvent @ B + D)[output, 1] / z ** model["delay"])
    assert density == pytest.approx(2 * model["dt"] * (colour @ S @ colour.conj().T)[output, output].real)


def test_the_plotted_response_and_bound_of_a_free_mass_are_the_models(page, url):
    gain, hertz = free_mass(), [0.5, 1, 3.3, 14.2, 20, 21, 60]
    page.goto(url + "#all")
    found = page.evaluate(
        """async ([model, hertz]) => {
            const { response, radius } = await import("./static/transfer.js");
            return hertz.map((f) => [...response(model, 0, 0, f), radius(model.bound, 0, 0, f)]);
        }""",
        [gain, hertz],
    )
    model = Model.from_dict(gain)
    response = model.response(hertz)[:, 0, 0]
    np.testing.assert_allclose(
        np.transpose(found), [response.real, response.imag, model.response_bound(hertz)[:, 0, 0]]
    )


def tinted_columns(chart):
    """For each column of pixels in a chart's plot, how many have a blue tint, and how many a grey one."""
    return np.array(
        chart.evaluate(
            """(box) => {
                const plot = box.querySelector(".u-over");
                const { offsetLeft: x, offsetTop: y, offsetWidth: width, offsetHeight: height } = plot;
                const { data } = box.querySelector("canvas").getContext("2d").getImageData(x, y, width, height);
                const counts = Array.from({ length: width }, () => [0, 0]);
                for (let at = 0; at < data.length; at += 4) {
                    const [red, , blue, opacity] = data.subarray(at, at + 4);
                    if (opacity > 40 && opacity < 75) counts[(at / 4) % width][blue > 2 * red ? 0 : 1]++;
                }
                return counts;
            }"""
        )
    ).T


def test_the_bound_is_drawn_within_the_band_and_the_rest_is_shaded(page, url):
    page.goto(url + "#rig=rig9")
    expect(page.locator("#reason")).to_have_text("The samples cannot tell the plant from its controller")
    expect(page.locator("#response-note")).to_contain_text("1 to 20 Hz")
    expect(page.locator("#coherence")).to_be_visible()
    expect(page.locator("#coherence")).not_to_contain_class("empty")
    for chart in ("#magnitude", "#phase"):
        blue, grey = tinted_columns(page.locator(chart))
        inside = (np.log(np.array([1, 20]) / 0.5) / np.log(50 / 0.5) * len(blue)).astype(int)
        assert np.median(blue[inside[0] : inside[1]]) > 5
        assert np.median(grey[inside[0] : inside[1]]) < 5
        for outside in (slice(inside[0] - 2), slice(inside[1] + 2, None)):
            assert blue[outside].max() == 0
            assert np.median(grey[outside]) > 50

    for place in ("#conditions", '#sensors [data-tone="warn"]'):
        expect(page.locator(place)).to_contain_text(MARKUP)
    page.locator("#output").select_option(label=f"{MARKUP} (unused)")
    expect(page.locator("#magnitude.empty")).to_have_attribute("data-waiting", "The model goes on without this output")
    expect(page.locator("#coherence")).to_be_hidden()
    expect(page.locator(".injected")).to_have_count(0)


def test_a_reset_names_no_gain_before_there_is_one(page, url):
    page.goto(url + "#rig=rig1")
    expect(page.locator("#status")).to_have_text("Valid")
    expect(page.locator("#coherence")).to_be_hidden()
    questions = []
    page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.dismiss()))
    page.get_by_role("button", name="Reset").click()
    assert questions == ["Discard what has been learned of this rig?"]


def test_readings_near_one_atmosphere_have_whole_and_distinct_labels(page, service, url):
    rows = [[101325 + 0.004 * np.sin(row)] for row in range(50)]
    service.extra["residuals/rig1/"] = {"outputs": ["p"], "dt": 0.01, "measured": rows, "predicted": rows}
    page.add_init_script(
        """window.written = new Map();
        const fillText = CanvasRenderingContext2D.prototype.fillText;
        CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
            const isTick = this.canvas.closest("#prediction") && this.textAlign === "right";
            if (isTick) written.set(text, x - this.measureText(text).width);
            fillText.call(this, text, x, y);
        };"""
    )
    page.goto(url + "#rig=rig1")
    expect(page.locator("#prediction")).not_to_contain_class("empty")
    starts = dict(page.evaluate("() => new Promise((done) => requestAnimationFrame(() => done([...written])))"))
    ticks = {text: start for text, start in starts.items() if abs(float(text) - 101325) < 0.01}
    assert len(ticks) >= 3
    assert min(ticks.values()) >= 16  # the axis' title lies to the left of that


def test_the_dark_theme_outlasts_a_reload(page, url):
    page.goto(url)
    page.get_by_role("button", name="Dark").click()
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_quality_doubtful_poles_coloured_errors_and_figures_that_need_inputs(page, service, url):
    model = known_model([])
    model |= {"modes": [model["modes"][0] | {"quality": 0.87}], "doubtful": [{"frequency": 44.82, "damping": 0.003}]}
    service.extra["model/rig8/okid/"] = model
    service.rigs["rig8"] = GOOD | {"fit": None, "excitation": None, "whiteness": 0.06}
    page.goto(url + "#rig=rig8")
    expect(page.locator("#modes tbody td").last).to_have_text("0.87")
    expect(page.locator("#modes")).not_to_contain_text("44.8")
    expect(page.locator("#doubtful")).to_contain_text("44.82 Hz (0.3 %)")
    expect(page.locator("#conditions")).to_contain_text("far from white")
    for figure in ("Fit", "Excitation"):
        expect(page.locator(f'[data-figure="{figure}"]')).to_have_text("n/a")
    page.goto(url + "#rig=rig7")
    expect(page.locator('[data-figure="Excitation"]')).not_to_have_text("n/a")
    expect(page.locator("#modes")).not_to_contain_text("Quality")
    expect(page.locator("#doubtful")).to_be_hidden()


def test_a_shape_is_shown_by_channel_and_moves_where_the_sensors_have_positions(page, service, url):
    readings = np.zeros(len(OUTPUTS), complex)
    readings[:3] = np.array([2, -1, 0.5j]) * np.exp(0.7j)
    model = known_model(["shaker"])
    model["modes"][0]["shape"] = [[entry.real, entry.imag] for entry in readings.tolist()]
    service.extra["model/rig7/okid/"] = model
    page.goto(url + "#rig=rig7")
    for row, words in enumerate([f"{MARKUP}1.000°", "accel20.50180°", "accel30.2590°"]):
        expect(page.locator("#bars li").nth(row)).to_have_text(words)
    expect(page.locator("#figure")).to_be_hidden()

    positions = {name: {"at": [place, 0, 0], "along": [0, 0, 1]} for place, name in enumerate(OUTPUTS[:2], 1)}
    service.extra["model/rig7/okid/"] = model | {"geometry": {"positions": positions, "supports": [[0, 0, 0]]}}
    expect(page.locator("#figure circle")).to_have_count(2)
    expect(page.locator("#shape-note")).to_contain_text("No position for accel3")
    heights = page.evaluate(
        """async () => {
            const frames = [];
            while (frames.length < 12) {
                await new Promise(requestAnimationFrame);
                frames.push([...document.querySelectorAll("#figure circle")].map((dot) => dot.cy.baseVal.value - 90));
            }
            return frames;
        }"""
    )
    first, second = np.transpose(heights)
    assert np.ptp(first) > 0
    np.testing.assert_allclose(second, -0.5 * first, atol=0.1)
    expect(page.locator(".injected")).to_have_count(0)
