"""Headless Chromium, and a dashboard of a scripted service."""

import os
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from scripted_service import ScriptedService

from streamid.dashboard import Dashboard

NO_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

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
    page = browser.new_context(viewport={"width": 1366, "height": 860}).new_page()
    crashes, origins = [], set()
    page.on("pageerror", lambda error: crashes.append(error.stack))
    page.on("request", lambda request: origins.add(urlsplit(request.url.removeprefix("blob:")).netloc))
    yield page
    page.context.close()
    assert crashes == []
    assert len(origins) <= 1


@pytest.fixture
def console_errors(page):
    errors = []
    page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    return errors


@pytest.fixture
def service():
    with ScriptedService() as service:
        yield service


@pytest.fixture
def url(service):
    with Dashboard("127.0.0.1:0", service.publish, service.control) as dashboard:
        yield dashboard.url
