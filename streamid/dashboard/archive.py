"""The URLs that answer from the store. They wait for a disk, so Starlette runs them on its threads."""

import math
import time
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from streamid.addresses import check_rig_name
from streamid.dashboard.tracks import mode_tracks
from streamid.io.store import Span
from streamid.io.store.past import event_page, mode_series

SLICES = 600  # about one for each pixel
EVENTS = 100  # on a page
_MOST_KINDS = 32
_LARGEST = 2.0**53


class Archive:
    """Each URL takes `rig`, and either `from` and `to` in Unix time or the `last` so many seconds."""

    def __init__(self, store: Path | None) -> None:
        self._store = store

    def trends(self, request: Request) -> Response:
        span, points, whole = mode_series(*self._subject(request), SLICES)
        tracks = mode_tracks([point.modes for point in points])
        return JSONResponse({"span": span, "wall": [point.wall for point in points], "modes": tracks, "whole": whole})

    def events(self, request: Request) -> Response:
        """Those of each `kind` that is given, or of all. An answer's `older`, given as `before`, turns the page."""
        kinds, before = request.query_params.getlist("kind"), int(_figure(request, "before", 0))
        if len(kinds) > _MOST_KINDS:
            raise HTTPException(400, f"there are {len(kinds)} kinds; give at most {_MOST_KINDS}")
        events, older = event_page(*self._subject(request), kinds, before, EVENTS)
        return JSONResponse({"events": events, "older": older})

    def _subject(self, request: Request) -> tuple[Path, str, Span]:
        if self._store is None:
            raise HTTPException(404, "this dashboard has no store to read; start it with --store")
        start = _figure(request, "from", time.time() - _figure(request, "last", math.inf))
        span = Span(start, _figure(request, "to", math.inf))
        return self._store, check_rig_name(request.query_params.get("rig")), span


def _figure(request: Request, key: str, default: float) -> float:
    if (given := request.query_params.get(key)) is None:
        return default
    try:
        if abs(value := float(given)) < _LARGEST:
            return value
    except ValueError:
        pass
    raise HTTPException(400, f"{key} is {given!r:.40}; give a number")
