"""A Kalman predictor as a stable filter from past inputs and outputs to the next output, and its errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices
from streamid.estimation.segments import Segments
from streamid.estimation.system import System
from streamid.kernels.dense import moments
from streamid.kernels.modal_filter import filter_states, run_predictor
from streamid.model.modal import Blocks, blocks_of, is_modal, modal_form, modal_matrix

# Errors 110 dB under the signal are rounding, and must not earn a noise-free record more states.
NOISE_FLOOR = 1e-11
# An observer must forget its start: its slowest pole decays by e to this power over the samples fitted.
_FORGETTING = 5.0
_OFF_CENTRE = 3.0  # standard deviations of a mean
_OFF_THE_CIRCLE = 1 - 1e-11  # an undamped pole would make the geometric series below 0 / 0


@dataclass(frozen=True)
class Predictor:
    """``x+ = F x + G [u; y]`` and ``estimate = C x + D u + bias``, with ``F = A - K C`` in real modal form."""

    blocks: Blocks
    G: Array
    C: Array
    D: Array
    bias: Array

    @classmethod
    def realised(cls, F: Array, G: Array, C: Array, D: Array, samples: Segments) -> "Predictor":
        """These matrices in modal form, made stable, with the bias that suits the samples' means."""
        F, T = modal_form(F)
        blocks = blocks_of(F)
        blocks = blocks._replace(poles=within(blocks.poles, largest_radius(samples)))
        G, C = np.linalg.solve(T, G), C @ T
        settled = np.linalg.solve(np.eye(len(F)) - modal_matrix(blocks), G @ samples.mean)
        u_mean, y_mean = samples.mean[: samples.inputs], samples.mean[samples.inputs :]
        return cls(blocks, G, C, D, y_mean - C @ settled - D @ u_mean)

    @classmethod
    def near(cls, system: System, samples: Segments) -> "Predictor":
        """The predictor of `system`, made stable and centred on these samples: a start for a fit."""
        A, B, C, D, K = system[:5]
        return cls.realised(A - K @ C, np.hstack([B - K @ D, K]), C, D, samples)

    @classmethod
    def of(cls, system: System) -> "Predictor":
        """The predictor of `system` as it is."""
        return cls.with_map(system)[0]

    @classmethod
    def with_map(cls, system: System) -> "tuple[Predictor, Array]":
        """The same, and the matrix that takes its states to those of a `system` whose level is zero."""
        A, B, C, D, K, _, level = system
        F: Array = (A - K @ C) * _OFF_THE_CIRCLE
        F, T = (F, np.eye(len(F))) if not K.any() and is_modal(F) else modal_form(F)
        G, C = np.linalg.solve(T, np.hstack([B - K @ D, K])), C @ T
        settled = np.linalg.solve(np.eye(len(F)) - F, G[:, B.shape[1] :] @ level)
        predictor = cls(blocks_of(F), G, C, D, level - C @ settled)
        return predictor.balanced(), T / predictor.sizes

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.G)

    @property
    def K(self) -> Array:
        """The Kalman gain."""
        return self.G[:, self.D.shape[1] :]

    @cached_property
    def F(self) -> Array:
        """The state matrix."""
        return modal_matrix(self.blocks)

    @cached_property
    def partner(self) -> Indices:
        """For each state the other one of its pair, or itself."""
        partner = np.empty(self.order, np.int64)
        partner[self.blocks.first], partner[self.blocks.last] = self.blocks.last, self.blocks.first
        return partner

    @cached_property
    def sizes(self) -> Array:
        """For each state, the size of its block's columns of `C`."""
        squares = np.sum(self.C**2, axis=0)
        return np.asarray(np.sqrt(squares + squares[self.partner]) + 1e-150)

    def system(self, S: Array) -> System:
        """The plant that this predicts, in the same states but for a constant."""
        B = self.G[:, : self.D.shape[1]] + self.K @ self.D
        unbias = np.eye(len(self.C)) - self.C @ np.linalg.solve(np.eye(self.order) - self.F, self.K)
        level = np.linalg.lstsq(unbias, self.bias, rcond=1e-12)[0]
        return System(self.F + self.K @ self.C, B, self.C, self.D, self.K, S, level)

    def balanced(self) -> "Predictor":
        """The same predictor with each block's columns of `C` at unit size."""
        return replace(self, G=self.G * self.sizes[:, None], C=self.C / self.sizes)


@dataclass(frozen=True)
class Fit:
    """How a predictor does on some samples, each segment from its best initial state."""

    predictor: Predictor
    starts: Array  # segments x states
    errors: Array
    S: Array

    @cached_property
    def cost(self) -> float:
        """Twice the negative log likelihood, but for a constant."""
        return len(self.errors) * float(np.linalg.slogdet(self.S)[1]) if np.isfinite(self.S).all() else np.inf

    def states(self, samples: Segments) -> Array:
        """The predictor's state at each of the samples on which it was run."""
        return filter_states(*self.predictor.blocks, self.predictor.G, self.starts, samples.z, samples.bounds)


def evaluate(predictor: Predictor, samples: Segments, S: Array) -> Fit:
    """Run `predictor` over the samples. `S`, an estimate of its error covariance, weights the initial states' fit."""
    C = predictor.C
    starts, errors, gram = run_predictor(
        *predictor.blocks, predictor.G, C, predictor.D, predictor.bias, S, samples.z, samples.bounds
    )
    covariance = gram / max(len(samples) - starts.size / len(C), 1.0) + NOISE_FLOOR * np.eye(len(C))
    return Fit(predictor, starts, errors, covariance)


def starting_fit(predictor: Predictor, samples: Segments, S: Array) -> Fit:
    """`evaluate`, balanced and with the errors' mean taken into the bias.

    The means of samples that end in mid-swing leave a bias, which a polish would first try to mend by moving the poles.
    """
    fit = evaluate(predictor.balanced(), samples, S)
    shift = moments(fit.errors)[0]
    if not len(samples) * np.mean(shift**2 / np.diagonal(fit.S)) > _OFF_CENTRE**2:
        return fit
    return evaluate(replace(fit.predictor, bias=fit.predictor.bias + shift), samples, S)


def largest_radius(samples: Segments) -> float:
    """How near the unit circle a predictor's poles may lie."""
    return float(np.exp(-_FORGETTING / max(len(samples), 100)))


def within(poles: ComplexArray, radius: float) -> ComplexArray:
    """Unstable poles reflected into the unit circle, and all of them drawn inside `radius`."""
    size = np.maximum(abs(poles), 1e-150)
    return np.asarray(poles * (np.minimum(np.minimum(size, 1 / size), radius) / size))
