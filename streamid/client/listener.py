"""A subscription to a service that starts from a snapshot, so that joining late costs nothing."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import zmq

from streamid import wire
from streamid.addresses import DEFAULT_CONTROL, DEFAULT_PUBLISH, check_endpoint
from streamid.errors import MessageError
from streamid.io import Context, Security, Socket, open_socket

MOST_AT_ONCE = 1000  # messages per receive, so that a flood cannot keep the caller from its other work


class Message(NamedTuple):
    kind: str
    rig: str | None
    body: dict[str, Any]


class Listener:
    """Receives `topics`, and asks once for the snapshot of each rig that it is told of or hears of.

    A snapshot travels on another socket and may be overtaken, so its parts only fill in topics not yet heard.
    Without `control`, the default one is asked only if `publish` is the default too: else it is another service's.
    """

    def __init__(
        self,
        publish: str,
        control: str | None,
        topics: Sequence[str],
        rig: str | None = None,
        *,
        security: Security | None = None,
    ) -> None:
        check_endpoint(publish, "publish")
        if control is not None:
            check_endpoint(control, "control")
        elif publish == DEFAULT_PUBLISH:
            control = DEFAULT_CONTROL
        self._security = security
        self._topics = tuple(topics)
        self._service: object = None
        self._heard: set[str] = set()
        self._asked: set[str] = set()
        self._poller = zmq.Poller()
        with ExitStack() as stack:
            context = stack.enter_context(Context())
            self._published = self._connect(stack, context, zmq.SUB, publish)
            for topic in topics:
                self._published.subscribe(topic)
            # A DEALER, unlike a REQ, is not stuck when an answer never comes.
            self._control = None if control is None else self._connect(stack, context, zmq.DEALER, control)
            self._sockets = stack.pop_all()
        if rig is not None:
            self._ask(rig)

    def receive(self, timeout: float) -> list[Message]:
        """The messages that are waiting or that come within `timeout` seconds, oldest first."""
        self._poller.poll(round(1000 * timeout))
        messages = []
        for topic, body in _waiting(self._published):
            if body.get("service") != self._service:
                if self._service is not None:
                    self._asked.clear()
                self._service, self._heard = body.get("service"), set()
            self._heard.add(topic)
            messages.append(message := _message(topic, body))
            if message.rig is not None:
                self._ask(message.rig)
        if self._control is not None:
            for _, snapshot in _waiting(self._control):
                messages += [_message(topic, body) for topic, body in _parts(snapshot) if self._is_news(topic, body)]
        return messages

    def close(self) -> None:
        self._sockets.close()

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


def _waiting(socket: Socket) -> Iterator[tuple[str, dict[str, Any]]]:
    """The first frame and the body of each message that is waiting. What cannot be read is passed over."""
    for _ in range(MOST_AT_ONCE):
        try:
            frames = socket.recv_multipart(zmq.NOBLOCK)
            body = wire.decode(frames[-1])
        except zmq.Again:
            return
        except MessageError:
            continue
        yield frames[0].decode(errors="replace"), body


def _message(topic: str, body: dict[str, Any]) -> Message:
    kind, _, rest = topic.partition("/")
    return Message(kind, rest.partition("/")[0] or None, body)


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
