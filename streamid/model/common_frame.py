"""One basis for the states of every step, by projection on a reference step's observability matrix."""

import math

import numpy as np

from streamid.arrays import Array, Mask
from streamid.errors import ConfigError, DataError

_SINGULAR = 1e10  # a condition number


def frame_changes(A: Array, C: Array, reference: int | None, blocks: int | None) -> tuple[Array, Mask]:
    """The matrix that takes each step's states to the reference's basis, and the steps that have one.

    The other steps, whose state is smaller than the order, get the identity.
    """
    steps, outputs, order = C.shape
    fewest = math.ceil(order / outputs)
    for name, value, least, most in (("reference", reference, 0, steps - 1), ("blocks", blocks, fewest, steps)):
        if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
            raise ConfigError(f"{name} is {value!r}; give a whole number from {least} to {most}")
    sizes = np.linalg.norm(C, axis=(0, 2))  # so that an output's unit does not weigh in the projection
    C = C / np.where(sizes > 0, sizes, 1)[:, None]
    for count in range(fewest, order + 1) if blocks is None else [blocks]:
        seen = _observability(A, C, count)
        whole = np.linalg.cond(seen) < _SINGULAR
        if whole.any() and (reference is None or whole[reference]):
            changes = np.linalg.pinv(seen[whole.argmax() if reference is None else reference]) @ seen
            whole &= np.linalg.cond(changes) < _SINGULAR
            changes[~whole] = np.eye(order)
            return changes, whole
    if reference is None:
        raise DataError(f"no step shows all {order} states; identify with a lower order")
    raise ConfigError(f"step {reference} does not show all {order} states; choose a reference further from the ends")


def _observability(A: Array, C: Array, blocks: int) -> Array:
    """``[C[k]; C[k+1] A[k]; ...]`` for each step, with zeros beyond the last."""
    rows = [C]
    for _ in range(blocks - 1):
        rows.append(np.concatenate([rows[-1][1:], np.zeros_like(C[:1])]) @ A)
    return np.concatenate(rows, axis=1)
