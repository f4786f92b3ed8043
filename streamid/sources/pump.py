"""The loop that takes a source's arrivals to its rigs."""

import re
import threading
import time
import zlib
from collections.abc import Callable, Iterable
from functools import partial

from streamid import clock
from streamid.config.feed import FeedTable
from streamid.errors import DataError
from streamid.sources.arrivals import POLL_SECONDS, Addressed, Interruption, LiveSource, Remark, Rows
from streamid.sources.outlet import Outlet
from streamid.sources.stream import RigStream
from streamid.sources.tally import Tally

_TICK_SECONDS = 0.002  # so that many rigs do not make every message cost as many ticks
_LONGEST_NAME = 64
_MISFIT_ROWS, _MISFIT_SECONDS = 20, 2.0  # of rows that the settings do not fit: more than a stray packet or a preamble


class Pump:
    """Reads `source` and sends its rigs through `outlet`; without one it only looks.

    A rig is named `rig`, followed by its topic if it has one. Devices that send only inputs or only outputs on one
    topic each have a stream of their own, and the service joins them.
    """

    def __init__(
        self,
        source: LiveSource,
        settings: FeedTable,
        rig: str,
        outlet: Outlet | None,
        say: Callable[[str], None],
        *,
        paced: bool = True,
    ) -> None:
        self._source, self._settings, self._rig, self._outlet, self._paced = source, settings, rig, outlet, paced
        self._say, self._notes = say, Tally(say)
        self._streams: dict[tuple[str, bool], RigStream] = {}  # by topic, and whether it has only inputs
        self._names: dict[str, str] = {}
        self._misfit_since: float | None = None

    @property
    def streams(self) -> list[RigStream]:
        return list(self._streams.values())

    def run(self, stop: threading.Event, watch: Callable[[float], bool] = lambda _: True) -> None:
        """Pump until `stop` is set, the source ends, or `watch`, which is given the time as it passes, says no.

        Raises
        ------
        DataError
            If the settings do not fit the rows of a source with one rig.
        """
        going, ticked = True, 0.0
        while going and not stop.is_set():
            try:
                self._take(self._source.read() if self._may_read() else ())
            except EOFError:
                break
            now = self._notes.now = clock.now()
            if now - ticked < _TICK_SECONDS:
                continue
            ticked = now
            for stream in self._streams.values():
                stream.tick(now)
            if self._outlet is not None:
                self._outlet.flush()
                self._check_fit(now)
            going = watch(now)
        self._take(self._source.finish())
        for stream in self._streams.values():
            stream.finish()
        if self._outlet is not None:
            self._check_fit(None)

    def _may_read(self) -> bool:
        """A pipe can wait for the service; a device cannot."""
        if self._paced or self._outlet is None or self._outlet.is_heard(self._rig):
            return True
        time.sleep(POLL_SECONDS)
        return False

    def _take(self, arrivals: Iterable[Addressed]) -> None:
        for topic, arrival in arrivals:
            if topic is not None:
                inputs_only = isinstance(arrival, Rows) and arrival.message is not None and arrival.message.y is None
                self._stream(topic, inputs_only).take(arrival)
            elif isinstance(arrival, Remark):
                self._notes.tell("remark", arrival.text)
            elif isinstance(arrival, Interruption):
                self._notes.tell("interruption", arrival.cause)
                for stream in self._streams.values():
                    stream.miss(arrival)

    def _stream(self, topic: str, inputs_only: bool) -> RigStream:
        if (key := (topic, inputs_only)) not in self._streams:
            if topic not in self._names:
                self._names[topic] = self._name_for(topic)
            rig = self._names[topic]
            send = None if self._outlet is None else partial(self._outlet.put, rig)
            say = (lambda text: self._say(f"{rig}: {text}")) if topic else self._say
            self._streams[key] = RigStream(rig, self._settings, send, say, paced=self._paced)
            self._streams[key].tick(clock.now())
        return self._streams[key]

    def _name_for(self, topic: str) -> str:
        """A topic that is no name as it stands, or gives another's, has a checksum added."""
        name = "-".join(filter(None, (self._rig, topic.replace("/", "-")))) or "feed"
        plain = re.sub(r"[^\w.-]+", "_", name).lstrip(".-")
        if plain == name and len(name) <= _LONGEST_NAME and name not in self._names.values():
            return name
        return f"{plain[: _LONGEST_NAME - 9]}_{zlib.crc32(topic.encode()):08x}"

    def _check_fit(self, now: float | None) -> None:
        stream = self._streams.get(("", False))
        if stream is None or stream.problem is None:
            return
        if self._misfit_since is None:
            self._misfit_since = now
        if now is None or (stream.misfits >= _MISFIT_ROWS and now - (self._misfit_since or now) >= _MISFIT_SECONDS):
            raise DataError(stream.problem)
