"""Trends and events from a store: over months, from an earlier release's, and in Chromium."""

import json
import re
import shutil
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest
from dashboard_peer import ANY_PORT, Visitor, dashboard_and_peer
from playwright.sync_api import expect
from scripted_service import MARKUP

from streamid.config import service_config
from streamid.dashboard import Dashboard, metrics
from streamid.dashboard.routes import STATIC
from streamid.dashboard.tracks import mode_tracks
from streamid.errors import StoreError
from streamid.io.store import Span, Store, past
from streamid.service import Service

OLD_STORE = Path(__file__).parents[1] / "fixtures" / "format-1" / "store"
DAY = 86_400
END = time.time()
START, DAMAGE = END - 90 * DAY, END - 20 * DAY


def true_hertz(wall):
    return np.array([5.0, 5.2]) * (0.97 if wall > DAMAGE else 1)


def mode(hertz, shape, number=1):
    return {"id": number, "frequency": hertz, "frequency_std": 0.01, "damping": 0.02, "shape": [[x, 0] for x in shape]}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Three months of rig1, whose two close modes drop and change ids, among a crowd; and one model of rig2."""
    Store(folder := tmp_path_factory.mktemp("store"), 10**9).close()
    models, events = [], []
    for wall in np.linspace(START, END, 2000).tolist():
        low, high = true_hertz(wall).tolist()
        modes = [mode(low, [1, 1], 1 + (wall > DAMAGE)), mode(high, [1, -1], 2 - (wall > DAMAGE))]
        models += [("crowd", wall, "valid", b"")] * 40 + [
            ("rig1", wall, "invalid", msgpack.packb({"modes": [mode(9, [1, 0])]}))
        ]
        models.append(("rig1", wall, "valid", msgpack.packb({"A": [[1.0]], "modes": modes})))
    models.append(("rig2", END, "valid", msgpack.packb({"modes": [mode(7.0, [1])]})))
    for number, wall in enumerate(np.linspace(START, END, 150).tolist()):
        kind, message = ("change", MARKUP) if number == 3 else ("gap", f"no change {number}")
        events += [(rig, wall, msgpack.packb({"kind": kind, "message": message})) for rig in ("rig1", "crowd")]
    with closing(sqlite3.connect(folder / "store.sqlite")) as database, database:
        database.executemany("INSERT INTO models VALUES (NULL, ?, ?, 'gain', ?, ?)", models)
        database.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?)", events)
    return folder


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    monkeypatch.setattr(past, "SEARCH_SECONDS", 60)


def answer(visitor, path):
    return json.loads(visitor.request(path).body)


def test_trends_cover_the_whole_store_with_valid_models_only_and_follow_each_mode(store):
    with dashboard_and_peer(store=store) as peer:
        whole, zoomed = (
            answer(peer, f"/api/trends?rig=rig1{span}") for span in ("", f"&from={END - DAY}&to={END + 9}")
        )
        assert (len(whole["wall"]), whole["whole"]) == (600, True)
        assert whole["span"] == pytest.approx([START, END], abs=1)
        found = np.transpose([track["frequency"] for track in whole["modes"]])
        np.testing.assert_array_equal(found, [true_hertz(wall) for wall in whole["wall"]])
        assert len(zoomed["wall"]) == 23  # each model of that day
        assert answer(peer, "/api/trends?rig=rig2")["wall"] == [END]
        assert answer(peer, "/api/trends?rig=rig1&to=5")["modes"] == []
        for query in ("trends?rig=rig1&from=nan", "trends?rig=rig1&last=x", "events?rig=rig1&before=1e99", "events"):
            assert peer.request(f"/api/{query}").status == 400


def test_a_search_that_runs_out_of_time_says_so(store, monkeypatch):
    monkeypatch.setattr(past, "SEARCH_SECONDS", -1)
    assert not past.mode_series(store, "rig2", Span(), 10).whole


def test_a_stray_pole_or_other_sensors_do_not_break_a_track():
    series = [
        [mode(5.0, [1, 1])],
        [mode(5.0, [1, 1]), mode(5.06, [1, 1])],
        [mode(5.0, [1, 1])],
        [mode(5.05, [1, 0, 0])],
    ]
    tracks = mode_tracks([*series, [None, {"frequency": None}]])
    assert [track["frequency"] for track in tracks] == [[5, 5, 5, 5.05, None], [None, 5.06, None, None, None]]


def test_a_missing_store_is_explained(tmp_path):
    with pytest.raises(StoreError, match="there is no store"):
        Dashboard("127.0.0.1:0", "tcp://127.0.0.1:1", store=tmp_path)
    with dashboard_and_peer() as peer:
        assert b"--store" in peer.request("/api/trends?rig=a").body


def test_the_page_zooms_into_the_trends_and_browses_the_events(page, console_errors, service, store):
    with Dashboard("127.0.0.1:0", service.publish, store=store) as dashboard:
        page.goto(dashboard.url + "#rig=rig1")
        expect(page.locator("#past-mode option")).to_have_text(["All modes", "5.00 Hz mode", "5.20 Hz mode"])
        expect(page.locator("#past-frequency")).not_to_contain_class("empty")
        events = page.locator("#past-events li")
        expect(events).to_have_count(100)
        expect(events.first).to_contain_text("no change 149")
        page.get_by_role("button", name="Older").click()
        expect(events).to_have_count(50)
        expect(events.first).to_contain_text("no change 49")
        page.locator("#past-kind").select_option(label="The structure")
        expect(events).to_have_count(1)
        expect(events).to_contain_text([MARKUP])

        page.locator("#past-mode").select_option(label="5.20 Hz mode")
        expect(page.locator("#past-frequency")).to_have_attribute("aria-label", "frequency (Hz) against local time")
        plot = page.locator("#past-frequency .u-over")
        width = plot.bounding_box()["width"]
        ends = [{"x": share * width, "y": 50} for share in (0.85, 0.95)]
        plot.drag_to(plot, source_position=ends[0], target_position=ends[1])
        expect(page.locator("#past-mode option:checked")).to_have_text("5.04 Hz mode")
        expect(events).to_contain_text(["No such events"])
        page.get_by_role("button", name="Zoom out").click()
        expect(page.locator("#past-mode option:checked")).to_have_text("5.20 Hz mode")
        assert console_errors == []


def test_a_retired_rig_from_an_earlier_releases_store_has_its_history_its_downloads_and_its_requests(page, tmp_path):
    store, stop = shutil.copytree(OLD_STORE, tmp_path / "store"), threading.Event()
    ports = {"samples": ANY_PORT, "bind_samples": True, "publish": ANY_PORT, "control": ANY_PORT}
    with (
        Service(service_config(store=store, retire_after=0.1, **ports)) as service,
        Dashboard("127.0.0.1:0", service.publish, service.control, store=store) as dashboard,
        ThreadPoolExecutor(1) as thread,
    ):
        thread.submit(service.run, stop)
        try:
            page.goto(dashboard.url + "#rig=rig")
            expect(page.locator("#past-frequency")).not_to_contain_class("empty")
            expect(page.locator("#link")).to_have_text("Live")
            expect(page.locator("#reason")).to_contain_text("retired")
            with page.expect_download() as download:
                page.get_by_role("link", name="JSON").click()
            assert download.value.suggested_filename.endswith("-held.json")
            stored = json.loads(download.value.path().read_text())["modes"]
            expect(page.locator("#past-mode option").last).to_have_text(f"{stored[-1]['frequency']:.0f} Hz mode")

            visitor = Visitor(dashboard.url)
            for op in ("resume", "freeze", "freeze", "reset", "resume"):
                assert visitor.request("/api/control", {"op": op, "rig": "rig"}).status == 200
        finally:
            stop.set()
    told, _ = past.event_page(store, "rig", Span(), ["freeze", "resume", "reset"], None, 9)
    assert [event["kind"] for event in told] == ["resume", "reset", "freeze"]


def test_every_kind_of_event_is_under_some_filter():
    menu = (STATIC / "index.html").read_text(encoding="utf-8").partition('id="past-kind"')[2].partition("</select>")[0]
    assert set(metrics._KINDS) <= set(" ".join(re.findall(r'value="(.*?)"', menu)).split())
