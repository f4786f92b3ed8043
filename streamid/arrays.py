"""Array types, and the check that every array from a user passes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamid.errors import DataError

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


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


def sample_period(dt: Any) -> float:
    """`dt` as a float, if it can be the seconds between two samples."""
    period = real_array(dt, "dt")
    if period.size != 1 or not 0 < period.item() < np.inf:
        raise DataError(f"dt is {dt!r}; give the seconds per sample, a positive number")
    return float(period.item())
