"""Runs a recording through the engine again. Nothing here depends on a clock or a thread, so it repeats exactly."""

import heapq
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from streamid.apps.recorded import no_samples
from streamid.config import ServiceConfig
from streamid.engine import Update
from streamid.errors import DataError
from streamid.io.store import Entry, Span, StoreReader
from streamid.service.rig import HostedRig

_PAUSE_SECONDS = 0.5  # of silence, after which an engine hands over what it was holding back


class Replayed(NamedTuple):
    """An update, and when the message that caused it first arrived."""

    wall: float
    rig: str
    update: Update


def replay(store: StoreReader, rigs: list[str], span: Span, config: ServiceConfig | None = None) -> Iterator[Replayed]:
    """All that the `rigs` publish, in order. Without a `config`, each has the settings with which it was recorded."""
    streams = (_replay_rig(store, rig, span, config) for rig in rigs)
    replayed = None
    with threadpool_limits(limits=1, user_api="blas"):  # sums split over threads may round differently
        for replayed in heapq.merge(*streams, key=lambda each: each.wall):
            yield replayed
    if replayed is None:
        raise no_samples(store, rigs[0])


def _replay_rig(store: StoreReader, name: str, span: Span, config: ServiceConfig | None) -> Iterator[Replayed]:
    updates: list[Update] = []
    rig, now = None, -math.inf
    header: Mapping[str, Any] = {}
    for entry in store.entries(name, span):
        earlier, header = header, entry.header
        if rig is None or (header is not earlier and _is_another_rig(header, earlier, config)):
            rig = HostedRig(name, _settings(entry, config), None, lambda _, update: updates.append(update))
            rig.tick(entry.wall)
        elif entry.wall - now >= _PAUSE_SECONDS:
            rig.tick(entry.wall)
        now = max(now, entry.wall)
        _apply(rig, entry)
        rig.tick(now)
        yield from (Replayed(now, name, update) for update in updates)
        updates.clear()
    if rig is not None:
        rig.tick(now + _PAUSE_SECONDS)
        yield from (Replayed(now, name, update) for update in updates)


def _is_another_rig(header: Mapping[str, Any], earlier: Mapping[str, Any], config: ServiceConfig | None) -> bool:
    """Whether the service was restarted with another rate, other channels, or other settings that matter here."""
    pairs = [(header[key], earlier[key]) for key in ("dt", "inputs", "outputs")]
    pairs += [(width, earlier["widths"].get(side)) for side, width in header["widths"].items()]
    if config is None:
        pairs.append((header["settings"], earlier["settings"]))
    return any(new != old for new, old in pairs if new is not None and old is not None)


def _settings(entry: Entry, config: ServiceConfig | None) -> Mapping[str, Any]:
    """The engine's settings, with the rate that an earlier message may have been the only one to give."""
    settings = entry.header["settings"] if config is None else config.settings(entry.rig)
    rate = 1 / entry.header["dt"]
    return settings | {"rate": rate} if config is None else {"rate": rate, **settings}


def _apply(rig: HostedRig, entry: Entry) -> None:
    if isinstance(entry.message, bytes):
        rig.take([b"", entry.message])
    elif entry.message in ("freeze", "resume", "reset"):
        rig.command(entry.message)  # type: ignore[arg-type]
    elif entry.message == "baseline":
        with suppress(DataError):  # a replay that began later may have no valid gain yet
            rig.take_baseline()
