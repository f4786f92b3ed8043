"""The page in headless Chromium: against the real demo, and a scripted service for what the demo cannot show."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from urllib.parse import urlsplit

import msgpack
import numpy as np
import pytest
import zmq
from playwright.sync_api import expect, sync_playwright
from scipy.linalg import block_diag

from streamid import Model
from streamid.dashboard import Dashboard

FREE_PORT = "tcp://127.0.0.1:*"
NO_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
MARKUP = '<img src="x" class="injected">'
OUTPUTS = [MARKUP, *(f"accel{number}" for number in range(2, 29))]

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on PATH; install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=NO_NETWORK)


@pytest.fixture
def page(browser):
    """A page that fails its test on an uncaught exception, or on a request to a second origin."""
    page = browser.new_page(viewport={"width": 1366, "height": 860})
    crashes, origins = [], set()
    page.on("pageerror", lambda error: crashes.append(error.stack))
    page.on("request", lambda request: origins.add(urlsplit(request.url).netloc))
    yield page
    page.close()
    assert crashes == []
    assert len(origins) == 1


@pytest.fixture
def console_errors(page):
    errors = []
    page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    return errors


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

    page.get_by_role("button", name="Freeze").click()
    expect(reason).to_contain_text("frozen")
    page.get_by_role("button", name="Resume").click()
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
    page.get_by_role("button", name="Damage").click()
    expect(change.first).to_be_visible()
    page.reload()
    expect(change.first).to_be_visible()  # from the history

    page.get_by_role("button", name="Fail a sensor").click()
    expect(page.locator('#sensors [data-tone="bad"]')).to_contain_text("accel2")
    assert console_errors == []


def known_model(inputs):
    random = np.random.default_rng(0)
    A = block_diag([[0.9, 0.3], [-0.3, 0.9]], 0.5, [[0.2, 0.95], [-0.95, 0.2]])
    outputs, root = len(OUTPUTS), random.normal(size=(len(OUTPUTS), len(OUTPUTS)))
    shapes = {"B": (5, len(inputs)), "C": (outputs, 5), "D": (outputs, len(inputs)), "K": (5, outputs)}
    mode = {"id": 1, "frequency": 5.19, "frequency_std": 0.02, "damping": 0.16, "damping_std": None}
    return {name: random.normal(size=shape).tolist() for name, shape in shapes.items()} | {
        "A": A.tolist(),
        "S": (root @ root.T).tolist(),
        "dt": 0.01,
        "delay": 2,
        "inputs": inputs,
        "outputs": OUTPUTS,
        "units": {MARKUP: MARKUP},
        "modes": [mode],
        "estimator": "okid",
        "status": "valid",
    }


def free_mass():
    """A gain with repeated poles, an unused output, and a bound that is unknown at its ends."""
    A = block_diag([[1, 0.01], [0, 1]], [[0.6, 0.75], [-0.75, 0.6]])
    B, C = [[5e-5], [0.01], [0], [1e-4]], [[1, 0, 1, 0], [0, 0, 0, 0]]
    model = Model(A, B, C, 0, 0.01, S=np.eye(2), outputs=["position", MARKUP], unused=[MARKUP], band=[1, 20])
    hertz = np.r_[0, np.geomspace(1, 20, 60), 50]
    radius = np.full((62, 2, 1), np.inf)
    radius[1:-1, 0] = 0.6 * abs(model.response(hertz[1:-1]))[:, 0]
    model = replace(model, bound={"hertz": hertz, "radius": radius, "coherence": np.full((62, 2), 0.8)})
    return model.to_dict() | {"estimator": "okid", "status": "held", "reason": "feedback"}


class ScriptedService:
    """Publishes 100 rigs while `talking` is set. rig7 and rig9 are held, and rig8 has no inputs."""

    def __init__(self, socket):
        self.socket, self.endpoint = socket, socket.last_endpoint.decode()
        self.talking, self.done = threading.Event(), threading.Event()
        self.talking.set()

    def run(self):
        t = 0.0
        while not self.done.wait(0.2):
            t += 0.2
            for topic, body in self.messages() if self.talking.is_set() else ():
                stamp = {"v": 1, "service": "scripted", "wall": time.time(), "rig": topic.split("/")[1], "t": t}
                self.socket.send_multipart([topic.encode(), msgpack.packb(stamp | body)])

    def messages(self):
        good = {"status": "valid", "reason": None, "detail": None, "fit": 99.1, "trace_p": 0.01, "lost": 0, "lag": 0.5}
        held = good | {"status": "held", "reason": "sensor", "detail": MARKUP, "failed": {MARKUP: "is stuck"}}
        rigs = {f"rig{number}": held if number == 7 else good for number in range(100)}
        rigs["rig9"] = good | {"status": "held", "reason": "feedback"}
        yield "heartbeat/", {"rigs": {name: metrics["status"] for name, metrics in rigs.items()}, "rejected": 0}
        yield from ((f"metrics/{name}/", metrics) for name, metrics in rigs.items())
        yield "model/rig7/okid/", known_model(["shaker"])
        yield "model/rig8/okid/", known_model([])
        yield "gain/rig9/", free_mass()
        yield "event/rig7/", {"id": 1, "kind": "sensor", "active": True, "message": MARKUP, "channel": MARKUP}


@pytest.fixture
def service():
    with zmq.Context() as context, context.socket(zmq.PUB) as socket, ThreadPoolExecutor(1) as thread:
        socket.linger = 0
        socket.bind(FREE_PORT)
        service = ScriptedService(socket)
        running = thread.submit(service.run)
        yield service
        service.done.set()
        running.result()


@pytest.fixture
def url(service):
    with Dashboard("127.0.0.1:0", service.endpoint) as dashboard:
        yield dashboard.url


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


def test_the_page_says_when_it_is_stale_and_reconnects(page, service):
    status, banner = page.locator("#status"), page.locator("#stale")
    with Dashboard("127.0.0.1:0", service.endpoint) as first:
        page.goto(first.url + "#rig=rig1")
        expect(status).to_have_text("Valid")
    expect(banner).to_contain_text("Reconnecting")
    expect(status).to_have_text("Unknown")
    with Dashboard(urlsplit(first.url).netloc, service.endpoint):
        expect(status).to_have_text("Valid")
        expect(banner).to_be_hidden()
        service.talking.clear()
        expect(banner).to_contain_text("the service is silent")
        expect(status).to_have_text("Unknown")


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

    for place in ("#unused", '#sensors [data-tone="warn"]'):
        expect(page.locator(place)).to_contain_text(MARKUP)
    page.locator("#output").select_option(label=f"{MARKUP} (unused)")
    expect(page.locator("#magnitude.empty")).to_have_attribute("data-waiting", "The model goes on without this output")
    expect(page.locator("#coherence")).to_be_hidden()
    expect(page.locator(".injected")).to_have_count(0)


def test_a_page_that_slept_connects_afresh_and_a_reset_names_no_gain_before_there_is_one(page, url):
    page.goto(url + "#rig=rig1")
    expect(page.locator("#status")).to_have_text("Valid")
    expect(page.locator("#coherence")).to_be_hidden()
    with page.expect_request("**/api/stream*"):
        page.evaluate("() => { const now = Date.now; Date.now = () => now() + 3600e3; }")
    questions = []
    page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.dismiss()))
    page.get_by_role("button", name="Reset").click()
    assert questions == ["Discard what has been learned of this rig?"]
