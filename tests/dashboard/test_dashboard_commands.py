"""The commands that serve the dashboard, and their logs."""

import json
import signal
import socket
import subprocess
import sys

import pytest
from command_line import running
from dashboard_peer import ANY_PORT, Visitor, until

from streamid.apps import demo
from streamid.errors import EndpointError

FREE_PORTS = ["--bind-samples", "--samples", ANY_PORT, "--publish", ANY_PORT, "--control", ANY_PORT]
WEB_LIBRARIES = ("starlette", "uvicorn", "prometheus_client")


def command(*words, python=()):
    return running(*words, python=python, stderr=subprocess.PIPE, text=True)


def logged(process, start):
    """The next JSON line whose message has this start."""
    return next(line for line in map(json.loads, process.stderr) if line["message"].startswith(start))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_serve_and_a_separate_dashboard_show_one_service_and_stop_with_pages_open(tmp_path):
    (tmp_path / "lab.toml").write_text("[rigs.tower]")
    as_json = ["--log-format", "json"]
    with command("serve", str(tmp_path / "lab.toml"), *FREE_PORTS, "--dashboard", "127.0.0.1:0", *as_json) as serving:
        inside = Visitor(logged(serving, "dashboard: ")["message"].split()[1])
        *_, publish, _, control = logged(serving, "ready: ")["message"].replace(",", "").split()
        with command("dashboard", "--listen", "0", "--publish", publish, "--control", control, *as_json) as beside:
            outside = Visitor(logged(beside, "dashboard: ")["message"].split()[1])
            until(lambda: 'streamid_status{rig="tower",status="warming_up"} 1.0' in outside.metrics())
            assert inside.request("/healthz").status == 200
            assert outside.request("/api/control", {"op": "freeze", "rig": "tower"}).status == 200
            assert logged(serving, "tower: freeze").items() >= {"level": "info", "rig": "tower", "op": "freeze"}.items()
            assert b"the rigs are tower" in inside.request("/api/control", {"op": "reset", "rig": "mast"}).body
            for process, visitor in ((beside, outside), (serving, inside)):
                with visitor.stream() as events:
                    assert "tower" in next(events)["rigs"]
                    process.send_signal(signal.SIGTERM)
                    assert {json.loads(line)["level"] for line in process.stderr} == {"info"}
                    assert process.wait() == 0


def test_a_mistake_keeps_to_json_lines():
    with command("dashboard", "--listen", "nowhere", "--log-format", "json") as process:
        (line,) = map(json.loads, process.stderr)
        assert (process.wait(), line["level"]) == (1, "error")
    assert "HOST:PORT" in line["message"]


def test_a_plain_serve_loads_no_web_library():
    with command("serve", *FREE_PORTS, python=["-X", "importtime"]) as process:
        imported = set()
        while "ready: " not in (line := next(process.stderr)):
            imported.add(line.rpartition("|")[2].strip())
    assert "zmq" in imported
    assert imported.isdisjoint(WEB_LIBRARIES)


def test_the_demo_moves_off_a_taken_default_port_but_not_off_one_that_was_asked_for(monkeypatch):
    with (
        socket.create_server(("127.0.0.1", 0)) as squatter,
        demo.Demo(seconds=1, speed=1, seed=0, publish=ANY_PORT, control=ANY_PORT) as app,
    ):
        taken = f"127.0.0.1:{squatter.getsockname()[1]}"
        monkeypatch.setattr(demo, "DEFAULT_DASHBOARD", taken)
        with pytest.raises(EndpointError, match="in use"):
            app.open_dashboard(taken)
        visitor = Visitor(app.open_dashboard(None))
        before = visitor.hello()["truth"]
        assert before[0][0] == pytest.approx(5.858, abs=0.001)
        assert visitor.request("/api/action", {"name": "damage", "on": True}).status == 200
        after = visitor.hello()
        assert [action["on"] for action in after["actions"]] == [True, False, False, False]
        assert after["truth"] != before


def test_the_demo_refuses_to_damp_a_rig_that_misreports_its_inputs():
    with demo.Demo(seconds=1, speed=1, seed=0, publish=ANY_PORT, control=ANY_PORT, scenarios=["units@5"]) as app:
        visitor = Visitor(app.open_dashboard("127.0.0.1:0"))
        assert visitor.request("/api/action", {"name": "damp", "on": True}).status == 400
        assert visitor.hello()["damper"] is None
