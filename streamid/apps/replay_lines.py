"""A replay as lines of text, for programs and for people."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from streamid import wire
from streamid.apps.recorded import time_text
from streamid.apps.replay import Replayed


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
