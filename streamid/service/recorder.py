"""What of one rig goes into the store."""

from collections.abc import Mapping
from typing import Any

import msgpack

from streamid import wire
from streamid.engine import Update
from streamid.io.store import Store

_MOST_UNITS = 1024  # a sender that keeps inventing names must not swell every block


class RigRecorder:
    """Each block of samples carries a header, so that it can be read after the rig's first message is pruned."""

    def __init__(self, rig: str, settings: Mapping[str, Any], store: Store) -> None:
        self._rig, self._store = rig, store
        self._facts: dict[str, Any] = {"settings": dict(settings)}
        self._header = b""
        self._last: dict[str, tuple[Any, ...]] = {}

    def begin(self, dt: float) -> None:
        """A new engine takes over, perhaps with other channels."""
        self._facts = {"settings": self._facts["settings"], "dt": dt, "inputs": None, "outputs": None, "units": None}
        self._header = b""

    def samples(self, body: bytes, samples: wire.Samples) -> None:
        """Record a message that the engine has accepted."""
        if not self._header:
            sides = (("inputs", samples.u), ("outputs", samples.y))
            self._facts["widths"] = {side: rows.shape[1] for side, rows in sides if rows is not None}
            self._header = msgpack.packb(self._facts)
        if samples.inputs is not None or samples.outputs is not None or samples.units:
            self._note_names(samples)
        self._store.add_samples(self._rig, self._header, body)

    def op(self, name: str) -> None:
        """Record a control op, for a replay to repeat."""
        if self._header:
            self._store.add_samples(self._rig, self._header, name)

    def published(self, update: Update, packed: bytes) -> None:
        """Record an event, or a model or gain that is not a mere repeat."""
        body = update.body
        if update.kind == "event":
            self._store.add_event(self._rig, packed)
        elif update.kind in ("model", "gain"):
            topic, standing = update.topic(self._rig), (body["version"], body["status"], body["reason"])
            if self._last.get(topic) != standing:
                self._last[topic] = standing
                self._store.add_model(self._rig, update.kind, body["status"], packed)

    def _note_names(self, samples: wire.Samples) -> None:
        known = self._facts
        news: dict[str, Any] = {
            side: names
            for side, names in (("inputs", samples.inputs), ("outputs", samples.outputs))
            if names is not None and known[side] is None
        }
        units = known["units"] or {}
        if samples.units and len(units) < _MOST_UNITS and not samples.units.keys() <= units.keys():
            news["units"] = samples.units | units
        if news:
            self._facts = known | news
            self._header = msgpack.packb(self._facts)
