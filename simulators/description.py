"""The keys of a plant file, and what each accepts."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Rows = list[list[float]]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Name = Annotated[str, Field(min_length=1)]


class DescriptionTable(BaseModel):
    """A TOML table in which a misspelt key or a number in quotes is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class MatricesTable(DescriptionTable):
    time: Literal["discrete", "continuous"]
    A: Rows
    B: Rows
    C: Rows
    D: Rows | None = None


class ModeTable(DescriptionTable):
    frequency: NotNegative
    damping: float = Field(ge=0, lt=1)
    actuators: list[float] = Field(min_length=1)
    sensors: list[float] = Field(min_length=1)


class ExcitationTable(DescriptionTable):
    kind: str = "white"
    level: NotNegative = 1.0
    band: Positive | None = None
    hold: int = Field(default=1, ge=1)


class NoiseTable(DescriptionTable):
    force: NotNegative = 0.0
    sensor: NotNegative = 0.0
    state_variances: list[NotNegative] | None = None
    sensor_variances: list[NotNegative] | None = None


class ScanTable(DescriptionTable):
    travel: Positive
    period: Positive
    mass: NotNegative = 0.0


class ControllerTable(DescriptionTable):
    proportional: float
    integral: float = 0.0
    derivative: float = 0.0
    roll_off: Positive | None = None


class Description(DescriptionTable):
    name: Name | None = None
    dt: Positive
    inputs: list[Name] | None = None
    outputs: list[Name] | None = None
    units: dict[str, str] = {}
    limit: Positive | None = None
    measure: Literal["acceleration", "velocity", "displacement"] | None = None
    matrices: MatricesTable | None = None
    modes: list[ModeTable] = []
    excitation: ExcitationTable = ExcitationTable()
    noise: NoiseTable = NoiseTable(force=0.05, sensor=0.05)
    controller: ControllerTable | None = None
    scan: ScanTable | None = None


TABLES: dict[str, type[DescriptionTable]] = {
    "matrices": MatricesTable,
    "modes": ModeTable,
    "excitation": ExcitationTable,
    "noise": NoiseTable,
    "controller": ControllerTable,
    "scan": ScanTable,
}
