"""Keys and refusals, none of which may reach a bind."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import zmq
import zmq.auth

from streamid import Publisher, Security
from streamid.config import service_config
from streamid.errors import ConfigError
from streamid.io.keys import key_files
from streamid.io.security import check_bind
from streamid.service import Service
from streamid.simulators import CommandSocket

pytestmark = pytest.mark.usefixtures("keys")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
LOCAL = dict.fromkeys(("samples", "publish", "control"), "tcp://127.0.0.1:*") | {"bind_samples": True}


@pytest.fixture(autouse=True)
def nothing_binds(monkeypatch):
    monkeypatch.setattr(zmq.Socket, "bind", lambda _, endpoint: pytest.fail(f"{endpoint} would have been bound"))


@posix
def test_the_command_writes_private_certificates_and_overwrites_none():
    words = [sys.executable, "-m", "streamid", "keys", "--out", "new", "beam"]
    subprocess.run(words, check=True, umask=0, timeout=60)
    public, secret = zmq.auth.load_certificate("new/beam.key_secret")
    assert zmq.auth.load_certificate("new/beam.key") == (zmq.curve_public(secret), None)
    assert Path("new/beam.key_secret").stat().st_mode & 0o777 == 0o600
    again = subprocess.run([*words[:-1], "other", "beam"], capture_output=True, text=True, timeout=60)
    assert (again.returncode, "never overwritten" in again.stderr) == (1, True)
    assert zmq.auth.load_certificate("new/beam.key_secret") == (public, secret)
    assert not Path("new/other.key").exists()


def test_a_name_cannot_leave_the_directory(keys):
    with pytest.raises(ConfigError, match="cannot name a key"):
        key_files(keys, "../up")


@pytest.mark.parametrize(
    ("key", "allowed", "words"),
    [
        ("service.key_secret", None, "exactly one of"),
        (None, "allowed", "own key is missing"),
        ("service.key_secret", "absent", "cannot read the allowed keys"),
        ("service.key_secret", "friend.key", "cannot read the allowed keys"),
        ("service.key_secret", "empty", "allows nobody"),
        ("service.key_secret", "damaged", "not a key file"),
        ("service.key", "allowed", "holds no secret key"),
        ("absent.key_secret", "allowed", "cannot read the key"),
    ],
)
def test_a_service_with_unusable_keys_does_not_start(key, allowed, words):
    Path("empty").mkdir()
    Path("damaged").mkdir()
    Path("damaged/rig.key").write_text('public-key = "short"')
    with pytest.raises(ConfigError, match=words):
        Service(service_config(key=key, allowed_keys=allowed, insecure=True, **LOCAL))


@posix
def test_a_secret_is_kept_private():
    with pytest.raises(ConfigError, match="holds a secret key"):
        Security("friend.key_secret", service_key="service.key_secret")
    Path("friend.key_secret").chmod(0o640)
    with pytest.raises(ConfigError, match="chmod 600"):
        Security("friend.key_secret", service_key="service.key")


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example"])
def test_binding_beyond_loopback_needs_keys_or_the_flag(host):
    endpoint = f"tcp://{host}:*"
    for socket in ("samples", "publish", "control"):
        with pytest.raises(ConfigError, match="--insecure"):
            Service(service_config(**LOCAL | {socket: endpoint}))
    with pytest.raises(ConfigError, match="--insecure"):
        Publisher("beam", 0.01, endpoint=endpoint)
    with pytest.raises(ConfigError, match="--insecure"):
        CommandSocket(endpoint)
    check_bind(endpoint, Security(insecure=True))
    check_bind(endpoint, Security("service.key_secret", allowed_keys="allowed"))
