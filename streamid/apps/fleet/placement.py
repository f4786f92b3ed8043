"""What a rig costs, and which member should take it."""

from collections.abc import Mapping
from typing import Any, TypeVar

from streamid.config import ServiceConfig
from streamid.config.service import RigTable
from streamid.errors import ConfigError

_USUAL_RATE, _USUAL_CHANNELS = 250.0, 4  # assumed where nothing is known

Owner = TypeVar("Owner")


def movable(name: str, table: RigTable, config: ServiceConfig) -> RigTable:
    """The rig's table with its endpoints filled in, if a member on any machine could connect to them."""
    endpoints = tuple(dict.fromkeys(table.samples or config.service.samples))
    bind = config.service.bind_samples if table.bind_samples is None else table.bind_samples
    if bind or not endpoints or any("*" in endpoint for endpoint in endpoints):
        raise ConfigError(
            f"a fleet cannot bind the samples endpoint of {name}, since a rig's owner moves between machines; "
            "let the rig bind, give its host and port as samples, and set bind_samples = false"
        )
    return RigTable.checked(table.model_dump(exclude_unset=True) | {"samples": endpoints, "bind_samples": False})


def cost(settings: Mapping[str, Any], checkpoint: Any) -> float:
    """An estimate, in usual rigs: half for the samples, and half for the refreshes, whose solves grow faster."""
    try:
        engine = checkpoint["engine"]
        rate, channels = 1 / engine["dt"], len(engine["inputs"]) + len(engine["outputs"])
    except (KeyError, TypeError, ZeroDivisionError):  # there is none, or the member will set it aside
        rate = settings.get("rate") or _USUAL_RATE
        channels = sum(len(settings.get(side) or ()) or _USUAL_CHANNELS // 2 for side in ("inputs", "outputs"))
    width = channels / _USUAL_CHANNELS
    return float(width * rate / _USUAL_RATE + width**2 / settings.get("refresh", 1.0)) / 2


def spread(costs: Mapping[str, float], loads: Mapping[Owner, float]) -> dict[str, Owner]:
    """An owner for each rig: the dearest rig first, each to whoever has least (Graham, 1969)."""
    loads, owners = dict(loads), {}
    for rig in sorted(costs, key=costs.__getitem__, reverse=True):
        owners[rig] = owner = min(loads, key=loads.__getitem__)
        loads[owner] += costs[rig]
    return owners
