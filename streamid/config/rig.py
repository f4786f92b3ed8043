"""Settings of one rig's engine. None means: found from the data."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from streamid.config.section import Section


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):  # pydantic would read `order = true` as 1
        raise ValueError("not a number")
    return value


def _distinct(names: list[str]) -> list[str]:
    if len(set(names)) < len(names) or not all(names):
        raise ValueError("a name is empty or repeated")
    return names


def _rising(edges: list[float]) -> list[float]:
    if len(edges) != 2 or not 0 <= edges[0] < edges[1]:
        raise ValueError("not a band")
    return edges


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Finite = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_boolean)]
Band = Annotated[list[Finite], AfterValidator(_rising)]
Names = Annotated[list[str], AfterValidator(_distinct)]


class RigConfig(Section):
    """What a user may fix for one rig. Nothing here is required."""

    rate: Positive | None = Field(default=None, description="a positive number of samples per second")
    inputs: Names | None = Field(default=None, description="a list of distinct input names")
    outputs: Names | None = Field(default=None, description="a list of distinct output names")
    window: Positive | None = Field(default=None, description="a positive number of seconds for OKID's sliding window")
    refresh: Positive = Field(default=1.0, description="a positive number of seconds between two OKID refreshes")
    horizon: Whole | None = Field(default=None, ge=2, le=500, description="a whole number of past samples, 2 to 500")
    order: Whole | None = Field(default=None, ge=1, le=200, description="a whole number of states, 1 to 200")
    delay: Whole | None = Field(default=None, ge=-250, le=10000, description="a whole number of samples, -250 to 10000")
    band: Band | None = Field(default=None, description="two frequencies in Hz, [low, high], with 0 <= low < high")
    feedthrough: StrictBool | None = Field(default=None, description="true, or false if y[k] cannot depend on u[k]")
    u_scale: list[Positive] | None = Field(default=None, description="a list with each input's typical size, above 0")
    y_scale: list[Positive] | None = Field(default=None, description="a list with each output's typical size, above 0")
    u_offset: list[Finite] | None = Field(default=None, description="a list with one finite number for each input")
    y_offset: list[Finite] | None = Field(default=None, description="a list with one finite number for each output")


def rig_config(**settings: Any) -> RigConfig:
    """The settings of one rig, or a ConfigError that names the wrong key and what it accepts."""
    return RigConfig.checked(settings)
