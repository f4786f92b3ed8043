"""What each URL answers."""

import asyncio
import json
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Receive, Scope, Send

from streamid import clock
from streamid.addresses import check_rig_name
from streamid.dashboard import metrics
from streamid.dashboard.access import refusal
from streamid.dashboard.archive import Archive
from streamid.dashboard.history import Body
from streamid.dashboard.hub import ABSENCE, Hub
from streamid.errors import EndpointError, StreamidError
from streamid.formats.model_files import encode
from streamid.io import Security, ask
from streamid.model import Model

STATIC = Path(__file__).with_name("static")
BATCH_SECONDS = 0.2
CONTROL_SECONDS = 2.0
MOST_BROWSERS = 64
LONGEST_BODY = 4096
OPS = ("freeze", "resume", "reset")
FORMATS = {"json": "application/json", "mat": "application/x-matlab-data", "csv": "text/csv", "uff": "text/plain"}


class Routes:
    """The dashboard's handlers. Without `control`, the service can only be watched."""

    def __init__(self, hub: Hub, control: str | None, security: Security | None, store: Path | None) -> None:
        self._hub, self._control, self._security, self._archive = hub, control, security, Archive(store)

    def app(self) -> Starlette:
        routes = [
            Route("/", self.page),
            Mount("/static", _Static(directory=STATIC)),
            Route("/api/news", self.news),
            Route("/api/stream", self.stream),
            Route("/api/trends", self._archive.trends),
            Route("/api/events", self._archive.events),
            Route("/api/model", self.model),
            Route("/api/control", self.control, methods=["POST"]),
            Route("/api/action", self.action, methods=["POST"]),
            Route("/metrics", self.metrics),
            Route("/healthz", self.health),
        ]
        return Starlette(routes=routes, exception_handlers={HTTPException: _explain, StreamidError: _explain})

    async def page(self, _: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    async def news(self, request: Request) -> Response:
        """What is new since this `page` last called. If it is unknown or asks for a `hello`, that and a new key."""
        hub, rig = self._hub, request.query_params.get("rig") or None
        mailbox = hub.mailboxes.get(request.query_params.get("page", ""))
        if mailbox is not None and (mailbox.closed or "hello" in request.query_params):
            mailbox.expires, mailbox = 0, None
            hub.forget_absent_pages()
        if mailbox is None:
            self._check_room()
            mailbox = hub.open_mailbox(rig)
            content = f'"hello":{hub.hello(rig)}'
        else:
            content = f'"messages":{hub.news(mailbox)}'
        mailbox.expires = clock.now() + ABSENCE
        return Response(f'{{"page":"{mailbox.key}",{content}}}', media_type="application/json")

    async def stream(self, request: Request) -> Response:
        """The same as server-sent events, for programs."""
        self._check_room()
        return _EventStream(self._events(request.query_params.get("rig") or None))

    async def model(self, request: Request) -> Response:
        rig, form = check_rig_name(request.query_params.get("rig")), request.query_params.get("format", "json")
        if form not in FORMATS:
            raise HTTPException(400, f"format is {form!r:.40}; choose from {', '.join(FORMATS)}")
        if not (gain := await self._gain(rig)):
            raise HTTPException(404, f"{rig} has no model yet; wait for its first valid gain")
        # The file does not carry the verdict, so its name does.
        held = "" if self._hub.connected and rig in self._hub.rigs and self._hub.rigs[rig].is_valid else "-held"
        content = await run_in_threadpool(lambda: encode(Model.from_dict(gain).to_dict(), form, gain.get("geometry")))
        name = f"{rig}-v{gain.get('version')}{held}.{form}"
        plain = "".join(letter if quote(letter, safe="") == letter else "_" for letter in name)
        disposition = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
        return Response(content, media_type=FORMATS[form], headers={"Content-Disposition": disposition})

    async def control(self, request: Request) -> Response:
        body = await _json_body(request)
        if (op := body.get("op")) not in OPS:
            raise HTTPException(400, f"op is {op!r:.40}; choose from {', '.join(OPS)}")
        answer = await self._ask(op, check_rig_name(body.get("rig")))
        return JSONResponse({"ok": True, "error": None, "status": answer.get("status")})

    async def action(self, request: Request) -> Response:
        body = await _json_body(request)
        if self._hub.simulation is None:
            raise HTTPException(404, "only a simulated rig has actions; run `streamid demo`")
        switches, name, on = self._hub.simulation.switches, body.get("name"), body.get("on")
        if not isinstance(name, str) or name not in switches:
            raise HTTPException(400, f"name is {name!r:.40}; choose from {', '.join(switches)}")
        if not isinstance(on, bool):
            raise HTTPException(400, f"on is {on!r:.40}; give true or false")
        await run_in_threadpool(switches[name].turn, on)
        return JSONResponse({"ok": True, "error": None})

    async def metrics(self, _: Request) -> Response:
        return Response(metrics.exposition(self._hub), media_type=metrics.CONTENT_TYPE)

    async def health(self, _: Request) -> Response:
        if not self._hub.connected:
            raise HTTPException(503, "the service is silent; check that it is running")
        return JSONResponse({"ok": True, "error": None})

    def _check_room(self) -> None:
        if len(self._hub.mailboxes) >= MOST_BROWSERS:
            raise HTTPException(503, f"{MOST_BROWSERS} pages are open already; close one")

    async def _ask(self, op: str, rig: str) -> dict[str, Any]:
        if self._control is None:
            raise HTTPException(409, "this dashboard can only watch; start it with --control")
        answer = await run_in_threadpool(ask, self._control, {"op": op, "rig": rig}, CONTROL_SECONDS, self._security)
        if not answer.get("ok"):
            raise HTTPException(409, str(answer.get("error", "the service refused the request")))
        return answer

    async def _gain(self, rig: str) -> Body:
        """The gain that was heard last, or that which the service keeps of a retired rig."""
        if rig in self._hub.rigs:
            return self._hub.rigs[rig].gain
        with suppress(HTTPException):
            return (await self._ask("snapshot", rig)).get("gain") or {}
        raise HTTPException(404, f"there is no rig {rig!r}, or it has retired; the overview lists the rigs")

    async def _events(self, rig: str | None) -> AsyncGenerator[str, None]:
        mailbox = self._hub.open_mailbox(rig)
        try:
            yield f"retry: 1000\nevent: hello\ndata: {self._hub.hello(rig)}\n\n"
            while True:
                await asyncio.sleep(BATCH_SECONDS)
                if mailbox.closed:
                    return
                yield f"data: {self._hub.news(mailbox)}\n\n"
        finally:
            del self._hub.mailboxes[mailbox.key]


class _EventStream(StreamingResponse):
    """Closes its generator as soon as the browser leaves, which Starlette leaves to the garbage collector."""

    def __init__(self, events: AsyncGenerator[str, None]) -> None:
        super().__init__(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})
        self._events = events

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with aclosing(self._events):
            await super().__call__(scope, receive, send)


class _Static(StaticFiles):
    def file_response(self, full_path: Any, *args: Any, **kwargs: Any) -> Response:
        response = super().file_response(full_path, *args, **kwargs)
        if str(full_path).endswith(".js"):  # Windows' registry may call it plain text, which browsers will not run
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


async def _json_body(request: Request) -> dict[str, Any]:
    # A form on another site cannot send this type.
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "the body is not declared as JSON; send Content-Type: application/json")
    content = b""
    try:
        async for chunk in request.stream():
            content += chunk
            if len(content) > LONGEST_BODY:
                raise HTTPException(413, f"the body is too long; send at most {LONGEST_BODY} bytes")
        body = json.loads(content)
    except (ValueError, RecursionError, ClientDisconnect):
        body = None
    if not isinstance(body, dict):
        raise HTTPException(400, "the body cannot be read; send one JSON object")
    return body


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail)
    return refusal(504 if isinstance(error, EndpointError) else 400, str(error))
