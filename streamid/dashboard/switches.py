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
    """Switches by name, and a function that gives the true modes as (Hz, damping ratio)."""

    switches: Mapping[str, Switch]
    truth: Callable[[], Sequence[tuple[float, float]]]


def describe(simulation: Simulation | None) -> dict[str, Any]:
    """`actions` and `truth`, as the page is told them."""
    if simulation is None:
        return {"actions": [], "truth": None}
    actions = [{"name": name, "label": each.label, "on": each.is_on()} for name, each in simulation.switches.items()]
    return {"actions": actions, "truth": [[float(hz), float(damping)] for hz, damping in simulation.truth()]}
