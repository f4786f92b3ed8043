"""Debian's mosquitto, on loopback."""

import getpass
import json
import socket
import ssl
import subprocess
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest
from live_source import PLANT, assert_is_the_rig, free_port, numbered, pumping, rig_rows, tool, until

from streamid.errors import ConfigError, EndpointError

publish = pytest.importorskip("paho.mqtt.publish")


@contextmanager
def broker(folder, port, more="allow_anonymous true"):
    (folder / "broker.conf").write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{more}\n")

    def listens():
        assert process.poll() is None, "mosquitto has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([tool("mosquitto"), "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL) as process:
        try:
            until(listens)
            yield
        finally:
            process.kill()


def send(port, messages, retain=False, **options):
    publish.multiple([(topic, body, 1, retain) for topic, body in messages], "127.0.0.1", port, **options)


def test_a_wildcard_gives_a_rig_for_each_topic_in_any_form(tmp_path):
    port, (u, y) = free_port(), np.hsplit(rig_rows(), [len(PLANT.inputs)])
    bodies = [{"seq": k, "u": u[k : k + 100].tolist(), "y": y[k : k + 100].tolist()} for k in range(0, len(u), 100)]
    bodies.insert(9, bodies[7])
    texts = ["".join(f"{k},{k / 7}\n" for k in range(first, first + 30)) for first in (0, 30, 30, 60)]
    with broker(tmp_path, port):
        send(port, [("lab/old/data", json.dumps(bodies[0]))], retain=True)
        with pumping(f"mqtt://127.0.0.1:{port}/lab/+/data", rig=None, rate=1 / PLANT.dt) as got:
            send(port, [("lab/json/data", json.dumps(body)) for body in bodies])
            send(port, [("lab/packed/data", msgpack.packb(body)) for body in bodies])
            send(port, [("lab/text/data", "u,y\n"), *(("lab/text/data", text) for text in texts)])
            text, *others = got.rows(90, "text"), got.rows(len(u), "json"), got.rows(len(u), "packed")
            assert not got.of("old")
    assert numbered(text) == {k: [k, k / 7] for k in range(90)}
    for messages in others:
        assert numbered(messages) == dict(enumerate(rig_rows().tolist()))
        assert sum(message.rows for message in messages) == len(u)
    assert_is_the_rig(others[0])


def test_two_devices_on_a_topic_stay_apart_and_a_broker_may_restart(tmp_path):
    port = free_port()

    def both(seq):
        return [("beam", json.dumps({"dt": 0.1, "seq": seq, "t": 7 + seq / 10, side: [[seq]]})) for side in "uy"]

    first = broker(tmp_path, port)
    first.__enter__()
    try:
        with pumping(f"mqtt://127.0.0.1:{port}/beam", rig=None) as got:
            send(port, both(0))
            got.rows(2, "beam")
            first.__exit__(None, None, None)
            got.note("is gone")
            with broker(tmp_path, port):
                got.note("is back")
                send(port, both(30))
                messages = got.rows(4, "beam")
    finally:
        first.__exit__(None, None, None)
    sent = sorted((each.seq, each.t, each.u is None, each.y is None) for each in messages)
    assert sent == [(0, 7, False, True), (0, 7, True, False), (30, 10, False, True), (30, 10, True, False)]


def test_tls_and_a_password_from_the_environment(tmp_path, monkeypatch):
    port, pem, accounts = free_port(), tmp_path / "broker.pem", tmp_path / "accounts"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lab -addext"
    files = ["-keyout", tmp_path / "key.pem", "-out", pem]
    subprocess.run([tool("openssl"), *request.split(), "subjectAltName=IP:127.0.0.1", *files], check=True)
    subprocess.run([tool("mosquitto_passwd"), "-b", "-c", accounts, "node", "sesame"], check=True)
    address = f"mqtts://node@127.0.0.1:{port}/beam"
    with broker(tmp_path, port, f"certfile {pem}\nkeyfile {tmp_path}/key.pem\npassword_file {accounts}"):
        monkeypatch.setenv("STREAMID_MQTT_PASSWORD", "wrong")
        for source, options, cause in [
            (address, {}, "not trusted .* --ca"),
            (address, {"ca": pem}, "refuses the connection .* STREAMID_MQTT_PASSWORD"),
            (address.replace("mqtts", "mqtt"), {}, "needs mqtts://"),
        ]:
            with pytest.raises(EndpointError, match=cause), pumping(source, **options):
                pass
        monkeypatch.setenv("LAB_PASSWORD", "sesame")
        with pumping(address, ca=pem, password_env="LAB_PASSWORD") as got:
            keys = {"auth": {"username": "node", "password": "sesame"}, "tls": ssl.create_default_context(cafile=pem)}
            send(port, [("beam", '{"dt": 0.1, "u": 1, "y": 2}')], **keys)
            assert numbered(got.rows(1)) == {0: [1, 2]}


@pytest.mark.parametrize("key", ["ca", "certificate"])
def test_a_pem_file_in_an_unknown_home_is_named(key):
    address, path = f"mqtts://127.0.0.1:{free_port()}/beam", "~nobody-at-all/lab.pem"
    with pytest.raises(ConfigError, match=f"cannot use {path}"), pumping(address, **{key: path}):
        pass
