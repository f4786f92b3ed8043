"""Follows a service through its public sockets and shows what it says."""

import threading
from collections.abc import Callable
from contextlib import closing

from rich.console import Console

from streamid import clock, wire
from streamid.addresses import check_rig_name
from streamid.apps.view import Board, Show, open_view
from streamid.client.listener import Listener
from streamid.io import Security

FRAME = 0.2  # seconds between redraws
FIRST_WORD = 1.5  # seconds within which a running service is sure to have sent a heartbeat


def watch(
    publish: str,
    control: str | None,
    rig: str | None,
    stop: threading.Event,
    console: Console,
    *,
    plain: bool = False,
    security: Security | None = None,
) -> None:
    """Show one rig, or all, until `stop` is set."""
    board = Board(publish, only=rig)
    with closing(listen(publish, control, rig, security)) as listener, open_view(console, plain=plain) as show:
        follow(listener, board, show, stop.is_set)


def listen(publish: str, control: str | None, rig: str | None, security: Security | None = None) -> Listener:
    """A listener to everything about `rig`, or about every rig."""
    if rig is None:
        return Listener(publish, control, [""], security=security)
    topics = [f"{kind}/{check_rig_name(rig)}/" for kind in ("model", "gain", "metrics", "event")]
    return Listener(publish, control, [*topics, wire.HEARTBEAT_TOPIC], rig, security=security)


def follow(listener: Listener, board: Board, show: Show, finished: Callable[[], bool]) -> None:
    """Keep `board` up to date and on show until `finished()`."""
    started = due = clock.now()
    while not finished():
        for message in listener.receive(FRAME / 4):
            board.take(*message)
        now = clock.now()
        board.tick(now)
        if now >= due and (board.rigs or now - started >= FIRST_WORD):
            show(board)
            due = now + FRAME
    if board.rigs:
        show(board)
