"""The simulated truss, a service and the view in one process, joined only by sockets."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Self

from rich.console import Console

from streamid.addresses import DEFAULT_CONTROL, DEFAULT_DASHBOARD, DEFAULT_PUBLISH
from streamid.apps.demo_damper import DampedRig
from streamid.apps.view import Board, open_view, print_summary
from streamid.apps.watch import follow, listen
from streamid.config import ServiceConfig
from streamid.config.service import RigTable
from streamid.errors import ConfigError, EndpointError
from streamid.service import Service
from streamid.simulators import Sender, load_plant, sample_count, stream
from streamid.wire import number

FREE_PORT = "tcp://127.0.0.1:*"
FRESH = 1.5  # stream seconds; models this close to the last sample are the final ones
PATIENCE = 2.0  # wall seconds without progress after which the demo ends with what it has
BUTTONS = {"damage": "Damage the truss", "stuck-sensor": "Fail a sensor", "rest": "Stop the thrusters"}  # by scenario
# Only for the picture of the mode shapes: a mast that is clamped at its foot, and whose tip is measured both ways.
GEOMETRY = {
    "positions": {"accel1": {"at": [0, 0, 1], "along": "x"}, "accel2": {"at": [0, 0, 1], "along": "y"}},
    "supports": [[0, 0, 0]],
}


class Demo:
    """Opens the demo's sockets; leaving its ``with`` block closes them.

    `publish` and `control` are the defaults if those are free, so that `watch`, `ctl` and a `GainClient` find the demo.
    Samples always take a free port: on the default one, a service that is already running would take them as real.
    """

    def __init__(
        self,
        *,
        seconds: float | None,
        speed: float,
        seed: int,
        publish: str | None,
        control: str | None,
        scenarios: Sequence[str] = (),
    ) -> None:
        plant = self._plant = load_plant("truss")
        if not speed > 0:
            raise ConfigError(f"speed is {speed}; give a factor above 0, where 1 is real time")
        self._total = math.inf if seconds is None else sample_count(seconds, plant.dt)
        self._seconds, self._speed, self._rig = seconds, speed, DampedRig(plant, seed, scenarios)
        with ExitStack() as stack:
            self._publisher = stack.enter_context(Sender(self._rig, plant.name, endpoint=FREE_PORT, linger=0))
            self.service = stack.enter_context(_open_service(self._publisher.endpoint, publish, control))
            stack.callback(self._rig.stop_damping)
            self._sockets = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._sockets.close()

    def open_dashboard(self, address: str | None, token: str | None = None) -> str:
        """Serve the page until the demo closes, and return its URL. By default on the usual port, or a free one."""
        from streamid.dashboard import Dashboard, Simulation, Switch

        rig, service = self._rig, self.service

        def switch(name: str) -> Switch:
            return Switch(BUTTONS[name], lambda: name in rig.active, lambda on: rig.switch(name, on=on))

        def damp(on: bool) -> None:
            if on:
                rig.start_damping(service.publish, service.control)
            else:
                rig.stop_damping()

        switches = {name: switch(name) for name in BUTTONS}
        switches["damp"] = Switch("Damp the truss", lambda: rig.damping, damp)
        simulation = Simulation(switches, lambda: rig.plant.modes(), rig.report)
        serve = partial(Dashboard, publish=service.publish, control=service.control, token=token, simulation=simulation)
        try:
            page = serve(DEFAULT_DASHBOARD if address is None else address)
        except EndpointError:
            if address is not None:
                raise
            page = serve("127.0.0.1:0")
        return self._sockets.enter_context(page).url

    def introduction(self) -> str:
        plant = self._plant
        return (
            f"A simulated truss ({len(plant.inputs)} inputs, {len(plant.outputs)} outputs, {1 / plant.dt:g} Hz) "
            "streams to a service that is told nothing of its dynamics: "
            f"publish {self.service.publish}, control {self.service.control}."
        )

    def run(self, stop: threading.Event, console: Console, *, plain: bool = False) -> None:
        """Show the run until it is over or `stop` is set, and then sum it up."""
        name = self._plant.name
        truth = {name: self._rig.plant.modes()}
        board = Board(self.service.publish, truth=truth)
        ending, halt = _Ending(self._total), threading.Event()
        with (
            closing(listen(self.service.publish, self.service.control, name)) as listener,
            ThreadPoolExecutor(2, thread_name_prefix="streamid-demo") as threads,
            open_view(console, plain=plain) as show,
        ):
            serving = threads.submit(self.service.run, halt)
            streaming = threads.submit(
                stream, self._rig, self._publisher.send, seconds=self._seconds, speed=self._speed, stop=halt
            )

            def show_with_truth(board: Board) -> None:
                truth[name] = self._rig.plant.modes()
                show(board)

            def finished() -> bool:
                if stop.is_set() or serving.done():
                    return True
                return streaming.done() and (streaming.exception() is not None or ending.reached(board, name))

            try:
                follow(listener, board, show_with_truth, finished)
            finally:
                halt.set()
        serving.result()
        streaming.result()
        if name in board.rigs:
            print_summary(console, board.rigs[name], self._rig.plant.modes())


class _Ending:
    """After the last sample is sent, waits for the service to take it and to finish the refresh that covers it."""

    def __init__(self, samples: float) -> None:
        self._samples = samples
        self._progress: object = None
        self._deadline = math.inf

    def reached(self, board: Board, rig: str) -> bool:
        metrics = board.rigs[rig].metrics if rig in board.rigs else {}
        seq, lag = number(metrics.get("seq")), number(metrics.get("lag"))
        if (seq, lag) != self._progress:
            self._progress, self._deadline = (seq, lag), time.monotonic() + PATIENCE
        return (seq == self._samples - 1 and (lag or 0) <= FRESH) or time.monotonic() >= self._deadline


def _open_service(samples: str, publish: str | None, control: str | None) -> Service:
    config = ServiceConfig(rigs={"truss": RigTable.checked(GEOMETRY)}).overridden(samples=samples)
    try:
        return Service(config.overridden(publish=publish or DEFAULT_PUBLISH, control=control or DEFAULT_CONTROL))
    except EndpointError:
        return Service(config.overridden(publish=publish or FREE_PORT, control=control or FREE_PORT))
