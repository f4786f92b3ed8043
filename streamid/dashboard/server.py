"""The dashboard's thread: one event loop that listens to the service and answers browsers."""

import asyncio
import logging
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import uvicorn

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_DASHBOARD, DEFAULT_PUBLISH
from streamid.client.listener import Listener
from streamid.dashboard.access import Guard, check_token
from streamid.dashboard.address import connectable, listen, page_url, parse_address
from streamid.dashboard.hub import Hub
from streamid.dashboard.routes import BATCH_SECONDS, Routes
from streamid.dashboard.switches import Simulation
from streamid.io import Security
from streamid.io.store.database import located, read_only

POLL_SECONDS = 0.05

log = logging.getLogger(__name__)


class Dashboard:
    """Serves the page, ``/metrics`` and ``/healthz`` on a thread of its own, until its ``with`` block ends.

    Parameters
    ----------
    address : str
        ``HOST:PORT`` to listen on. Port 0 takes any free one.
    publish, control : str
        The service's endpoints. Without `control`, the default one is used only if `publish` is the default too.
    token : str, optional
        The secret that visitors must show. Required unless `address` is on loopback.
    simulation : Simulation, optional
        The switches and true modes of a simulated rig.
    security : Security, optional
        Keys, for a service that has them.
    store : Path, optional
        The folder of the service's store, which is only read. The page then shows each rig's whole history.

    Attributes
    ----------
    url : str
        The page's address, without the token.

    Raises
    ------
    ConfigError
        If an address or the token is malformed, or a token is needed.
    EndpointError
        If `address` cannot be opened.
    StoreError
        If there is no `store` there that can be read.
    """

    def __init__(
        self,
        address: str = DEFAULT_DASHBOARD,
        publish: str = DEFAULT_PUBLISH,
        control: str | None = None,
        *,
        token: str | None = None,
        simulation: Simulation | None = None,
        security: Security | None = None,
        store: Path | None = None,
    ) -> None:
        host, port = parse_address(address)
        check_token(token, host)
        if control is None and publish == DEFAULT_PUBLISH:
            control = DEFAULT_CONTROL
        publish, control = connectable(publish), control and connectable(control)
        if store is not None:
            read_only(store := located(store)).close()
        self._hub = Hub(simulation, can_control=control is not None, has_store=store is not None)
        self._stop = threading.Event()
        with ExitStack() as stack:
            self._socket = stack.enter_context(listen(host, port))
            self._listener = Listener(publish, control, [""], security=security, lapse_when_cut=True)
            stack.enter_context(closing(self._listener))
            port = self._socket.getsockname()[1]
            self.url = page_url(host, port)
            app = Guard(Routes(self._hub, control, security, store).app(), token, port)
            # No access log: a request's line can hold the token.
            config = uvicorn.Config(
                app,
                ws="none",
                lifespan="off",
                log_config=None,
                log_level="error",
                access_log=False,
                server_header=False,
            )
            self._server = uvicorn.Server(config)
            thread = threading.Thread(target=lambda: asyncio.run(self._run()), name="streamid-dashboard", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._stop.set)
            self._running = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    async def _run(self) -> None:
        serving = asyncio.create_task(self._server.serve([self._socket]))
        while not serving.done() and not (self._stop.is_set() and self._server.started):
            self._receive()
            self._hub.forget_absent_pages()
            await asyncio.sleep(POLL_SECONDS)
        self._server.should_exit = True
        self._hub.hang_up()
        while not (await asyncio.wait([serving], timeout=2 * BATCH_SECONDS))[0]:
            for connection in list(self._server.server_state.connections):  # browsers that have stopped reading
                connection.transport.abort()
        await serving

    def _receive(self) -> None:
        for message in self._listener.receive(0):
            try:
                self._hub.take(message)
            except Exception:
                log.exception("internal error in the dashboard; please report it with this traceback")
