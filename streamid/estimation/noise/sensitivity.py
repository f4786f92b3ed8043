"""The Gauss-Newton normal equations of a predictor's errors.

In modal form the sensitivity of the prediction to any parameter is a sum of at most two terms, each a constant
direction in output space times one scalar signal. The normal matrix therefore follows from the Gram matrix of
those signals, and no Jacobian of samples x outputs x parameters is ever formed.

Parameters, in order: the poles (real part, and for a pair minus the imaginary part), the columns of G, the rows
of C, the rows of D, the bias.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from streamid.arrays import Array, Indices, Mask
from streamid.estimation.predictor import Fit, Predictor
from streamid.estimation.segments import Segments
from streamid.kernels.modal_filter import sum_free_responses
from streamid.kernels.sensitivity import pair_terms, signal_grams

# Three nested Stein equations multiply rounding by the cube of a pole's time constant, so slower states are summed.
_SLOW = 1 - 1e-3


class Change(NamedTuple):
    """A parameter vector, or a stack of them, as changes to a predictor's arrays."""

    poles: Array
    G: Array
    C: Array
    D: Array
    bias: Array


@dataclass(frozen=True)
class NormalEquations:
    """``matrix @ step = gradient`` over the `free` parameters, with the initial states eliminated."""

    predictor: Predictor
    free: Mask
    matrix: Array
    gradient: Array

    def factor(self, damping: float) -> Array:
        """The lower Cholesky factor of the matrix with its diagonal raised by the share `damping`, or by more."""
        diagonal = np.diagonal(self.matrix)
        diagonal = np.maximum(diagonal, 1e-14 * diagonal.max())
        while True:
            damped = self.matrix.copy().T  # in LAPACK's order
            np.fill_diagonal(damped, damped.diagonal() + damping * diagonal)
            factor, failed = linalg.lapack.dpotrf(damped, lower=True, overwrite_a=True)
            if not failed:
                return np.asarray(factor)
            if damping > 1:
                raise np.linalg.LinAlgError("the normal matrix is not positive")
            damping *= 100

    def unpack(self, step: Array) -> Change:
        """Split vectors of free parameters (along the last axis) into their arrays."""
        stack, (order, channels), (outputs, inputs) = step.shape[:-1], self.predictor.G.shape, self.predictor.D.shape
        full = np.zeros((*stack, len(self.free)))
        full[..., self.free] = step
        edges = accumulate([0, order, order * channels, outputs * order, outputs * inputs, outputs])
        poles, G, C, D, bias = (full[..., start:stop] for start, stop in pairwise(edges))
        G = G.reshape(*stack, channels, order).swapaxes(-1, -2)
        return Change(poles, G, C.reshape(*stack, outputs, order), D.reshape(*stack, outputs, inputs), bias)

    def pack(self, change: Change) -> Array:
        """The inverse of `unpack`."""
        arrays = change._replace(G=change.G.swapaxes(-1, -2))
        stack = change.poles.shape[:-1]
        return np.concatenate([array.reshape(*stack, -1) for array in arrays], axis=-1)[..., self.free]


def normal_equations(fit: Fit, samples: Segments) -> NormalEquations:
    """Linearise the errors of `fit`. A `D` that is zero is not free."""
    predictor, outputs = fit.predictor, len(fit.S)
    start_terms, terms = _terms(predictor.partner.tobytes(), *predictor.D.shape)
    free = _free(predictor, fit.S)
    terms = terms[free]
    directions = np.hstack([predictor.C, np.eye(outputs)])
    weighted = np.linalg.solve(fit.S, directions)
    direction_gram = directions.T @ weighted

    G = np.ascontiguousarray(predictor.G)
    slow = np.flatnonzero(np.repeat(abs(predictor.blocks.poles) > _SLOW, 1 + predictor.blocks.paired))
    plain = np.hstack([fit.states(samples).take(slow, 1), fit.errors]) if len(slow) else fit.errors
    gram, of_starts = signal_grams(*predictor.blocks, G, fit.starts, samples.z, samples.bounds, slow, plain)
    crossed = np.array([pair_terms(direction_gram, each, start_terms, terms) for each in of_starts])
    matrix = pair_terms(direction_gram, gram, terms, terms)
    information = sum_free_responses(*predictor.blocks, predictor.C, weighted[:, : predictor.order], samples.bounds)
    spent = np.linalg.solve(information, crossed)
    spent, crossed = (each.reshape(-1, len(terms)).T for each in (spent, crossed))
    matrix = linalg.blas.dgemm(-1.0, spent, crossed, 1.0, matrix.T, trans_b=True, overwrite_c=True).T
    pull: Array = weighted.T @ gram[-outputs:]
    gradient: Array = terms[:, 2] * pull[terms[:, 0], terms[:, 1]] + terms[:, 5] * pull[terms[:, 3], terms[:, 4]]
    return NormalEquations(predictor, free, matrix, gradient)


@lru_cache(maxsize=64)
def _terms(partners: bytes, outputs: int, inputs: int) -> tuple[Indices, Indices]:
    """The terms of the initial state, and of all the parameters. They are shared, and must not be changed."""
    partner = np.frombuffer(partners, np.int64)
    order, channels = len(partner), inputs + outputs
    state = np.arange(order)
    first, last = np.minimum(state, partner), np.maximum(state, partner)
    terms = [
        np.column_stack([first, column + state, np.where(state == first, 1, -1), last, column + partner, last - first])
        for column in order * np.arange(channels + 2)
    ]
    plain = order * (channels + 2)
    for column, count in ((plain, order), (plain + order, inputs), (plain + order + channels, 1)):
        direct = np.zeros((outputs * count, 6), np.int64)
        direct[:, 0] = order + np.repeat(np.arange(outputs), count)
        direct[:, 1], direct[:, 2] = column + np.tile(np.arange(count), outputs), 1
        terms.append(direct)
    return terms[0], np.concatenate(terms[1:])


def _free(predictor: Predictor, S: Array) -> Mask:
    (order, channels), (outputs, inputs) = predictor.G.shape, predictor.D.shape
    direct = order * (1 + channels + outputs)
    free = np.ones(direct + outputs * (inputs + 1), bool)
    free[direct : direct + outputs * inputs] = predictor.D.any()
    # A block's scale is arbitrary: fix it on the output that sees the block best.
    seen = predictor.C**2 / np.diagonal(S)[:, None]
    tied = np.argmax(seen + seen[:, predictor.partner], axis=0)
    free[order * (1 + channels) + tied * order + np.arange(order)] = False
    return free
