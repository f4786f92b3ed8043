"""The generalised identifying filter (Best 2015): an extended Kalman filter over modal states and parameters."""

from typing import Literal, NamedTuple

import numpy as np

from streamid.arrays import Array, Indices
from streamid.estimation.system import System
from streamid.kernels.gif import run_gif
from streamid.kernels.vector import LANES, aligned_zeros, padded
from streamid.model.modal import blocks_of, logarithm, modal_matrix

_UNKNOWN_STATE = 10.0  # variance of a state about which nothing is known; the outputs have unit variance
_LEAST_NOISE = 1e-9  # keeps P well conditioned on noise-free samples


class Variances(NamedTuple):
    """A variance for each kind of parameter: one number, or one for each entry."""

    poles: Array | float  # per state: a pair's log radius and angle, or a real pole's value
    B: Array | float
    C: Array | float
    D: Array | float
    level: Array | float


Follows = Literal["all", "inputs", "poles"]
Saved = tuple[Array, Array, bool]


class Gif:
    """The filter for one order and one pattern of real and complex poles.

    Parameters
    ----------
    start : System
        The first estimate, in modal form. Its `K` and `S` are the noise model.
    ties : array of int
        For each block, the output whose entries of `C` stay fixed; that fixes the block's scale.
    initial : Variances
        The first `P`.
    euler : bool
        Step the poles by Euler's rule, as the paper does, rather than exactly.
    follows : {"all", "inputs", "poles"}
        Which parameters are in `P`, whose cost grows with their square. "inputs" leaves out `C`, `D` and the levels,
        and "poles" leaves out `B` too.
    """

    def __init__(
        self, start: System, ties: Indices, initial: Variances, *, euler: bool = False, follows: Follows = "all"
    ) -> None:
        fixed_outputs, driving = follows != "all", start.B.size * (follows != "poles")
        order, inputs = start.B.shape
        outputs = len(start.C)
        self._blocks, self._euler, self._learning = blocks_of(start.A), euler, True
        first, last, poles = self._blocks
        # Each output's row of C, row of D and level.
        fixed = np.full((outputs, order + inputs + 1), fixed_outputs)
        fixed[ties, first] = fixed[ties, last] = True
        counts = np.cumsum([order, order, driving, np.sum(~fixed)])
        states, pole_at, B_at, free_at = np.split(np.arange(counts[-1]), counts[:-1])
        self._live = int(counts[-1])
        size = (self._live // (2 * LANES) + 1) * 2 * LANES
        output_at = np.empty(fixed.shape, np.int64)
        output_at[~fixed], output_at[fixed] = free_at, size + np.arange(fixed.sum())
        B_at = B_at if driving else size + fixed.sum() + np.arange(start.B.size)
        self._places = (
            pole_at,
            B_at.reshape(order, inputs),
            output_at[:, :order],
            output_at[:, order:-1],
            output_at[:, -1],
        )
        partner = states.copy()
        partner[first], partner[last] = last, first
        own_poles = pole_at[np.minimum(states, partner)], pole_at[np.maximum(states, partner)]
        state_columns = np.repeat(np.arange(padded(order))[:, None], 4 + driving // order, axis=1)
        state_columns[:order] = np.column_stack([states, partner, *own_poles, B_at[:driving].reshape(order, -1)])
        output_places = np.column_stack([np.tile(states, (outputs, 1)), output_at])
        output_columns = np.minimum(output_places[:, : order if fixed_outputs else None], self._live)
        self._pattern = (state_columns, self._places[1], output_columns, output_places)

        rates, values = poles - 1 if euler else logarithm(poles), np.empty(order)
        values[last] = rates.imag
        values[first] = np.where(first == last, poles.real, rates.real)
        self._z = aligned_zeros(1, size + int(fixed.sum()) + start.B.size)
        self._z[0] = self._vector(Variances(values, start.B, start.C, start.D, start.level))
        self._P, self._drift = aligned_zeros(size, size), np.zeros((2, size))
        even = outputs + outputs % 2
        shapes = (
            (padded(order), 4 + inputs),
            output_places.shape,
            (padded(order), size),
            (even, size),
            (outputs, outputs + 1),
            (1, order),
            (order, 4),
        )
        self._scratch = tuple(aligned_zeros(*shape) for shape in shapes)
        self._scratch[0][order:, 0] = 1
        self.set_noise(start.K, start.S)
        self.widen(initial)
        self.forget_states()

    def run(self, u: Array, y: Array, *, learn: bool = True) -> tuple[Array, Array]:
        """Filter these samples; return the prediction errors and their normalised power (1 for a right model).

        Without `learn` only the states are followed. The power is NaN where no output was read, and infinite once
        the filter has broken down.
        """
        if self._learning and not learn:
            order = len(self._places[0])
            self._P[:order, order:] = self._P[order:, :order] = 0
        self._learning = learn
        errors, power = np.empty(y.shape), np.empty(len(y))
        samples = np.ascontiguousarray(u), np.ascontiguousarray(y)
        noise = (*self._noise, self._drift)
        run_gif(
            self._z,
            self._P,
            self._live,
            self._pattern,
            noise,
            self._scratch,
            learn,
            self._euler,
            *samples,
            errors,
            power,
        )
        return errors, power

    def save(self) -> Saved:
        """What `load` needs to come back to this sample."""
        return self._z.copy(), self._P.copy(), self._learning

    def load(self, saved: Saved) -> None:
        """Come back to an earlier sample."""
        self._z[:], self._P[:], self._learning = saved

    def set_noise(self, K: Array, S: Array, forcing: float = 1.0) -> None:
        """Take the noise as `e` of covariance `S` on the outputs, and ``K e`` on the states.

        The power on the states is `forcing` times that, as when unmeasured forces swell or the sensors grow noisy.
        """
        S = S + _LEAST_NOISE * np.eye(len(S))
        K, Q = K * min(forcing, 1) ** 0.5, forcing * K @ S @ K.T
        self._noise = (
            np.array(K, order="C"),
            np.ascontiguousarray(S),
            np.pad((Q + Q.T) / 2, (0, padded(len(K)) - len(K))),
        )

    def set_drift(self, per_sample: Variances, ceiling: Variances | None = None) -> None:
        """Let the parameters wander by these variances, each until its own variance reaches the `ceiling`."""
        self._drift[0] = self._vector(per_sample)[: len(self._P)]
        self._drift[1] = np.inf if ceiling is None else self._vector(ceiling)[: len(self._P)]

    def widen(self, extra: Variances) -> None:
        """Add to the parameters' variances."""
        self._P[np.diag_indices_from(self._P)] += self._vector(extra)[: len(self._P)]

    def forget_states(self, variance: float = _UNKNOWN_STATE, x: Array | float = 0.0) -> None:
        """Start the states afresh from `x`, and keep the parameters."""
        order = len(self._places[0])
        large = self._z[0, :order] ** 2 if variance else 0  # such as a free mass's, far from its operating point
        self._z[0, :order], self._P[:order], self._P[:, :order] = x, 0, 0
        self._P[:order, :order] = np.maximum(variance, large) * np.eye(order)

    def trace(self) -> float:
        """The trace of P over the parameters."""
        return float(self._P.diagonal()[len(self._places[0]) :].sum())

    def sound(self) -> bool:
        """Whether the estimate is finite, P positive, and each pair still a pair."""
        first, last, _ = self._blocks
        angles = self._z[0, self._places[0][last[first != last]]]
        positive = (self._P.diagonal()[: self._live] >= -1e-12).all()
        return bool(positive and np.isfinite(self._z.sum()) and ((angles > 0) & (angles < np.pi)).all())

    def system(self) -> System:
        """The present estimate."""
        values, B, C, D, level = (self._z[0, at] for at in self._places)
        first, last, _ = self._blocks
        rates = np.where(first == last, 0, values[first] + 1j * values[last])
        poles = np.where(first == last, values[first], 1 + rates if self._euler else np.exp(rates))
        return System(modal_matrix(self._blocks._replace(poles=poles)), B, C, D, *self._noise[:2], level)

    def pole_covariances(self) -> Array:
        """Blocks x 2 x 2: the covariance of each pair's log radius and angle."""
        at = self._places[0][np.column_stack(self._blocks[:2])]
        return np.asarray(self._P[at[:, :, None], at[:, None, :]])

    def _vector(self, entries: Variances) -> Array:
        vector = np.zeros(self._z.shape[1])
        for at, values in zip(self._places, entries, strict=True):
            vector[at] = values
        return vector
