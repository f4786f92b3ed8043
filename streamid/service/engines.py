"""How a hosted rig's engines are made, and given a message."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from streamid import wire
from streamid.engine import Update
from streamid.engine.engine import HostedEngine
from streamid.engine.messages import Body, Messages
from streamid.engine.plan import Plan
from streamid.errors import CheckpointError, MessageError


@dataclass(frozen=True)
class EngineMaker:
    """What all the engines of one rig share. `admit` may refuse a plan."""

    rig: str
    settings: Mapping[str, Any]
    executor: Executor | None
    admit: Callable[[Plan], None]

    @property
    def widths(self) -> wire.Widths:
        """How many inputs and outputs the settings give."""

        def width(*keys: str) -> int | None:
            return next((len(self.settings[key]) for key in keys if self.settings.get(key) is not None), None)

        return width("inputs", "u_scale", "u_offset"), width("outputs", "y_scale", "y_offset")

    def period_of(self, samples: wire.Samples) -> float:
        """The `dt` of an engine that starts with this message."""
        rate = self.settings.get("rate")
        dt: float | None = samples.dt or (rate and 1 / rate)
        if dt is None:
            raise MessageError(f"dt is missing; send the seconds per sample, or set rate under [rigs.{self.rig}]")
        return dt

    def new(self, messages: Messages, dt: float) -> HostedEngine:
        return HostedEngine(messages, dt, self.executor, self.settings, self.admit)

    def started(
        self, messages: Messages, samples: wire.Samples, state: Body | None
    ) -> tuple[HostedEngine, list[Update]]:
        """An engine that has taken this first message, after the gain in `state` if there is one."""
        engine = self.new(messages, self.period_of(samples))
        restored = [] if state is None else engine.restore(state)
        return engine, restored + feed(engine, samples)

    def mismatch(self, samples: wire.Samples, state: Body | None) -> CheckpointError | None:
        """Why `started` would refuse this `state`. Raises if it would refuse the samples even without one."""
        try:
            self.started(Messages(), samples, state)
        except CheckpointError as error:
            self.started(Messages(), samples, None)
            return error
        return None


def feed(engine: HostedEngine, samples: wire.Samples) -> list[Update]:
    """Push a message."""
    u, y, dt, seq, t, run, inputs, outputs, units, dither, _ = samples
    return engine.push(u, y, seq=seq, t=t, run=run, dt=dt, inputs=inputs, outputs=outputs, units=units, dither=dither)
