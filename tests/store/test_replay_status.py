"""What a replay claims on its socket."""

import socket

import msgpack
import zmq

from streamid.apps.replay import Replayed
from streamid.apps.replay_outlets import published
from streamid.engine import Update


def test_no_message_of_a_replay_says_valid():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    body = {"status": "valid", "reason": None, "estimator": "okid"}
    recorded = [Replayed(0.0, "rig", Update(kind, body)) for kind in ("metrics", "gain", "model")]
    heard = {}
    with zmq.Context() as context, context.socket(zmq.SUB) as listener:
        listener.subscribe("")
        listener.connect(endpoint)
        for _ in published((each for _ in range(1000) for each in recorded if len(heard) < 4), endpoint):
            while listener.poll(10):
                topic, packed = listener.recv_multipart()
                heard[topic.partition(b"/")[0]] = msgpack.unpackb(packed)
    assert heard.pop(b"heartbeat")["rigs"] == {"rig": "held"}
    assert [(body["status"], body["reason"]) for body in heard.values()] == [("held", "replay")] * 3
