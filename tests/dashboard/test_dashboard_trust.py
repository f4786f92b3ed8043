"""In Chromium: the page reads Valid only while it knows that, hides no condition, and loses no press."""

import re
import subprocess
from urllib.parse import urlsplit

import pytest
from command_line import running
from dashboard_peer import until
from playwright.sync_api import expect
from scripted_service import GOOD, ScriptedService, known_model

from streamid import wire
from streamid.dashboard import Dashboard, Simulation, Switch, hub

GAIN = known_model(["shaker"]) | {"version": 3}
TOKEN = "ab+cd/ef+0123456789=="


def record_statuses(page):
    """Keep each word that the status shows from now on, however briefly, in the page's `statuses`."""
    page.evaluate(
        """() => {
            const status = document.getElementById("status");
            window.statuses = [];
            new MutationObserver(() => statuses.push(status.textContent)).observe(status, { childList: true });
        }"""
    )


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("link", name="JSON").click()
    return download.value.suggested_filename


def test_after_its_server_is_killed_the_page_reads_unknown_through_every_retry_until_there_is_news(page, service):
    status, banner = page.locator("#status"), page.locator("#stale")
    page.clock.install()
    with running(
        "dashboard", "--listen", "0", "--publish", service.publish, stderr=subprocess.PIPE, text=True
    ) as first:
        url = re.search(r"http://\S+", first.stderr.readline())[0]
        page.goto(url + "#rig=rig1")
        expect(status).to_have_text("Valid")
        record_statuses(page)
        with page.expect_event("requestfailed"):
            first.kill()
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 0.5)  # so that no time limit can be what shows it
    expect(banner).to_contain_text("Reconnecting")
    for _ in range(4):
        with page.expect_event("requestfailed"):
            page.clock.run_for(1200)
    service.talking.clear()
    page.clock.resume()
    with Dashboard(urlsplit(url).netloc, service.publish):
        expect(banner).to_contain_text("the service is silent")
        assert page.evaluate("statuses") == ["Unknown"]
        service.talking.set()
        expect(status).to_have_text("Valid")
        expect(banner).to_be_hidden()


def test_a_killed_service_shows_without_any_time_limit_and_its_downloads_are_marked_held(page, service, monkeypatch):
    for module in (wire, hub):
        monkeypatch.setattr(module, "SILENCE", 3600)
    service.extra["gain/rig1/"] = GAIN
    with Dashboard("127.0.0.1:0", service.publish) as dashboard:
        page.goto(dashboard.url + "#rig=rig1")
        expect(page.locator("#status")).to_have_text("Valid")
        assert downloaded(page) == "rig1-v3.json"
        record_statuses(page)
        service.die()
        expect(page.locator("#stale")).to_contain_text("the service is silent")
        expect(page.locator("#health")).to_contain_text("unknown")
        assert downloaded(page) == "rig1-v3-held.json"
        with ScriptedService(service.publish) as again:  # it says that the rig is valid, but not yet of what gain
            expect(page.locator("#stale")).to_be_hidden()
            assert (page.evaluate("statuses"), downloaded(page)) == (["Unknown"], "rig1-v3-held.json")
            again.extra["gain/rig1/"] = GAIN
            expect(page.locator("#status")).to_have_text("Valid")


def test_news_that_is_late_or_from_before_a_sleep_vouches_for_nothing(page, url):
    page.goto(url + "#rig=rig1")
    expect(page.locator("#status")).to_have_text("Valid")
    record_statuses(page)
    held_up = []
    page.route("**/api/news*", lambda route: held_up.append(route))
    until(lambda: page.wait_for_timeout(20) or held_up)
    page.evaluate("() => { const now = Date.now; Date.now = () => now() + 3600e3; }")
    expect(page.locator("#status")).to_have_text("Unknown")
    held_up[0].continue_()
    until(lambda: page.wait_for_timeout(20) or held_up[1:])
    assert page.evaluate("statuses") == ["Unknown"]
    held_up[1].continue_()
    expect(page.locator("#status")).to_have_text("Valid")


def test_a_held_gain_outweighs_metrics_that_still_say_valid(page, service, url):
    service.extra["gain/rig1/"] = GAIN | {"status": "held", "reason": "stale"}
    page.goto(url + "#rig=rig1")
    expect(page.locator("#status")).to_have_text("Held")
    page.goto(url + "#all")
    expect(page.locator("#tally")).to_have_text("3 held · 97 valid")


