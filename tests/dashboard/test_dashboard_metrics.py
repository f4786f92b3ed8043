"""The metrics and the example alerts, judged by Prometheus' own tool."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from dashboard_peer import dashboard_and_peer, until
from prometheus_client.parser import text_string_to_metric_families

from streamid.dashboard import hub

ALERTS = Path(__file__).parents[2] / "configs" / "alerts.yml"
CHANNEL = 'tip "x"\\\n} 1'
SHIFT = {"shift": -0.023, "shifted": True}
FIGURES = {"fit": 99.5, "trace_p": None, "lag": 0.0, "samples": 500, "lost": 3, "dropped": 2, "rejected": 0}


@pytest.fixture
def promtool():
    if shutil.which("promtool") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("promtool is missing; install Debian's prometheus")

    def run(*words, text=None):
        done = subprocess.run(["promtool", *words], input=text, capture_output=True, text=True, timeout=60)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


@pytest.fixture
def peer():
    with dashboard_and_peer() as peer:
        modes, baseline = [{"id": 4, "frequency": 5.86, "damping": 0.005}], [{"frequency": 6.0} | SHIFT]
        peer.publish("gain/a/", status="valid", modes=modes, baseline=baseline, unused=[CHANNEL])
        peer.publish("metrics/a/", status="valid", reason=None, **FIGURES)
        peer.publish("metrics/b/", status="held", reason="sensor", failed={CHANNEL: "stuck"})
        peer.publish("event/b/", id=1, kind="sensor", active=True)
        peer.publish("event/b/", id=2, kind="sensor", active=False)
        peer.settle()
        yield peer


def values(peer):
    return {
        (sample.name.removeprefix("streamid_"), *(sample.labels[key] for key in sorted(sample.labels))): sample.value
        for family in text_string_to_metric_families(peer.metrics())
        for sample in family.samples
    }


def test_control_characters_in_a_name_are_spelled_out(peer):
    peer.publish("metrics/b/", status="held", reason="sensor", failed={"\x1b[2J\r\0µ": "stuck"})
    peer.settle()
    assert values(peer)["channel_failed", r"\x1b[2J\r\x00µ", "b"] == 1


def test_metrics_give_the_figures_and_withdraw_them_when_the_service_is_silent(peer, monkeypatch):
    found = values(peer)
    assert (found["gain_valid", "a"], found["gain_valid", "b"], found["reason", "sensor", "b"]) == (1, 0, 1)
    assert (found["fit_ratio", "a"], found["lag_seconds", "a"]) == (pytest.approx(0.995), 0)
    assert found["mode_frequency_hertz", "4", "a"] == 5.86
    assert (found["mode_shift_ratio", "6", "a"], found["mode_shifted", "6", "a"]) == (-0.023, 1)
    assert found["channel_failed", CHANNEL, "b"] == found["output_unused", CHANNEL, "a"] == 1
    assert found["reason", "feedback", "a"] == 0
    assert (found["events_total", "sensor", "b"], found["events_total", "change", "b"]) == (1, 0)
    assert ("trace_p", "a") not in found
    assert peer.request("/healthz").status == 200
    monkeypatch.setattr(hub, "SILENCE", 0)
    found = values(peer)
    assert (found["service_up",], found["gain_valid", "a"], found["samples_total", "a"]) == (0, 0, 500)
    assert ("fit_ratio", "a") not in found
    assert peer.request("/healthz").status == 503


@pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's clocks")
def test_after_a_sleep_no_gain_is_valid_until_the_service_says_so_again(peer, monkeypatch):
    read = time.clock_gettime
    monkeypatch.setattr(time, "clock_gettime", lambda clock: read(clock) + 3600 * (clock == time.CLOCK_BOOTTIME))
    assert values(peer)["gain_valid", "a"] == 0
    until(lambda: peer.publish("heartbeat/") or values(peer)["service_up",])
    assert (values(peer)["gain_valid", "a"], peer.hello()["rigs"]["a"]["metrics"]["status"]) == (0, "unknown")
    until(lambda: peer.publish("gain/a/", status="valid") or values(peer)["gain_valid", "a"])


def test_dropped_rows_are_counted_and_a_retired_rig_leaves(peer):
    assert values(peer)["dropped_samples_total", "a"] == 2
    peer.settle(rigs={"b": "held"})
    assert [key for key in values(peer) if key[0] == "gain_valid"] == [("gain_valid", "b")]
    assert list(peer.hello()["rigs"]) == ["b"]


def test_promtool_accepts_the_metrics_and_they_cover_the_alerts(peer, promtool):
    text = peer.metrics()
    promtool("check", "metrics", text=text)
    assert set(re.findall(r"streamid_\w+", ALERTS.read_text())) <= set(re.findall(r"(?m)^streamid_\w+", text))


def test_each_alert_fires_for_the_rig_in_trouble_and_no_other(promtool, tmp_path):
    series = {  # the rig in trouble, and one that is not
        "gain_valid{%s}": ("0x20", "0x20"),
        'reason{%s,reason="frozen"}': ("0x20", "1x20"),
        'reason{%s,reason="stale"}': ("1x20", "0x20"),
        'events_total{%s,kind="change"}': ("0x10 1x10", "3x20"),
        'channel_failed{%s,channel="tip"}': ("1x20", "_"),
        'output_unused{%s,channel="tip"}': ("1x20", "_"),
        'mode_shifted{%s,hertz="6"}': ("0x10 1x10", "0x20"),
        "samples_total{%s}": ("0+1000x20", "0+1000x20"),
        "lost_samples{%s}": ("0+20x20", "0+5x20"),
        "rejected_messages_total{%s}": ("0+1x20", "7x20"),
        "lag_seconds{%s}": ("20x20", "1x20"),
        "service_up{%s}": ("0x20", "1x20"),
    }
    inputs = [
        {"series": "streamid_" + name % f'rig="{rig}"', "values": points}
        for name, pair in series.items()
        for rig, points in zip(("bad", "good"), pair, strict=True)
    ]
    fired = [
        {"labels": f'{{alertname="{name}",rig="bad"}}', "value": 1}
        for name in re.findall(r"- alert: (\w+)", ALERTS.read_text())
    ]
    check = {"expr": 'count by (alertname, rig) (ALERTS{alertstate="firing"})', "eval_time": "8m", "exp_samples": fired}
    case = {"interval": "30s", "input_series": inputs, "promql_expr_test": [check]}
    (tmp_path / "case.yml").write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": [case]}))
    promtool("check", "rules", str(ALERTS))
    promtool("test", "rules", str(tmp_path / "case.yml"))
