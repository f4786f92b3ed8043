"""Checks of the plain numbers that the clients take."""

from numbers import Integral, Real

from streamid.errors import ConfigError

LONGEST = 1e6  # seconds; ZeroMQ counts milliseconds in 31 bits


def seconds(value: object, name: str) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) <= LONGEST:
        raise ConfigError(f"{name} is {value!r}; give a number of seconds, from 0 to {LONGEST:,.0f}")
    return float(value)


def whole(value: object, name: str, least: int = 0) -> int:
    if not isinstance(value, Integral) or not least <= int(value) < 2**53:
        raise ConfigError(f"{name} is {value!r}; give a whole number, {least} or more")
    return int(value)