def test_a_freeze_hides_neither_a_failed_sensor_nor_stopped_samples(page, service, url):
    holds = {"holds": ["sensor", "frozen", "stale"], "failed": {"accel2": "is stuck"}}
    service.rigs["rig1"] = GOOD | {"status": "held", "reason": "frozen"} | holds
    service.rigs["rig2"] = GOOD | {"status": "held", "reason": "stale"}
    service.extra["gain/rig2/"] = GAIN | {"status": "held", "reason": "stale"}
    page.goto(url + "#all")
    page.get_by_role("searchbox").fill("stopped")
    expect(page.locator(".tile strong")).to_have_text(["rig1", "rig2"])
    for words in ("frozen", "Samples have stopped", "accel2 is stuck"):
        expect(page.locator(".tile").first).to_contain_text(words)
    page.locator(".tile").last.click()
    expect(page.locator("#health")).to_have_text("unknown: samples have stopped")
    expect(page.locator("#sensors li").first).to_be_visible()
    expect(page.locator('#sensors [data-tone="good"]')).to_have_count(0)


def test_freeze_works_with_seven_windows_open(page, service):
    service.rigs = {"rig1": GOOD}
    with Dashboard("127.0.0.1:0", service.publish, service.control) as dashboard:
        for window in [*(page.context.new_page() for _ in range(6)), page]:
            window.goto(dashboard.url + ("#rig=rig1" if window is page else "#all"))
            expect(window.locator("#link")).to_have_text("Live")
        with page.expect_response("**/api/control"):
            page.get_by_role("button", name="Freeze").click()
        assert service.ops == ["freeze"]


def test_quick_presses_of_a_switch_all_count_and_keep_the_focus(page, service):
    presses = [False]
    simulation = Simulation({"damage": Switch("Damage", lambda: presses[-1], presses.append)}, list)
    with Dashboard("127.0.0.1:0", service.publish, simulation=simulation) as dashboard:
        page.goto(dashboard.url + "#rig=rig1")
        button = page.get_by_role("button", name="Damage")
        button.evaluate("button => { button.focus(); button.click(); button.click(); }")
        page.keyboard.press("Space")
        until(lambda: page.wait_for_timeout(20) or len(presses) == 4)
        assert presses[1:] == [True, False, True]
        presses.append(False)  # as from another page
        expect(button).to_have_attribute("aria-pressed", "false")
        expect(button).to_be_focused()


def test_a_token_with_a_plus_signs_in_and_a_changed_token_is_named(page, service):
    with Dashboard("127.0.0.1:0", service.publish, token=TOKEN) as first:
        page.goto(f"{first.url}?token={TOKEN}#rig=rig1")
        expect(page.locator("#status")).to_have_text("Valid")
    with Dashboard(urlsplit(first.url).netloc, service.publish, token=TOKEN[::-1]):
        expect(page.locator("#stale")).to_contain_text("token has changed")
        expect(page.locator("#status")).to_have_text("Unknown")


def test_a_refusal_goes_once_the_service_is_back(page, service, url):
    service.refusal = "not now"
    page.goto(url + "#rig=rig1")
    page.get_by_role("button", name="Freeze").click()
    expect(page.locator("#refusal")).to_have_text("Refused: not now")
    service.die()
    expect(page.locator("#stale")).to_be_visible()
    with ScriptedService(service.publish):
        expect(page.locator("#stale")).to_be_hidden()
        assert page.locator("#refusal").is_hidden()


@pytest.fixture
def watch_only_url(service):
    with Dashboard("127.0.0.1:0", service.publish) as dashboard:
        yield dashboard.url


def test_a_page_that_can_only_watch_offers_no_operation_and_says_why_a_download_fails(page, service, watch_only_url):
    page.goto(watch_only_url + "#rig=rig9")
    expect(page.locator("#status")).to_have_text("Held")
    expect(page.get_by_role("button", name="Reset")).to_have_count(0)
    service.rigs, service.extra = {}, {}
    expect(page.locator("#reason")).to_contain_text("retired")
    page.get_by_role("link", name="JSON").click()
    expect(page.locator("#refusal")).to_contain_text(re.compile("download failed.*retired"))
