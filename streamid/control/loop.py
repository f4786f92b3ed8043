"""A plant and a controller in one loop, and frequency responses that miss no peak."""

import numpy as np
from scipy import linalg

from streamid.arrays import Array, ComplexArray, Mask
from streamid.model import Model
from streamid.model.forms import Matrices

ON_CIRCLE = 1e-9  # a pole that is nearer to the unit circle than this may be on either side, for all that rounding says
_STEP = 0.15  # of a grid, over the distance to the nearest pole: it reads any peak to within 0.3 %


class FrequencyResponse:
    """Of a discrete system, at many frequencies at once. The Schur form is exact for repeated poles too."""

    def __init__(self, system: Matrices, dt: float) -> None:
        A, B, C, self._D = system
        if not len(A):  # LAPACK takes no empty matrix
            A, B, C = np.zeros((1, 1)), np.zeros((1, B.shape[1])), np.zeros((len(C), 1))
        A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
        self._T, Z = linalg.schur(A, output="complex")
        self._B, self._C, self._dt = Z.conj().T @ (B / scale[:, None]), C * scale @ Z, dt
        self.poles: ComplexArray = self._T.diagonal()

    def size(self, hertz: Array) -> Array:
        """The magnitudes: frequencies x outputs x inputs. Right on a pole they are huge, but finite."""
        z, inputs = np.exp(2j * np.pi * self._dt * hertz), self._B.shape[1]
        gaps = z - self.poles[:, None]
        gaps[gaps == 0] = 1e-16
        states = np.empty((len(self._T), len(z) * inputs), complex)
        for row in reversed(range(len(states))):
            pushed = (self._T[row, row + 1 :] @ states[row + 1 :]).reshape(len(z), inputs) + self._B[row]
            states[row] = (pushed / gaps[row, :, None]).ravel()
        return np.asarray(abs((self._C @ states).reshape(len(self._C), len(z), inputs).swapaxes(0, 1) + self._D))


def peak_grid(hertz: Array, poles: ComplexArray, dt: float) -> Array:
    """These frequencies and more between them, so that no step is long against its distance from the nearest pole.

    A rational function varies no faster than that distance allows, so no peak fits between two points.
    """
    grid, poles = [np.unique(hertz)], poles[poles.imag >= -ON_CIRCLE]
    low, high = grid[0][:-1], grid[0][1:]
    while len(low):
        middle = (low + high) / 2
        distance = abs(np.exp(2j * np.pi * dt * middle)[:, None] - poles).min(axis=1, initial=1.0)
        long = 2 * np.pi * dt * (high - low) > _STEP * np.maximum(distance, ON_CIRCLE)
        grid.append(middle[long])
        low, high = np.r_[low[long], middle[long]], np.r_[middle[long], high[long]]
    return np.sort(np.concatenate(grid))


def driven_states(model: Model) -> Mask:
    """The plant's own states. The others stand for tones and drifts, which no input moves and no law can upset."""
    driven = np.asarray(model.B.any(axis=1))
    while (more := model.A[:, driven].any(axis=1) & ~driven).any():
        driven |= more
    growing = abs(np.linalg.eigvals(model.A[np.ix_(~driven, ~driven)])) > 1 + ON_CIRCLE
    return driven | growing.any()


def driven_plant(model: Model) -> Matrices:
    """The model on its `driven_states`, without the delay."""
    driven = driven_states(model)
    return model.A[np.ix_(driven, driven)], model.B[driven], model.C[:, driven], model.D


def in_series(first: Matrices, second: Matrices) -> Matrices:
    """`first` feeding `second`, with its states first."""
    (A, B, C, D), (E, F, G, H) = first, second
    both = np.block([[A, np.zeros((len(A), len(E)))], [F @ C, E]])
    return both, np.vstack([B, F @ D]), np.hstack([H @ C, G]), H @ D


def closed_loop(plant: Matrices, controller: Matrices) -> Matrices | None:
    """``K (I - G K)^-1``, from what is added to the readings to the command. None if the loop has no solution."""
    (A, B, C, D), (E, F, G, H) = plant, controller
    if (abs(np.linalg.eigvals(H @ D) - 1) < ON_CIRCLE).any():
        return None
    states = len(A) + len(E)
    # Both are maps from the two systems' states and what is added.
    command = np.linalg.solve(np.eye(len(H)) - H @ D, np.hstack([H @ C, G, H]))
    reading = np.hstack([C, np.zeros((len(C), len(E))), np.eye(len(C))]) + D @ command
    step = np.vstack([B @ command, F @ reading])
    return linalg.block_diag(A, E) + step[:, :states], step[:, states:], command[:, :states], command[:, states:]
