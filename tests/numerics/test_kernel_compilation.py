"""What the compiler and its cache must not do to a kernel."""

import math
import sys

import numba
import pytest

from streamid.kernels.finite import is_finite
from streamid.kernels.jit import kernel


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def double(value):
    return 2 * value


def differs_finitely(a, b):
    return is_finite(a - b)


def test_a_difference_with_nan_is_not_finite():
    compiled = kernel("b1(f8, f8)")(differs_finitely)
    for value in (math.nan, -math.nan, math.inf, -math.inf, 0.0, -1.5, 5e-324, sys.float_info.max):
        assert compiled(value, 1.0) == compiled(1.0, value) == math.isfinite(value)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:40], lambda data: bytes(len(data))])
def test_a_cache_that_a_power_cut_has_damaged_is_written_afresh(tmp_path, ending, damage):
    kernel("f8(f8)")(double)
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    assert kernel("f8(f8)")(double)(2.0) == 4.0
    assert kernel("f8(f8)")(double).stats.cache_hits
