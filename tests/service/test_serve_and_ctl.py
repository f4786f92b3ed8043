"""The commands, as processes."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest
import zmq

STREAMID = [sys.executable, "-m", "streamid"]
ANY_PORT = "tcp://127.0.0.1:*"


def run(*words):
    return subprocess.run([*STREAMID, *words], capture_output=True, text=True, timeout=60)


def refusal(*words):
    done = run(*words)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1), done.stderr
    return done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_serve_connects_to_a_rig_tells_systemd_and_exits_cleanly_on_a_signal(number, tmp_path):
    abstract = number == signal.SIGINT and sys.platform == "linux"
    address = f"@streamid-test-{os.getpid()}" if abstract else str(tmp_path / "n")
    with (
        zmq.Context() as context,
        context.socket(zmq.XPUB) as rig,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(address.replace("@", "\0"))
        systemd.settimeout(60)
        rig.bind(ANY_PORT)
        words = ["serve", "--samples", rig.last_endpoint.decode(), "--publish", ANY_PORT, "--control", ANY_PORT]
        environment = os.environ | {"NOTIFY_SOCKET": address}
        with subprocess.Popen([*STREAMID, *words], stderr=subprocess.PIPE, text=True, env=environment) as process:
            try:
                assert rig.poll(240_000), "the service never subscribed"
                assert rig.recv() == b"\x01samples/"
                assert systemd.recv(100).split() == [b"READY=1", b"WATCHDOG=1"]
                process.send_signal(number)
                log = process.communicate(timeout=60)[1]
            finally:
                process.kill()
    assert process.returncode == 0
    assert log.endswith("stopped\n")


def test_serve_explains_a_config_mistake_as_plain_text(tmp_path):
    (tmp_path / "lab.toml").write_text('[defaults]\n"\\u001b[2J" = 1')
    assert r"defaults.\x1b[2J is not a setting" in refusal("serve", str(tmp_path / "lab.toml"))


def test_serve_explains_a_port_in_use(start):
    taken = start().service.publish
    message = refusal("serve", "--bind-samples", "--samples", ANY_PORT, "--publish", taken, "--control", ANY_PORT)
    assert f"cannot bind {taken}" in message
    assert "choose another port" in message


def test_ctl_prints_the_answer_or_the_cause(start):
    control = start("[rigs.tower]").service.control
    assert json.loads(run("ctl", "rigs", "--control", control).stdout)["rigs"] == {"tower": "warming_up"}
    assert "the rigs are tower" in refusal("ctl", "freeze", "--rig", "mast", "--control", control)


def test_ctl_gives_up_on_a_silent_endpoint():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as silent:
        silent.bind(ANY_PORT)
        assert "no answer" in refusal("ctl", "rigs", "--control", silent.last_endpoint.decode(), "--timeout", "0.1")


def test_help_needs_no_heavy_import():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "streamid", "--help"], capture_output=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert b"serve" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pydantic", "zmq"}
