"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Not `fastmath=True`, which would remove the checks for NaN.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}


def kernel(signature: str) -> Callable[[Function], Function]:
    """Compile on import, for this signature alone: an odd array is then refused, not compiled for in mid-stream."""

    def compile_now(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(signature, cache=True, **_OPTIONS)(function))
        except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
            return cast(Function, numba.njit(signature, **_OPTIONS)(function))

    return compile_now


def inlined(function: Function) -> Function:
    """A part of a kernel."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
