"""How well the samples pin a model down, from the Gauss-Newton normal matrix."""

from functools import cached_property

import numpy as np
from scipy import linalg

from streamid.arrays import Array, ComplexArray
from streamid.estimation.noise.sensitivity import Change, normal_equations
from streamid.estimation.predictor import Fit
from streamid.estimation.segments import Segments
from streamid.model.modal import blocks_of, logarithm, modal_form

_PIECE = 128  # samples over which the errors' spectrum is resolved
_RINGING = 10.0  # time constants in a segment
_NO_DAMPING = 1e-13  # leaves a direction that the samples do not determine with a huge variance


class ErrorBars:
    """The uncertainty of one fitted predictor. `system` is its plant in modal form; figures are per block of that."""

    def __init__(self, fit: Fit, samples: Segments) -> None:
        self._predictor, self._equations = fit.predictor, normal_equations(fit, samples)
        self._factor = self._equations.factor(_NO_DAMPING)
        self._fit, self._samples, self._errors = fit, samples, fit.errors
        plant = fit.predictor.system(fit.S)
        A, self._T = modal_form(plant.A)
        self.system, self.blocks = plant.transformed(A, self._T), blocks_of(A)
        first, last, _ = self.blocks
        inverse, paired = np.linalg.inv(self._T), self.blocks.paired
        self._right = self._T[:, first].T + 1j * self._T[:, last].T * paired[:, None]
        self._left = (inverse[first] - 1j * inverse[last] * paired[:, None]) / (1 + paired[:, None])

    @cached_property
    def pole_covariances(self) -> Array:
        """Blocks x 2 x 2: the covariance of each pole's log radius and angle."""
        left = self._left / np.where(self.blocks.poles == 0, 1, self.blocks.poles)[:, None]
        spread = self._spread(left, self._right, np.zeros((len(left), self.system.B.shape[1]), complex))
        parts = np.stack([spread.real, spread.imag], axis=1)
        return np.asarray(parts @ parts.swapaxes(1, 2) * self._colour()[:, None, None])

    @cached_property
    def activity(self) -> tuple[Array, Array]:
        """For each block, the mean square of its modal states, and in about how many rows they move.

        That is all of them under steady forcing, and few after a single blow.
        """
        states, left = self._fit.states(self._samples), self._left * (1 + self.blocks.paired[:, None])
        states -= states.mean(axis=0)
        energy = (states @ left.real.T) ** 2 + (states @ left.imag.T) ** 2
        # A random vibration's energy has a mean square of twice its squared mean.
        rows = 2 * energy.sum(axis=0) ** 2 / (np.sum(energy**2, axis=0) + 1e-300)
        return energy.mean(axis=0), np.clip(rows, 1, len(energy))

    def _colour(self) -> Array:
        """For each block, the errors' power at its frequency and in its shape, over that of white errors; at least 1.

        The normal matrix takes the errors as white. Where they clearly are not, a pole is that much less certain.
        """
        pieces = len(self._errors) // _PIECE
        if pieces < 2:
            return np.ones(len(self.blocks.poles))
        shapes = np.linalg.solve(self.system.S, self.blocks.shapes(self.system.C)).conj()
        errors = self._errors[: pieces * _PIECE].reshape(pieces, -1)
        waves = np.exp(-1j * np.outer(np.arange(_PIECE), np.angle(self.blocks.poles)))
        weights = (waves[:, None] * shapes).reshape(errors.shape[1], -1)
        power = np.mean((errors @ weights.real) ** 2 + (errors @ weights.imag) ** 2, axis=0) / _PIECE
        ratio = power / (np.sum(shapes.conj() * (self.system.S @ shapes), axis=0).real + 1e-300)
        return np.where(ratio > 1 + 4 / np.sqrt(pieces), ratio, 1.0)

    def drive_statistics(self) -> Array:
        """For each block the Wald statistic of its rows of B: chi-squared if the inputs do not drive it."""
        poles, B, inputs = self.blocks.poles, self._T @ self.system.B, self.system.B.shape[1]
        if not inputs:
            return np.zeros(len(poles))
        pairs = self.blocks.paired == 1
        every_pole = np.r_[poles, poles[pairs].conj()]
        right, left = (np.vstack([vectors, vectors[pairs].conj()]) for vectors in (self._right, self._left))
        with np.errstate(divide="ignore", invalid="ignore"):
            coupling = np.nan_to_num(1 / (poles[:, None] - every_pole), nan=0, posinf=0, neginf=0)
        # A change of A turns both eigenvectors. B's rows are measured with the mode's shape held at its size.
        through = np.einsum("bp,pn,pi->bin", coupling, right, left @ B).reshape(-1, len(B))
        selector = np.tile(np.eye(inputs, dtype=complex), (len(poles), 1))
        spread = self._spread(np.repeat(self._left, inputs, axis=0), through, selector).reshape(len(poles), inputs, -1)
        C, drive = self._predictor.C, self._left @ B
        shapes = self._right @ C.T
        along = shapes.conj() / (np.sum(abs(shapes) ** 2, axis=1, keepdims=True) + 1e-300)
        growth = self._spread((along @ C @ right.T * coupling) @ left, self._right, 0 * drive, along)
        spread += drive[:, :, None] * growth[:, None]
        parts = np.concatenate([spread.real, spread.imag], axis=1)
        values = np.hstack([drive.real, drive.imag])
        weights = np.linalg.pinv(parts @ parts.swapaxes(1, 2), rcond=1e-14, hermitian=True)
        return np.asarray(np.einsum("bi,bij,bj->b", values, weights, values))

    def of_response(self, angles: Array) -> Array:
        """Angles x outputs x inputs: the response's standard deviation near each pole whose start has cost it much.

        Those are the poles that ring for a good part of a segment. Elsewhere it is left at zero.
        """
        system, poles, (outputs, inputs) = self.system, self.blocks.poles, self.system.D.shape
        decays, rows = abs(logarithm(poles).real), len(self._samples) / (len(self._samples.bounds) - 1)
        near = abs(np.exp(1j * angles)[:, None] - poles) < 3 * (decays + 1 / rows)
        near = near[:, decays * rows < _RINGING].any(axis=1)
        found = np.zeros((len(angles), outputs, inputs))
        if near.any():
            resolvents = np.linalg.inv(np.exp(1j * angles[near])[:, None, None] * np.eye(len(system.A)) - system.A)
            at, i, j = np.indices((len(resolvents), outputs, inputs)).reshape(3, -1)
            left = (system.C @ resolvents @ np.linalg.inv(self._T))[at, i]
            x = (self._T @ resolvents @ system.B)[at, :, j]
            spread = self._spread(left, x, np.eye(inputs)[j], np.eye(outputs)[i])
            found[near] = np.linalg.norm(spread, axis=1).reshape(-1, outputs, inputs)
        return found

    def _spread(
        self, left: ComplexArray, x: ComplexArray, u: ComplexArray, out: ComplexArray | float = 0.0
    ) -> ComplexArray:
        """For each row, ``left (dA x + dB u) + out (dC x + dD u)`` as a combination of independent unit errors."""
        predictor, partner = self._predictor, self._predictor.partner
        state = np.arange(predictor.order)
        own, crossed = left * x, left * x[:, partner]
        poles = np.where(
            partner == state, own, np.where(partner > state, own + own[:, partner], crossed - crossed[:, partner])
        )
        through_gain = (left @ predictor.K + out)[:, :, None]
        z = np.hstack([u, x @ predictor.C.T + u @ predictor.D.T])
        bias = np.zeros((len(left), len(predictor.C)))
        gradients = self._equations.pack(
            Change(poles, left[:, :, None] * z[:, None], through_gain * x[:, None], through_gain * u[:, None], bias)
        )
        stacked = np.vstack([gradients.real, gradients.imag])
        parts = linalg.solve_triangular(self._factor, stacked.T, lower=True, check_finite=False).T
        return np.asarray(parts[: len(left)] + 1j * parts[len(left) :])
