"""The same plant in other forms: with its delay as states, in continuous time, and with a filter-form gain."""

import warnings
from typing import NamedTuple

import numpy as np

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.model.modal import blocks_of, is_modal, modal_form

Matrices = tuple[Array, Array, Array, Array]

_AT_ZERO = 1e-12  # a smaller pole is rounding
_EXACT = 1e-7  # relative error up to which a conversion, undone, counts as giving the model back


class Continuous(NamedTuple):
    """A plant in continuous time, with ``f(t) = u(t - delay) - u_offset`` and `delay` in seconds.

    ::

        dx/dt = A x + B f
        y     = C x + D f + y_offset
    """

    A: Array
    B: Array
    C: Array
    D: Array
    delay: float
    u_offset: Array
    y_offset: Array


def with_delay_states(A: Array, B: Array, C: Array, D: Array, delay: int) -> Matrices:
    """The system whose states are `x` and then the inputs of `delay`, ..., 2, 1 samples ago."""
    states, inputs = B.shape
    held = delay * inputs
    top = np.zeros((states + len(C), states + held + inputs))
    top[:, : states + inputs] = np.block([[A, B], [C, D]])
    step = np.vstack([top[:states], np.eye(held, states + held + inputs, states + inputs)])
    size = states + held
    return step[:, :size], step[:, size:], top[states:, :size], top[states:, size:]


def undo_hold(A: Array, B: Array, C: Array, D: Array, dt: float) -> Matrices:
    """The continuous system that has the same outputs at the samples, when its inputs are held between them."""
    from scipy import linalg

    poles = np.linalg.eigvals(A)
    if abs(poles).min() < _AT_ZERO:
        raise DataError(
            "the model has a pole at 0, a pure delay that no continuous state can match; use the discrete model,"
            " or identify it again with a larger delay or a lower order"
        )
    negative = np.empty(0, np.int64)
    if ((poles.imag == 0) & (poles.real < 0)).any():
        if not is_modal(A):
            A, T = modal_form(A)
            if np.linalg.cond(T) > 1 / _EXACT:
                raise _inexact()
            B, C = np.linalg.solve(T, B), C @ T
        blocks = blocks_of(A)
        negative = blocks.first[(blocks.paired == 0) & (blocks.poles.real < 0)]

    # A negative pole has no real logarithm. With an idle twin it is a half turn per sample, which has one.
    twins, extra = len(A) + np.arange(len(negative)), (0, len(negative))
    A, B, C = np.pad(A, extra), np.pad(B, (extra, (0, 0))), np.pad(C, ((0, 0), extra))
    A[twins, twins] = A[negative, negative]
    mirrored = A.copy()
    mirrored[np.r_[negative, twins]] *= -1
    with warnings.catch_warnings(action="ignore"):  # its accuracy is checked below
        rates = linalg.logm(mirrored).real
    rates[negative, twins], rates[twins, negative] = np.pi, -np.pi

    size = len(A)
    sampled, hold = np.hsplit(linalg.expm(np.block([[rates, np.eye(size)], [np.zeros((size, 2 * size))]]))[:size], 2)
    if not np.linalg.norm(sampled - A) <= _EXACT * np.linalg.norm(A):
        raise _inexact()
    if len(negative):
        warnings.warn(
            f"the negative real poles ({', '.join(f'{pole:.3g}' for pole in A[twins, twins])}) have no continuous twin;"
            f" each became a pair that rings at {0.5 / dt:g} Hz, which is exact only at the samples",
            stacklevel=3,
        )
    return rates / dt, np.linalg.solve(hold, B) / dt, C, D.copy()


def filter_form(A: Array, K: Array) -> Array:
    """`L` with ``A L = K``."""
    L: Array = np.linalg.lstsq(A, K)[0]
    if np.linalg.norm(A @ L - K) > _EXACT * np.linalg.norm(K):
        raise DataError("A is singular and no L gives K = A L, so there is no filter form; use the predictor gain K")
    return L


def _inexact() -> DataError:
    return DataError("the model's poles are too nearly repeated for an exact continuous form; use the discrete model")
