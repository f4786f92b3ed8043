"""Settings of one rig's engine. None means: found from the data."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class RigSettings(BaseModel):
    """What a user may fix for one rig. Nothing here is required."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    rate: Positive | None = Field(None, description="samples per second, for a sender that leaves out dt")
    inputs: list[str] | None = Field(None, description="a list of input names")
    outputs: list[str] | None = Field(None, description="a list of output names")
    window: Positive | None = Field(None, description="seconds of samples in OKID's sliding window")
    refresh: Positive = Field(1.0, description="seconds of stream between two OKID refreshes")
    horizon: int | None = Field(None, ge=2, le=500, description="past samples in OKID's regression, 2 to 500")
    order: int | None = Field(None, ge=1, le=200, description="the number of states, 1 to 200")
    delay: int | None = Field(None, ge=-250, le=250, description="samples by which outputs lag inputs, -250 to 250")
    u_scale: list[Positive] | None = Field(None, description="a typical size of each input, as a list")
    y_scale: list[Positive] | None = Field(None, description="a typical size of each output, as a list")
    u_offset: list[Finite] | None = Field(None, description="each input's value at the operating point, as a list")
    y_offset: list[Finite] | None = Field(None, description="each output's value at the operating point, as a list")
