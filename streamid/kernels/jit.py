"""How kernels are compiled.

numba's cache watches only a kernel's own file. After a change to one that others call, delete this folder's cache.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Not `fastmath=True`, which would remove every check for NaN. Even these can remove `math.isfinite`: use `is_finite`.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}

# For signatures: a small matrix in any layout, and a modal matrix as its `Blocks`.
MATRIX = "Array(f8, 2, 'A', readonly=True)"
BLOCKS = "Array(i8, 1, 'C', readonly=True), Array(i8, 1, 'C', readonly=True), c16[::1]"


def kernel(signature: str) -> Callable[[Function], Function]:
    """Compile on import, for this signature alone: an odd array is then refused, not compiled for in mid-stream."""

    def compile_now(function: Function) -> Function:
        cached = numba.njit(signature, cache=True, **_OPTIONS)
        with suppress(Exception):  # a power cut can leave the cache's files empty, and unpickling may raise anything
            return cast(Function, cached(function))
        with suppress(RuntimeError, OSError):  # no folder for the cache can be written, or its disk is full
            numba.njit(cache=True, **_OPTIONS)(function).recompile()  # with no signature, this only clears the index
            return cast(Function, cached(function))
        return cast(Function, numba.njit(signature, **_OPTIONS)(function))

    return compile_now


def inlined(function: Function) -> Function:
    """A part of a kernel."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
