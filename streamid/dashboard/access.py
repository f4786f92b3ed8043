"""Who may see the dashboard, and who may act through it."""

import hmac
import re
from urllib.parse import urlencode, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamid.addresses import TOKEN_VARIABLE, is_loopback
from streamid.errors import ConfigError

_TOKEN = re.compile(r"[A-Za-z0-9_.~+/=-]{16,512}")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache, private",
}


def check_token(token: str | None, host: str) -> None:
    remedy = f"set {TOKEN_VARIABLE} to 16 or more letters and digits, such as the output of `openssl rand -hex 16`"
    if token is None and not is_loopback(host):
        raise ConfigError(f"a dashboard on {host} can be reached from other machines, so it needs a token; {remedy}")
    if token is not None and not _TOKEN.fullmatch(token):
        raise ConfigError(f"the dashboard's token is too short or has unusual characters; {remedy}")


def refusal(status: int, cause: str) -> Response:
    return JSONResponse({"ok": False, "error": cause}, status)


class Guard:
    """Middleware that admits a request by its token or, where there is none, by its loopback Host header.

    A page that has rebound its own name to this machine has neither: cookies go by name.
    """

    def __init__(self, app: ASGIApp, token: str | None, port: int) -> None:
        self._app, self._token = app, token
        self._cookie = f"streamid-{port}"  # browsers share cookies between the ports of a host

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._intercept(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _intercept(self, request: Request) -> Response | None:
        host, path = request.headers.get("host", ""), request.scope["path"]
        if self._token is None:
            if not is_loopback(_host_name(host)):
                return refusal(403, f"the Host header is foreign; use localhost, or set {TOKEN_VARIABLE}")
        elif path == "/" and self._is_token(_token_in_address(request)):
            return self._sign_in(request, self._token)
        elif path != "/healthz" and not self._has_token(request):
            advice = "this dashboard needs its token; open /?token=TOKEN, or send it as a Bearer token"
            response = PlainTextResponse(advice, 401) if path == "/" else refusal(401, advice)
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        if request.method not in ("GET", "HEAD") and not _is_same_origin(request, host):
            return refusal(403, "the request comes from another origin; use the dashboard's own page")
        return None

    def _is_token(self, given: str | None) -> bool:
        return bool(given and self._token and hmac.compare_digest(given.encode(), self._token.encode()))

    def _has_token(self, request: Request) -> bool:
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        return self._is_token(bearer if scheme.lower() == "bearer" else request.cookies.get(self._cookie))

    def _sign_in(self, request: Request, token: str) -> Response:
        """Move the token from the address bar to a cookie."""
        query = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
        response = RedirectResponse(f"./?{query}" if query else "./", 303)
        secure = request.headers.get("x-forwarded-proto") == "https"
        # A Strict cookie is not sent after following a link. Without a path, the browser uses a proxy's prefix.
        response.set_cookie(self._cookie, token, path=None, secure=secure, httponly=True, samesite="lax")
        return response


def _token_in_address(request: Request) -> str:
    """A query spells a space as a plus, and a token has no spaces."""
    return request.query_params.get("token", "").replace(" ", "+")


def _host_name(host: str) -> str | None:
    match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d+)?", host.lower())
    return None if match is None else match[1] or match[2]


def _is_same_origin(request: Request, host: str) -> bool:
    """A program sends neither header, and no page can forge or drop them."""
    origin = request.headers.get("origin")
    if request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
        return False
    try:
        return origin is None or urlsplit(origin).netloc.lower() == host.lower() != ""
    except ValueError:
        return False
