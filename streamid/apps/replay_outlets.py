"""A replay acting as a live service: at the clock's pace, and on a socket."""

import math
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing

import zmq

from streamid import wire
from streamid.apps.replay import Replayed
from streamid.io.security import Security
from streamid.io.sockets import Context, open_socket

_LONGEST_PAUSE = 5.0  # recorded seconds; the service may have been down for days


def paced(replayed: Iterable[Replayed], speed: float, stop: threading.Event) -> Iterator[Replayed]:
    """Each update when its time has come, at `speed` times the pace of the recording, until `stop` is set."""
    due = last = math.nan
    for each in replayed:
        due = time.monotonic() if math.isnan(due) else due + min(each.wall - last, _LONGEST_PAUSE) / speed
        last = each.wall
        if stop.wait(max(0.0, due - time.monotonic())):
            return
        yield each


def published(replayed: Iterable[Replayed], endpoint: str, security: Security | None = None) -> Iterator[Replayed]:
    """Send each update as a service would. Nothing is sent as valid, since it says nothing of the rig today."""
    statuses: dict[str, str] = {}
    next_beat = -math.inf
    with (
        Context() as context,
        closing(open_socket(context, zmq.PUB, endpoint, bind=True, linger_ms=500, security=security)) as socket,
    ):
        for each in replayed:
            stamp, body = {"service": "replay", "wall": time.time()}, each.update.body
            if body.get("status") == "valid":
                body = body | {"status": "held", "reason": "replay", "detail": "valid when it was recorded"}
            if each.update.kind == "metrics":
                statuses[each.rig] = body["status"]
            socket.send_multipart([each.update.topic(each.rig).encode(), wire.encode(stamp | {"rig": each.rig} | body)])
            if time.monotonic() >= next_beat:
                next_beat = time.monotonic() + 1
                beat = stamp | {"rigs": statuses, "rejected": 0, "detail": None}
                socket.send_multipart([wire.HEARTBEAT_TOPIC.encode(), wire.encode(beat)])
            yield each
