"""What this processor can do at best, and how much of a kernel uses its vector units."""

from common import best_times  # isort: skip

import re

import numba

from streamid.kernels.vector import LANES, aligned_zeros, load, multiply_add, spread, store

TURNS = 5_000_000
# x86 names its packed and scalar forms pd and sd; ARM tells them apart by their registers.
ARITHMETIC = re.compile(
    r"^\s*(?:v?(?:fn?m(?:add|sub)\d*|add|sub|mul|div|sqrt)[ps]d|f(?:n?m[a-z]+|add|sub|div))\s.*", re.M
)
PACKED = re.compile(r"pd\s|\.2d")


@numba.njit
def _chains(rows, turns):
    """Ten independent chains of multiply-adds, enough to hide the latency of two units."""
    a, b, c, d, e = load(rows, 0, 0), load(rows, 1, 0), load(rows, 2, 0), load(rows, 3, 0), load(rows, 4, 0)
    f, g, h, i, j = load(rows, 5, 0), load(rows, 6, 0), load(rows, 7, 0), load(rows, 8, 0), load(rows, 9, 0)
    x = spread(rows[10, 0])
    for _ in range(turns):
        a, b, c, d = multiply_add(a, x, x), multiply_add(b, x, x), multiply_add(c, x, x), multiply_add(d, x, x)
        e, f, g, h = multiply_add(e, x, x), multiply_add(f, x, x), multiply_add(g, x, x), multiply_add(h, x, x)
        i, j = multiply_add(i, x, x), multiply_add(j, x, x)
    for row, chain in enumerate((a, b, c, d, e, f, g, h, i, j)):
        store(rows, row, 0, chain)


def peak_rate() -> float:
    """Double-precision multiply-adds a second on one core."""
    rows = aligned_zeros(11, LANES)
    rows[:] = 0.3
    return 10 * LANES * TURNS / best_times(lambda: _chains(rows, TURNS), repeats=10)[0]


def vector_share(kernel) -> str:
    """A count of the arithmetic instructions in a kernel's assembly, not weighted by how often each runs."""
    options = {key: kernel.targetoptions[key] for key in ("fastmath", "error_model")}
    fresh = numba.njit(kernel.signatures, **options)(kernel.py_func)  # a cached kernel has no assembly to show
    lines = ARITHMETIC.findall(fresh.inspect_asm(fresh.signatures[0]))
    packed = [line for line in lines if PACKED.search(line)]
    widest = next((name for name in ("zmm", "ymm", "xmm") if any(name in line for line in packed)), "128-bit")
    return f"{len(packed)} of {len(lines)} arithmetic instructions are vector ones, up to {widest} registers"
