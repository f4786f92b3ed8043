"""Sends a simulated rig's samples, over a link that has the faults of its scenarios."""

import uuid
from collections.abc import Iterable, Iterator
from typing import Self

from streamid import wire
from streamid.addresses import DEFAULT_SAMPLES
from streamid.arrays import Array
from streamid.client.outbox import Outbox
from streamid.io import Security
from streamid.simulators.scenarios import ScenarioRig

_BACKLOG = 50_000  # samples kept while nothing is subscribed
_LOST, _REPEATED, _OVERTAKEN = 100, 20, 25  # one message in so many
_RATE_ERROR = 0.98
_LATE_START, _OUTPUT_BATCH = 40, 3  # of the device with the outputs: rows that it misses, and batches per message


class Link:
    """Turns each batch of a rig into the messages that arrive."""

    def __init__(self, rig: ScenarioRig) -> None:
        self._rig, self._dt = rig, rig.plant.dt
        self._run, self._restarts = uuid.uuid4().hex[:16], 0
        self._row = self._first = self._messages = 0
        self._overtaken: list[wire.Samples] = []
        self._outputs: list[wire.Samples] = []

    def carry(self, u: Array, y: Array, dither: Array | None = None) -> Iterator[wire.Samples]:
        """The messages that arrive once this batch has been taken."""
        rig, plant, active = self._rig, self._rig.plant, self._rig.active
        if rig.spells["restart"] != self._restarts:
            yield from self.flush()
            self._run, self._restarts, self._first = uuid.uuid4().hex[:16], rig.spells["restart"], self._row
        seq, self._row = self._row - self._first, self._row + len(u)
        dt = self._dt * (_RATE_ERROR if "wrong-rate" in active else 1)
        names = list(plant.inputs), list(plant.outputs), dict(plant.units)
        whole = wire.Samples(u, y, dt, seq, seq * self._dt, self._run, *names, dither)
        for message in self._split(whole, y, seq) if "separate-streams" in active else [whole]:
            self._messages += 1
            if "lost-messages" in active and self._messages % _LOST == _LOST // 2:
                continue
            if "reordered-messages" in active and self._messages % _OVERTAKEN == 7:
                self._overtaken.append(message)
                continue
            yield from [message] * (2 if "repeated-messages" in active and self._messages % _REPEATED == 3 else 1)
            while self._overtaken:
                yield self._overtaken.pop()

    def flush(self) -> list[wire.Samples]:
        """The messages that are still on their way."""
        held, self._overtaken, self._outputs = self._overtaken + self._outputs, [], []
        return held

    def _split(self, whole: wire.Samples, y: Array, seq: int) -> Iterator[wire.Samples]:
        """The device with the outputs starts later, counts for itself and sends in bursts."""
        yield whole._replace(y=None, outputs=None, run=f"{self._run}-u")
        first = max(seq, _LATE_START)
        if first < seq + len(y):
            own = whole._replace(u=None, dither=None, inputs=None, run=f"{self._run}-y")
            self._outputs.append(own._replace(y=y[first - seq :], seq=first - _LATE_START, t=first * self._dt))
        if len(self._outputs) >= _OUTPUT_BATCH:
            burst, self._outputs = self._outputs, []
            yield from burst


class Sender:
    """Publishes a `ScenarioRig` under `name`; leaving its ``with`` block closes the socket.

    Pass `send` to `stream`. `endpoint`, `bind`, `linger` and `security` are as for `streamid.Publisher`.
    """

    def __init__(
        self,
        rig: ScenarioRig,
        name: str,
        *,
        endpoint: str = DEFAULT_SAMPLES,
        bind: bool = True,
        linger: float = 1.0,
        security: Security | None = None,
    ) -> None:
        self._link = Link(rig)
        self._outbox = Outbox(
            wire.samples_topic(name), endpoint, bind=bind, backlog=_BACKLOG, linger=linger, security=security
        )
        self.endpoint = self._outbox.endpoint

    @property
    def dropped(self) -> int:
        """Samples given up because nothing subscribed in time."""
        return self._outbox.dropped

    def send(self, u: Array, y: Array, dither: Array | None = None) -> None:
        """Send the rig's next batch, with the rig's `dither` if it has one."""
        self._put(self._link.carry(u, y, dither))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if held := self._link.flush():
            self._put(held)
        self._outbox.close()

    def _put(self, messages: Iterable[wire.Samples]) -> None:
        self._outbox.put([(wire.encode_samples(each), 0 if each.y is None else len(each.y)) for each in messages])
