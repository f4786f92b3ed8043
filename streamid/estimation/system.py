"""A model in normalised units, and its conversion to and from the user's."""

from typing import Any, NamedTuple

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices
from streamid.estimation.segments import Scaling
from streamid.kernels.response import frequency_response
from streamid.model import Model
from streamid.model.modal import blocks_of, modal_form


class System(NamedTuple):
    """``e = y - level - C x - D u`` and ``x+ = A x + B u + K e``, where `S` is the covariance of `e`."""

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array
    S: Array
    level: Array

    @classmethod
    def of(cls, model: Model, scaling: Scaling) -> "System":
        """`model` on scaled channels, with the same states if the inputs' offsets are the same."""
        S = np.eye(len(model.C)) if model.S is None else model.S
        unscaled = Scaling(np.r_[model.u_offset, model.y_offset], np.ones(len(scaling.scale)))
        return cls(model.A, model.B, model.C, model.D, model.K, S, np.zeros(len(S))).rescaled(unscaled, scaling)

    def rescaled(self, present: Scaling, wanted: Scaling) -> "System":
        """The same plant on channels that are scaled another way."""
        inputs = self.B.shape[1]
        ratio, shift = wanted.scale / present.scale, present.apply(wanted.offset)
        u_ratio, y_ratio, u_shift, y_shift = ratio[:inputs], ratio[inputs:], shift[:inputs], shift[inputs:]
        level = self.level - y_shift + (self.static_gain() @ u_shift if u_shift.any() else 0)
        C, D, S = self.C / y_ratio[:, None], self.D * u_ratio / y_ratio[:, None], self.S / np.outer(y_ratio, y_ratio)
        return System(self.A, self.B * u_ratio, C, D, self.K * y_ratio, S, level / y_ratio)

    def recentred(self, scaling: Scaling) -> "tuple[System, Scaling]":
        """The same plant about another operating point, where its level is zero, if that is a short way off.

        An integrator turns the least error in the inputs' offsets into a huge one in the outputs'.
        """
        shift = np.linalg.lstsq(self.static_gain(), -self.level, rcond=None)[0]
        if not abs(shift).max(initial=0) < min(abs(self.level).max(), 1):
            return self, scaling
        moved = Scaling(scaling.offset + np.r_[shift, 0 * self.level] * scaling.scale, scaling.scale)
        return self.rescaled(scaling, moved), moved

    def on_outputs(self, selection: Array) -> "System":
        """The system whose outputs are ``selection @ y``; a row of zeros is an output that it knows nothing of."""
        S = selection @ self.S @ selection.T + np.diag(~selection.any(axis=1))
        return System(
            self.A, self.B, selection @ self.C, selection @ self.D, self.K @ selection.T, S, selection @ self.level
        )

    def in_units(self, scaling: Scaling) -> dict[str, Any]:
        """The arrays of a `Model` in the user's units."""
        inputs = self.B.shape[1]
        u_scale, y_scale = scaling.scale[:inputs], scaling.scale[inputs:]
        by_row = y_scale[:, None]
        return {
            "A": self.A,
            "B": self.B / u_scale,
            "C": self.C * by_row,
            "D": self.D * by_row / u_scale,
            "K": self.K / y_scale,
            "S": self.S * (by_row * y_scale),
            "u_offset": scaling.offset[:inputs],
            "y_offset": scaling.offset[inputs:] + self.level * y_scale,
        }

    def static_gain(self) -> Array:
        """The outputs' steady response to constant inputs; an integrator adds nothing."""
        return self.C @ np.linalg.lstsq(np.eye(len(self.A)) - self.A, self.B, rcond=1e-12)[0] + self.D

    def seen(self, angles: Array) -> ComplexArray:
        """``C inv(z I - A)`` at each angle on the unit circle, for a modal `A`."""
        first, last, poles = blocks_of(self.A)
        own = np.exp(1j * angles)[:, None, None] - poles.real
        seen, size = np.empty((len(angles), *self.C.shape), complex), own**2 + poles.imag**2
        seen[:, :, last] = (own * self.C[:, last] + poles.imag * self.C[:, first]) / size
        seen[:, :, first] = (own * self.C[:, first] - poles.imag * self.C[:, last]) / size
        return seen

    def response(self, angles: Array) -> ComplexArray:
        """The frequency response at each angle, for a modal `A`."""
        return frequency_response(*blocks_of(self.A), self.B, self.C, self.D, angles)

    def transformed(self, A: Array, T: Array) -> "System":
        """The same system in the states ``inv(T) x``, in which its state matrix is `A`."""
        inverse = np.linalg.inv(T)
        return self._replace(A=A, B=inverse @ self.B, C=self.C @ T, K=inverse @ self.K)

    def modal(self) -> "System":
        """The same system with `A` in real modal form."""
        return self.transformed(*modal_form(self.A))

    def without(self, states: slice | Indices) -> "System":
        """The system less whole blocks of its modal `A`."""
        kept = np.delete(np.arange(len(self.A)), states)
        return self._replace(A=self.A[np.ix_(kept, kept)], B=self.B[kept], C=self.C[:, kept], K=self.K[kept])
