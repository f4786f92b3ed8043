"""The keys of a replay's socket."""

import socket

import pytest
from stored_rig import messages, stored_rig

from streamid import GainClient, Security
from streamid.apps import replay_outlets
from streamid.cli.replay import replay
from streamid.errors import ConfigError


def test_a_client_with_an_allowed_key_hears_a_replay(keys, monkeypatch):
    with stored_rig(keys / "store") as rig:
        rig.play(messages(2000))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    security = Security("friend.key_secret", service_key="service.key")
    with GainClient("rig", publish=endpoint, security=security) as client:

        def repeat_a_gain_until_heard(replayed, speed, stop):
            gain = next(each for each in replayed if each.update.kind == "gain")
            for _ in range(1000):
                if client.latest() is None and not stop.wait(0.02):
                    yield gain

        monkeypatch.setattr(replay_outlets, "paced", repeat_a_gain_until_heard)
        replay(keys / "store", publish=endpoint, key=keys / "service.key_secret", allowed_keys=keys / "allowed")
        assert client.latest().status == "held"


def test_keys_without_a_socket_are_refused(keys):
    with pytest.raises(ConfigError, match="--publish"):
        replay(keys, key=keys / "service.key_secret", allowed_keys=keys / "allowed")
