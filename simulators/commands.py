"""Runs a rig in step with a controller, which asks for each sample by sending that sample's command."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

import numpy as np
import zmq

from streamid import wire
from streamid.addresses import check_endpoint, is_local_endpoint
from streamid.arrays import Array
from streamid.errors import ConfigError, MessageError
from streamid.io.security import Security
from streamid.io.sockets import Context, last_endpoint, open_socket
from streamid.simulators.pacing import BATCH_SECONDS, check_speed, sample_count, stopped_before, with_dither
from streamid.simulators.rig import Rig, joined_dither

QUIET_MS = 50  # without a request for this long, the samples so far are sent on
MOST_CATCH_UP = 0.1  # wall seconds; a controller that pauses for longer has stopped the rig's clock
LINGER_MS = 1000  # for the last answer to leave


class CommandSocket:
    """The socket on which a simulated rig takes commands. Leaving its ``with`` block closes it.

    Parameters
    ----------
    endpoint : str
        Where to bind; the port may be ``*``.
    insecure : bool, optional
        Allow binding beyond loopback. This socket has no keys.

    Attributes
    ----------
    endpoint : str
        The endpoint in use, with the real port.
    """

    def __init__(self, endpoint: str, *, insecure: bool = False) -> None:
        check_endpoint(endpoint, "commands")
        if not (insecure or is_local_endpoint(endpoint)):
            raise ConfigError(f"the commands socket has no keys; bind 127.0.0.1, or open {endpoint} with --insecure")
        with ExitStack() as stack:
            context = stack.enter_context(Context())
            self._socket = stack.enter_context(
                open_socket(
                    context, zmq.REP, endpoint, bind=True, linger_ms=LINGER_MS, security=Security(insecure=insecure)
                )
            )
            self.endpoint = last_endpoint(self._socket)
            self._sockets = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._sockets.close()

    def stream(
        self,
        rig: Rig,
        send: Callable[[Array, Array], object],
        *,
        seconds: float | None = None,
        speed: float = 1.0,
        stop: threading.Event | None = None,
    ) -> None:
        """Like `stream`, but the rig takes one sample for each command, and none without.

        `speed` is then the most that the rig will do: it holds each answer back until that sample is due.
        """
        check_speed(speed)
        dt, stop = rig.plant.dt, stop or threading.Event()
        end = math.inf if seconds is None else rig.samples + sample_count(seconds, dt)
        batch = _Batch(send, max(1, round(BATCH_SECONDS / dt)))
        due = time.monotonic()
        while rig.samples < end and not stop.is_set():
            if not self._socket.poll(QUIET_MS):
                batch.flush()
                continue
            try:
                command = _command(self._socket.recv_multipart()[-1], len(rig.plant.inputs))
            except MessageError as error:
                self._socket.send(wire.encode({"ok": False, "error": str(error)}))
                continue
            if command is None:
                self._socket.send(wire.encode(_description(rig)))
                continue
            seq, (u, y) = rig.samples, rig.advance(1, command)
            due = max(due + dt / speed, time.monotonic() - MOST_CATCH_UP)
            stopped_before(due, stop)
            self._socket.send(wire.encode({"ok": True, "seq": seq, "u": u[0], "y": y[0], "last": rig.samples >= end}))
            batch.add(u, y, rig.dither)
        batch.flush()


class _Batch:
    """Gathers single samples into messages of the usual size."""

    def __init__(self, send: Callable[[Array, Array], object], size: int) -> None:
        self._send, self._size = with_dither(send), size
        self._samples: list[tuple[Array, Array, Array | None]] = []

    def add(self, u: Array, y: Array, dither: Array | None) -> None:
        self._samples.append((u, y, dither))
        if len(self._samples) >= self._size:
            self.flush()

    def flush(self) -> None:
        if self._samples:
            u, y, dither = zip(*self._samples, strict=True)
            self._samples.clear()
            self._send(np.vstack(u), np.vstack(y), joined_dither(u, dither))


def _command(packed: bytes, inputs: int) -> list[float] | None:
    """The command in a request; None if the request only asks what the rig is."""
    request = wire.decode(packed)
    if unknown := [key for key in request if key not in ("v", "command")]:
        raise MessageError(f"unknown key {wire.describe(unknown[0])}; send 'command', or an empty map")
    if "command" not in request:
        return None
    command = request["command"]
    if type(command) is not list or len(command) != inputs:
        given = f"a list of {len(command)}" if type(command) is list else wire.describe(command)
        raise MessageError(f"command is {given}; send a list of {inputs} numbers, one for each input")
    for value in command:
        if type(value) not in (int, float) or not math.isfinite(value):
            raise MessageError(f"command holds {wire.describe(value)}; send finite numbers")
    return [float(value) for value in command]


def _description(rig: Rig) -> dict[str, Any]:
    plant = rig.plant
    names = {"inputs": plant.inputs, "outputs": plant.outputs}
    return {"ok": True, "seq": rig.samples, "dt": plant.dt, "limit": plant.limit, **names}
