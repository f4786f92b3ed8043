"""Array types, and the check that every array from a user passes."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamid.errors import DataError

# Always 64-bit floats or their complex pairs; numpy's stubs lose that in linear algebra and in mixed arithmetic.
Array = NDArray[np.floating[Any]]
ComplexArray = NDArray[Any]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

_LONGEST_PERIOD = 1e100  # within this and its inverse, no rate or square of one overflows


def real_array(values: ArrayLike | Any, name: str) -> Array:
    """A fresh C-ordered float64 copy of `values`, in which None and masked entries have become NaN."""
    try:
        if np.iscomplexobj(values):
            raise DataError(f"{name} holds complex numbers; give real ones")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.array(values, dtype=np.float64), np.nan)
        return np.array(values, dtype=np.float64, order="C")
    except DataError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must hold numbers, in rows of equal length ({error})") from None


def by_channel(table: Array) -> Array:
    """Channels x samples, in that order in memory: numpy is slow to sum down the columns of a narrow table."""
    return np.ascontiguousarray(table.T)


def quantiles(values: Array, *shares: float) -> list[Array]:
    """As `np.quantile` down the columns, for values without NaN; numpy sorts far faster than it selects."""
    ordered, last = np.sort(values, axis=0), len(values) - 1
    places = (divmod(share * last, 1) for share in shares)
    return [ordered[int(at)] * (1 - part) + ordered[min(int(at) + 1, last)] * part for at, part in places]


def sample_period(dt: Any) -> float:
    """`dt` as a float, if it can be the seconds between two samples."""
    if type(dt) is float and 1 / _LONGEST_PERIOD < dt < _LONGEST_PERIOD:  # as with each message
        return dt
    period = real_array(dt, "dt")
    if period.size != 1 or not 1 / _LONGEST_PERIOD < period.item() < _LONGEST_PERIOD:
        raise DataError(f"dt is {dt!r}; give the seconds per sample, a positive number from 1e-100 to 1e100")
    return float(period.item())


def sample_table(values: ArrayLike, name: str, channels: int | None = None) -> Array:
    """A fresh samples x channels array of `values`; a 1-D array is one channel."""
    table = real_array(values, name)
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2:
        raise DataError(f"{name} has {table.ndim} dimensions; give samples x channels")
    if channels is not None and table.shape[1] != channels:
        raise DataError(f"{name} is {table.shape[0]} x {table.shape[1]}; give samples x {channels} channels")
    return table


def channel_names(names: Sequence[str] | None, side: Literal["inputs", "outputs"], count: int) -> tuple[str, ...]:
    """`names`, checked, or the default ones."""
    if names is None:
        return tuple(f"{'u' if side == 'inputs' else 'y'}{number}" for number in range(1, count + 1))
    given = (names,) if isinstance(names, str) else tuple(names)
    if len(given) != count or not all(isinstance(name, str) for name in given):
        raise DataError(f"{side} has {len(given)} entries; give one name, as text, for each of the {count} channels")
    return tuple(map(str, given))
