"""A board as plain lines, for a log or a pipe."""

from collections.abc import Callable

from streamid.apps.view.board import Board, RigState
from streamid.apps.view.modes import ESTIMATORS, mode_line
from streamid.apps.view.words import counts_line, event_line, figure, status_line, unused_line
from streamid.text import printable

REPORT_EVERY = 5.0  # stream seconds


class Lines:
    """Writes each notice and event once, and a rig's figures every few seconds and when its status changes."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._service: object = None
        self._notice: str | None = None
        self._reported: dict[str, tuple[object, float]] = {}
        self._events: dict[str, list[object]] = {}

    def show(self, board: Board) -> None:
        if board.service != self._service:
            self._service, self._reported, self._events = board.service, {}, {}
        notice = board.notice()
        if notice and notice != self._notice:
            self._write(printable(notice))
        self._notice = notice
        for rig in board.rigs.values():
            for event in rig.events:
                if event.get("id") not in self._events.get(rig.name, ()):
                    self._write(f"{_prefix(rig, event.get('t'))} event {event_line(event)}")
            self._events[rig.name] = [event.get("id") for event in rig.events]

            standing, t = (*board.standing(rig)[:2], rig.unused), rig.t or 0.0
            last_standing, last_t = self._reported.get(rig.name, (None, t))
            if standing != last_standing or abs(t - last_t) >= REPORT_EVERY:
                self._reported[rig.name] = standing, t
                self._report(board, rig)

    def _report(self, board: Board, rig: RigState) -> None:
        prefix, metrics = _prefix(rig, rig.t), rig.metrics
        self._write(
            f"{prefix} {status_line(*board.standing(rig))} | fit {figure(metrics.get('fit'), '.1f', ' %')}"
            f" | trace(P) {figure(metrics.get('trace_p'), '.2e')} | {counts_line(metrics)}"
        )
        if rig.unused:
            self._write(f"{prefix}   unused: {unused_line(rig.unused)}")
        for estimator in ESTIMATORS:
            if estimator in rig.modes:
                self._write(f"{prefix}   {estimator:4} {mode_line(rig.modes[estimator])}")


def _prefix(rig: RigState, t: object) -> str:
    return f"{printable(rig.name)} {figure(t, '.1f', ' s'):>8}"
