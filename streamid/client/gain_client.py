"""The controller's end of the protocol."""

import threading
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, Self

from streamid import wire
from streamid.addresses import DEFAULT_PUBLISH, check_rig_name
from streamid.client.gain import Gain, Verdict
from streamid.client.listener import LAPSE, Listener
from streamid.client.options import seconds
from streamid.errors import DataError, EndpointError
from streamid.io.security import Security, silence_hint
from streamid.model import Model

CLOSE_WITHIN = 0.05  # seconds between the receiving thread's looks at whether it should end


class GainClient:
    """Keeps the newest gain of one rig at hand.

    A thread receives and decodes, so a gain's age counts from when it came and not from when it was asked for.
    The service may start later, or restart. If this process is suspended or starved, the gain is stale until the
    service has sent it anew: what was queued meanwhile is thrown away.

    Parameters
    ----------
    rig : str
        The rig's name.
    publish : str, optional
        The service's publish endpoint.
    control : str, optional
        Its control endpoint, which is asked for the current gain at the start. The default one goes with the default
        `publish`; with any other and no `control`, the first gain is the next that is published.
    timeout : float, optional
        Seconds without word from the service after which a gain is stale. Heartbeats are a second apart.
    security : Security, optional
        Keys, for a service that has them.

    Examples
    --------
    >>> with streamid.GainClient("truss") as client:
    ...     gain = client.wait(timeout=30)
    ...     gain.status
    'valid'
    """

    def __init__(
        self,
        rig: str,
        *,
        publish: str = DEFAULT_PUBLISH,
        control: str | None = None,
        timeout: float = 3.0,
        security: Security | None = None,
    ) -> None:
        self._rig, self._publish, self._security = check_rig_name(rig), publish, security
        self._timeout = seconds(timeout, "timeout")
        self._gain: Gain | None = None
        self._sender: tuple[object] | None = None  # the id of the service that sent the gain
        self._revoked = False  # if so, no heartbeat can vouch for it: a newer one may have been missed
        self._interim: Model | None = None
        self._interim_version: object = None
        self._changed_at: float | None = None  # the rig's clock when the gain was first held for this change
        self._service_heard = False
        self._first, self._closing = threading.Event(), threading.Event()
        topics = [f"gain/{rig}/", wire.HEARTBEAT_TOPIC]
        listener = Listener(publish, control, topics, rig, security=security, timeout=self._timeout)
        self._thread = threading.Thread(target=self._receive, args=[listener], name="streamid-gains", daemon=True)
        self._thread.start()

    def latest(self) -> Gain | None:
        """The newest gain, or None before the first. It never blocks, and any thread may call it."""
        return self._gain

    def interim(self) -> Model | None:
        """While the gain is held for "change", the newest model of the samples since then; otherwise None.

        It has not passed the gate. It is evidence on a law that is running already, and no basis for a new one.
        """
        gain = self._gain
        return self._interim if gain is not None and not gain.stale else None

    def wait(self, timeout: float | None = None) -> Gain:
        """Block until there is a gain, and return the newest. It may be held: look at its `status`.

        Raises
        ------
        EndpointError
            If none has come within `timeout` seconds, or before the client was closed.
        """
        self._first.wait(None if timeout is None else seconds(timeout, "timeout"))
        if self._gain is not None:
            return self._gain
        if self._closing.is_set():
            raise EndpointError("this GainClient was closed before a gain came; make a new one")
        if self._service_heard:
            raise EndpointError(
                f"the service at {self._publish} has no gain for {self._rig!r} yet; "
                "`streamid watch` shows its rigs and what each is waiting for"
            )
        raise EndpointError(
            f"nothing heard from {self._publish}; start `streamid serve`, or give its publish endpoint"
            + silence_hint(self._security)
        )

    def close(self) -> None:
        """Stop receiving. From then on `latest` returns the last gain as stale."""
        self._closing.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _receive(self, listener: Listener) -> None:
        try:
            with closing(listener):
                while not self._closing.is_set():
                    for kind, _, body, received in listener.receive(CLOSE_WITHIN):
                        self._service_heard |= kind != LAPSE
                        if kind == LAPSE:
                            self._revoke()
                        elif kind == "gain":
                            self._take_gain(body, received)
                        elif kind == "model":
                            self._take_model(body)
                        else:
                            self._take_heartbeat(body, received)
                    listener.set_subscribed(f"model/{self._rig}/okid/", self._changed_at is not None)
        finally:
            self._revoke()
            self._first.set()

    def _take_gain(self, body: dict[str, Any], now: float) -> None:
        sender, last = (body.get("service"),), self._gain
        try:
            estimator, version, basis = str(body["estimator"]), int(body["version"]), int(body["basis"])
            # A repeat keeps its Model object, which is how an Observer sees that there is nothing to swap.
            if last and (self._sender, last.estimator, last.version, last.basis) == (sender, estimator, version, basis):
                model = last.model
            else:
                model = Model.from_dict(body)
        except (KeyError, TypeError, ValueError, OverflowError):
            self._revoke()  # it may have said that the last gain is no longer valid
            return
        verdict = Verdict("valid" if body.get("status") == "valid" else "held", body.get("reason"), body.get("detail"))
        if verdict.reason != "change" or self._revoked or sender != self._sender:
            self._interim = self._changed_at = None
        if verdict.reason == "change" and self._changed_at is None:
            self._changed_at = wire.number(body.get("t"))
        self._sender, self._revoked = sender, False
        self._gain = Gain(
            model, estimator, version, basis, body.get("t"), body.get("valid_t"), verdict, now, now + self._timeout
        )
        self._first.set()

    def _take_model(self, body: dict[str, Any]) -> None:
        t = wire.number(body.get("t"))
        # The model that showed the change is sent once more, with the same time as the news.
        if self._changed_at is None or t is None or t <= self._changed_at or (body.get("service"),) != self._sender:
            return
        if self._interim is None or body.get("version") != self._interim_version:
            with suppress(DataError):
                self._interim, self._interim_version = Model.from_dict(body), body.get("version")

    def _take_heartbeat(self, body: dict[str, Any], now: float) -> None:
        if self._gain is None or self._revoked:
            return
        rigs = body.get("rigs")
        status = rigs.get(self._rig) if isinstance(rigs, dict) else None
        if (body.get("service"),) != self._sender:
            self._revoke()
        elif status == "valid" or (status is not None and self._gain._verdict.status == "held"):
            # A slow stream spaces its gains further apart than the timeout.
            self._gain = replace(self._gain, _expires=now + self._timeout)

    def _revoke(self) -> None:
        self._revoked = True
        if self._gain is not None:
            self._gain = replace(self._gain, _expires=float("-inf"))
