"""Where a rig's sensors are. No estimator uses this: it is for showing and exporting mode shapes."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from streamid.config.rig import Finite
from streamid.config.section import Section

_AXES = {
    f"{mark}{name}": [sign * float(name == other) for other in "xyz"]
    for name in "xyz"
    for mark, sign in (("", 1), ("+", 1), ("-", -1))
}


def _axis_as_vector(given: Any) -> Any:
    return _AXES.get(given.lower(), given) if isinstance(given, str) else given


def _unit_length(vector: list[float]) -> list[float]:
    if not 0 < (length := math.hypot(*vector)) < math.inf:
        raise ValueError("not a direction")
    return [part / length for part in vector]


def _point_as_table(given: Any) -> Any:
    return {"at": given} if isinstance(given, list) else given


Point = Annotated[list[Finite], Field(min_length=3, max_length=3)]
Direction = Annotated[Point, BeforeValidator(_axis_as_vector), AfterValidator(_unit_length)]


class Position(Section):
    """A sensor's place, and the direction in which it reads."""

    at: Point
    along: Direction = Field(default_factory=lambda: list(_AXES["z"]))


class Geometry(Section):
    """The keys of a rig's table that describe its shape."""

    positions: dict[str, Annotated[Position, BeforeValidator(_point_as_table)]] = Field(
        default={},
        description='for each output, [x, y, z] or { at = [x, y, z], along = "-y" }, along an axis or a vector',
    )
    supports: list[Point] = Field(default=[], description="a list of points that do not move, each [x, y, z]")

    def geometry(self) -> dict[str, Any]:
        """The `geometry` of a model's message."""
        return self.model_dump(include=set(Geometry.model_fields))
