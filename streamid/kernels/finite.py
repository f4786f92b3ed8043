"""The kernels' test for a missing reading."""

import numpy as np

from streamid.kernels.jit import inlined

_EXPONENT = 0x7FF << 52


@inlined
def is_finite(value: float) -> bool:
    """By its bits. `math.isfinite` looks at ``value - value``, which a compiler that may reorder sums can make 0."""
    return np.float64(value).view(np.int64) & _EXPONENT != _EXPONENT  # type: ignore[no-any-return]
