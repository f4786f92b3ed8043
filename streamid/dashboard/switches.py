"""What a simulated rig adds to the page."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple


class Switch(NamedTuple):
    """A button that turns something on and off. Its functions may be called from any thread."""

    label: str
    is_on: Callable[[], bool]
    turn: Callable[[bool], None]


@dataclass(frozen=True)
class Simulation:
    """Switches by name, and functions that give the true modes as (Hz, damping ratio) and a damper's figures."""

    switches: Mapping[str, Switch]
    truth: Callable[[], Sequence[tuple[float, float]]]
    damper: Callable[[], Mapping[str, Any] | None] = lambda: None


def describe(simulation: Simulation | None) -> dict[str, Any]:
    """`actions`, `truth` and `damper`, as the page is told them."""
    if simulation is None:
        return {"actions": [], "truth": None, "damper": None}
    actions = [{"name": name, "label": each.label, "on": each.is_on()} for name, each in simulation.switches.items()]
    truth = [[float(hz), float(damping)] for hz, damping in simulation.truth()]
    return {"actions": actions, "truth": truth, "damper": simulation.damper()}
