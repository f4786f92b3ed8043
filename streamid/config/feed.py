"""Settings of one source of samples: a ``[sources.NAME]`` table, or the options of ``streamid feed``."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool, StrictInt

from streamid.config.rig import Band, Finite, Names, Positive, Whole
from streamid.config.section import Section


def _split(given: Any) -> Any:
    """A list from an option's ``A,B``, or from one number."""
    if isinstance(given, str):
        return [word.strip() for word in given.split(",")]
    return [given] if isinstance(given, int | float) else given


def _pairs(given: Any) -> Any:
    """A table from an option's ``A=1,B=2``."""
    return dict(pair.rsplit("=", 1) for pair in _split(given)) if isinstance(given, str) else given


def _edges(given: Any) -> Any:
    return given.split(":") if isinstance(given, str) else given


OneColumn = str | StrictInt
SomeColumns = OneColumn | list[OneColumn]

_ONE = "a column's name, or its number from 1"
_SOME = 'a list of columns, by name or by number from 1, or "none"'


class FeedTable(Section):
    """Where a rig's rows come from, and what is in them. Each key is also the option of that name."""

    source: str = Field(description="an address that begins with serial://, udp://, mqtt://, mqtts:// or audio:")
    inputs: SomeColumns | None = Field(default=None, description=_SOME)
    outputs: SomeColumns | None = Field(default=None, description=_SOME)
    dither: SomeColumns | None = Field(default=None, description=_SOME)
    counter: OneColumn | None = Field(default=None, description=_ONE)
    time: OneColumn | None = Field(default=None, description=f'{_ONE}, or "none"')
    time_unit: str | None = Field(default=None, description="s, ms, us, ns, min, h or d")
    rate: Positive | None = Field(default=None, description="a positive number of samples per second")
    names: Annotated[Names, BeforeValidator(_split)] | None = Field(
        default=None, description='a distinct name for each column, with any unit in brackets: "force [N]"'
    )
    scale: Annotated[dict[str, Finite], BeforeValidator(_pairs)] = Field(
        default={}, description="a finite factor for each of some columns, as in force=22.5"
    )

    decimal: Literal["point", "comma"] | None = Field(default=None, description="point or comma")
    encoding: str | None = Field(default=None, description="the name of an encoding, such as cp1252")
    packed: str | None = Field(default=None, description="the types in a row, such as 6xfloat64 or uint16,3xint16")
    byte_order: Literal["little", "big"] = Field(default="little", description="little or big")
    sync: str | None = Field(default=None, description="the bytes before each row in hexadecimal, such as AA55")
    header: Whole = Field(default=0, ge=0, description="a whole number of bytes to skip in each packet")
    by_column: StrictBool = Field(default=False, description="true (a packet holds column after column) or false")

    password_env: str = Field(default="STREAMID_MQTT_PASSWORD", description="the name of an environment variable")
    ca: Path | None = Field(default=None, description="the path of a PEM file with the broker's authority")
    certificate: Path | None = Field(default=None, description="the path of a PEM file with a certificate and its key")

    card_rate: Positive | None = Field(default=None, description="a positive number of samples per second")
    excite: Positive | None = Field(default=None, le=1, description="a share of full scale, above 0 and up to 1")
    play: Annotated[list[Annotated[Whole, Field(ge=1)]], BeforeValidator(_split)] = Field(
        default=[1], min_length=1, description="a list of the card's output channels, numbered from 1"
    )
    band: Annotated[Band, BeforeValidator(_edges)] | None = Field(
        default=None, description="two frequencies in Hz, LOW:HIGH, with 0 <= LOW < HIGH"
    )
    response_limit: Positive | None = Field(default=None, description="a positive number in the outputs' units")
