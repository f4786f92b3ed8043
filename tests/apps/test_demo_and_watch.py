"""The two commands as a user runs them, on free loopback ports."""

import io
import os
import re
import signal
import subprocess
import threading

import pytest
import zmq
from command_line import running
from rich.console import Console

from streamid import GainClient
from streamid.apps import demo

FREE_PORTS = ["--publish", demo.FREE_PORT, "--control", demo.FREE_PORT]


def command(*words):
    environment = os.environ | {"TTY_COMPATIBLE": "0", "PYTHONUTF8": "1"}
    return running(*words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8", env=environment)


def read_until(process, pattern):
    seen = []
    for line in process.stdout:
        if match := re.search(pattern, line):
            return match
        seen.append(line)
    pytest.fail(f"no line matched {pattern!r} in:\n{''.join(seen)}")


def test_watch_and_a_gain_client_join_a_running_demo_and_signals_end_both():
    with command("demo", "--speed", "3", *FREE_PORTS) as running:
        read_until(running, "kernels")
        publish, control = read_until(running, r"publish (\S+), control (\S+)\.$").groups()
        read_until(running, r" s valid \| fit 9\d")
        with GainClient("truss", publish=publish, control=control) as client:
            assert client.wait(20).model.modes[0].frequency == pytest.approx(5.858, rel=0.01)
        with command("watch", "--publish", publish, "--control", control) as watching:
            read_until(watching, r"gif +5\.8[56]\d*.* Hz")
            watching.send_signal(signal.SIGINT)
            assert "Traceback" not in watching.stdout.read()
            assert watching.wait() == 0
        running.send_signal(signal.SIGTERM)
        rest = running.stdout.read()
        assert running.wait() == 0
    assert re.search(r"5\.8583 +5\.8[56].* 5\.8[56]", rest)
    assert "First valid gain at" in rest
    assert "\x1b" not in rest


def test_the_demo_ends_by_itself_when_its_default_ports_are_taken(monkeypatch):
    console = Console(file=io.StringIO(), width=80, force_terminal=True, _environ={"TERM": "xterm"})
    with zmq.Context() as context, context.socket(zmq.PUB) as squatter:
        squatter.bind(demo.FREE_PORT)
        monkeypatch.setattr(demo, "DEFAULT_PUBLISH", squatter.last_endpoint.decode())
        monkeypatch.setattr(demo, "DEFAULT_CONTROL", squatter.last_endpoint.decode())
        with demo.Demo(seconds=2, speed=4, seed=1, publish=None, control=None) as app:
            app.service.prepare()
            app.run(threading.Event(), console)
    assert "trace(P)" in console.file.getvalue()
    assert "500 samples, 0 lost, 0 rejected):" in console.file.getvalue()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["demo", "--speed", "0", *FREE_PORTS], "speed is 0"), (["watch", "--publish", "5556"], "tcp://HOST:PORT")],
)
def test_a_mistake_gets_one_line(arguments, cause):
    with command(*arguments) as process:
        (line,) = process.stdout.readlines()
        assert process.wait() == 1
    assert cause in line
