"""Checks on the options of the papers' methods."""

from numbers import Integral
from typing import Any

from streamid.errors import ConfigError, DataError
from streamid.estimation.segments import Segments


def whole(value: Any, name: str, least: int = 1) -> int:
    """`value`, which must be a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ConfigError(f"{name} is {value!r}; give a whole number, {least} or more")
    return int(value)


def one_of(value: Any, name: str, *choices: str) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ConfigError(f"{name} is {value!r}; choose {' or '.join(choices)}")


def supported_horizon(samples: Segments, channels: int, wanted: int, *, insist: bool) -> int:
    """The longest horizon up to `wanted` that leaves two rows for each coefficient; with `insist`, only `wanted`."""
    lengths = samples.bounds[1:] - samples.bounds[:-1]
    horizon = min(wanted, int(lengths.max()))
    while horizon and (lengths - horizon).clip(0).sum() < 2 * channels * (horizon + 1):
        horizon -= 1
    if not horizon:
        raise DataError(f"{len(samples)} samples are too few for {channels} channels; give a longer record")
    if insist and horizon < wanted:
        raise DataError(f"horizon {wanted} is too long for these samples; give at most {horizon}, or a longer record")
    return horizon
