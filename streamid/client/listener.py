"""A subscription to a service that starts from a snapshot, so that joining late costs nothing."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import zmq

from streamid import clock, wire
from streamid.addresses import DEFAULT_CONTROL, DEFAULT_PUBLISH, check_endpoint
from streamid.errors import MessageError
from streamid.io import Context, Security, Socket, open_socket

MOST_AT_ONCE = 1000  # messages per receive, so that a flood cannot keep the caller from its other work
LAPSE = "lapse"  # the listener's own kind of message: it may have missed something, so what it said before is in doubt
FIRST_WORD_SECONDS = 10.0  # for which a new connection may say nothing; it leaves time for a slow handshake
_STALLS = (0.5, 1.0)  # seconds: limits on how long a message may wait unread, which is a third of the timeout


class Message(NamedTuple):
    kind: str
    rig: str | None
    body: dict[str, Any]
    received: float  # by `clock.now`


class Listener:
    """Receives `topics`, and asks once for the snapshot of each rig that it is told of or hears of.

    A snapshot travels on another socket and may be overtaken, so its parts only fill in topics not yet heard.
    Without `control`, the default one is asked only if `publish` is the default too: else it is another service's.

    Nothing tells how long a message was queued, and the service's clock need not agree with this one. So if the caller
    has been away or behind, as when its process was suspended, the connection is dropped with all that waits in it,
    and made afresh. So is one that has been silent for `timeout`: it is dead, or would deliver a backlog. One that
    has never spoken may be dead too, and is made afresh with no `LAPSE`. With `lapse_when_cut`, one that the service's
    end closes, as when it is killed, is a `LAPSE` at once.
    """

    def __init__(
        self,
        publish: str,
        control: str | None,
        topics: Sequence[str],
        rig: str | None = None,
        *,
        security: Security | None = None,
        timeout: float = wire.SILENCE,
        lapse_when_cut: bool = False,
    ) -> None:
        check_endpoint(publish, "publish")
        if control is not None:
            check_endpoint(control, "control")
        elif publish == DEFAULT_PUBLISH:
            control = DEFAULT_CONTROL
        self._publish, self._control_endpoint, self._security = publish, control, security
        self._topics, self._rig, self._lapse_when_cut = tuple(topics), rig, lapse_when_cut
        self._longest_stall = min(max(timeout / 3, _STALLS[0]), _STALLS[1])
        self._longest_silence = max(timeout, wire.SILENCE)
        self._open()

    def _open(self) -> None:
        self._service: object = None
        self._heard: set[str] = set()
        self._asked: set[str] = set()
        self._emptied = self._last_word = clock.now()
        self._poller = zmq.Poller()
        with ExitStack() as stack:
            context, control = stack.enter_context(Context()), self._control_endpoint
            self._published = self._connect(stack, context, zmq.SUB, self._publish)
            self._cuts: Socket | None = None
            if self._lapse_when_cut:
                self._cuts = stack.enter_context(self._published.get_monitor_socket(zmq.EVENT_DISCONNECTED))
                stack.callback(self._published.disable_monitor)
            for topic in self._topics:
                self._published.subscribe(topic)
            # A DEALER, unlike a REQ, is not stuck when an answer never comes.
            self._control = None if control is None else self._connect(stack, context, zmq.DEALER, control)
            self._sockets = stack.pop_all()
        if self._rig is not None:
            self._ask(self._rig)

    def receive(self, timeout: float) -> list[Message]:
        """The messages that are waiting or come within `timeout` seconds, oldest first; the last may be a `LAPSE`."""
        self._poller.poll(round(1000 * timeout))
        looked, cut = clock.now(), self._was_cut()  # first, so that the service's last words are read below
        published, emptied = _waiting(self._published)
        snapshots = [] if self._control is None else _waiting(self._control)[0]
        # These came after the queue was last empty. The clock is read last, since a stall can fall anywhere above.
        now = clock.now()
        if now - self._emptied > self._longest_stall or (self._heard and now - self._last_word > self._longest_silence):
            self._reopen()
            return [Message(LAPSE, None, {}, now)]
        if not (self._heard or published or snapshots) and now - self._last_word > FIRST_WORD_SECONDS:
            self._reopen()
            return []
        if emptied:
            self._emptied = looked
        messages = []
        for topic, body in published:
            if body.get("service") != self._service:
                if self._service is not None:
                    self._asked.clear()
                self._service, self._heard = body.get("service"), set()
            self._heard.add(topic)
            self._last_word = now
            messages.append(message := _message(topic, body, now))
            if message.rig is not None:
                self._ask(message.rig)
        for _, snapshot in snapshots:
            messages += [_message(topic, body, now) for topic, body in _parts(snapshot) if self._is_news(topic, body)]
        if cut and self._heard:
            self._reopen()
            messages.append(Message(LAPSE, None, {}, now))
        return messages

    def set_subscribed(self, topic: str, wanted: bool) -> None:
        """Begin or cease to receive one more topic."""
        if wanted != (topic in self._topics):
            self._topics = (*self._topics, topic) if wanted else tuple(each for each in self._topics if each != topic)
            (self._published.subscribe if wanted else self._published.unsubscribe)(topic)

    def close(self) -> None:
        self._sockets.close()

    def _reopen(self) -> None:
        self.close()
        self._open()

    def _was_cut(self) -> bool:
        cut = False
        while self._cuts is not None and self._cuts.poll(0):
            cut = bool(self._cuts.recv_multipart())
        return cut

    def _connect(self, stack: ExitStack, context: Context, kind: int, endpoint: str) -> Socket:
        socket = stack.enter_context(open_socket(context, kind, endpoint, bind=False, security=self._security))
        self._poller.register(socket, zmq.POLLIN)
        return socket

    def _ask(self, rig: str) -> None:
        if self._control is not None and rig not in self._asked and self._control.poll(0, zmq.POLLOUT):
            self._asked.add(rig)
            self._control.send_multipart([b"", wire.encode({"op": "snapshot", "rig": rig})])

    def _is_news(self, topic: str, body: dict[str, Any]) -> bool:
        same_service = self._service in (None, body.get("service"))
        return (
            same_service and topic.startswith(self._topics) and (topic not in self._heard or topic.startswith("event/"))
        )


def withdrawn(verdict: Mapping[str, Any]) -> Mapping[str, Any]:
    """A gain or metrics as they stand after a `LAPSE`, until the service sends new ones."""
    if verdict.get("status") != "valid":
        return verdict
    return {**verdict, "status": "unknown", "reason": None, "detail": "touch with the service was lost for a while"}


def _waiting(socket: Socket) -> tuple[list[tuple[str, dict[str, Any]]], bool]:
    """The first frame and body of each waiting message that can be read, and whether that emptied the queue."""
    messages: list[tuple[str, dict[str, Any]]] = []
    for _ in range(MOST_AT_ONCE):
        try:
            frames = socket.recv_multipart(zmq.NOBLOCK)
            messages.append((frames[0].decode(errors="replace"), wire.decode(frames[-1])))
        except zmq.Again:
            return messages, True
        except MessageError:
            continue
    return messages, False


def _message(topic: str, body: dict[str, Any], received: float) -> Message:
    kind, _, rest = topic.partition("/")
    return Message(kind, rest.partition("/")[0] or None, body, received)


def _parts(snapshot: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """A snapshot as the messages that it stands for."""
    models, events = snapshot.get("models"), snapshot.get("events")
    parts = [("model", f"{name}/", body) for name, body in models.items()] if isinstance(models, dict) else []
    parts += [("event", "", body) for body in events] if isinstance(events, list) else []
    parts += [(kind, "", snapshot.get(kind)) for kind in ("gain", "metrics")]
    for kind, suffix, body in parts:
        if isinstance(body, dict):
            whole = {"service": snapshot.get("service"), "rig": snapshot.get("rig"), **body}
            yield f"{kind}/{whole['rig']}/{suffix}", whole
