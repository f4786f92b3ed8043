"""Where a replay goes: to the clock's pace, to a socket, and to lines of text."""

import json
import math
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import zmq

from streamid import wire
from streamid.apps.recorded import time_text
from streamid.apps.replay import Replayed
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


def published(replayed: Iterable[Replayed], endpoint: str) -> Iterator[Replayed]:
    """Send each update as a service would. No gain is sent as valid, since it says nothing of the rig today."""
    statuses: dict[str, str] = {}
    next_beat = -math.inf
    with Context() as context, closing(open_socket(context, zmq.PUB, endpoint, bind=True, linger_ms=500)) as socket:
        for each in replayed:
            stamp, body = {"service": "replay", "wall": time.time()}, each.update.body
            if each.update.kind == "gain" and body["status"] == "valid":
                body = body | {"status": "held", "reason": "replay", "detail": "valid when it was recorded"}
            elif each.update.kind == "metrics":
                statuses[each.rig] = body["status"]
            socket.send_multipart([each.update.topic(each.rig).encode(), wire.encode(stamp | {"rig": each.rig} | body)])
            if time.monotonic() >= next_beat:
                next_beat = time.monotonic() + 1
                beat = stamp | {"rigs": statuses, "rejected": 0, "detail": None}
                socket.send_multipart([wire.HEARTBEAT_TOPIC.encode(), wire.encode(beat)])
            yield each


def json_lines(replayed: Iterable[Replayed]) -> Iterator[str]:
    """Every update, with its topic."""
    for wall, rig, update in replayed:
        body = wire.decode(wire.encode(update.body))  # as on the wire, with nil for what is not finite
        yield json.dumps({"topic": update.topic(rig), "wall": wall, "rig": rig} | body)


def story(replayed: Iterable[Replayed]) -> Iterator[str]:
    """The events and each change in a gain's standing, and then how each rig ended."""
    gains: dict[str, dict[str, Any]] = {}
    counts: dict[str, dict[str, Any]] = {}
    for wall, rig, update in replayed:
        body = update.body
        if update.kind == "event":
            yield f"{time_text(wall)} {rig}: {body['message']}"
        elif update.kind == "metrics":
            counts[rig] = body
        elif update.kind == "gain":
            if rig not in gains or gains[rig]["reason"] != body["reason"]:
                words = "valid" if body["status"] == "valid" else f"held: {body['detail']}"
                yield f"{time_text(wall)} {rig}: the gain is {words}"
            gains[rig] = body
    for rig, body in counts.items():
        yield f"{rig}: {body['samples']} samples, {body['lost']} lost, {body['rejected']} refused; {body['status']}"
        for mode in gains[rig]["modes"] if rig in gains else ():
            yield f"  mode {mode['id']}: {mode['frequency']:.4f} Hz, damping {100 * mode['damping']:.3f} %"
