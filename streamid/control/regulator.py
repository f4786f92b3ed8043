"""The two Riccati equations of an LQG law, with weights that do not depend on a model's units or its basis."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from streamid.arrays import Array, ComplexArray
from streamid.control.loop import ON_CIRCLE, closed_loop, driven_plant, driven_states, in_series, peak_grid
from streamid.control.uncertainty import Uncertainty
from streamid.model import Mode, Model
from streamid.model.forms import Matrices, with_delay_states
from streamid.model.modal import logarithm, spectral_radius
from streamid.model.riccati import solve_riccati

_BALANCINGS = 10
_SAME_POLE = 0.01  # relative; a mode's figures may have been rounded
_FASTER = 10.0  # a free mass's power has no limit, so it counts from so many times the lowest resolved frequency
_RECOVERY = 100.0  # the outputs' power under the supposed force, over that of the prediction errors
_LEAST_NOISE = 1e-6  # of an output's power, so that no sensor counts as perfect


class Regulator:
    """Keeps the chosen modes still, and a plant that cannot rest by itself in place.

    The channels are scaled so that white inputs of unit power give each output unit power, to which each input adds
    about as much. The cost is then the chosen modes' share of the outputs' power, plus `effort` times the command's.

    Attributes
    ----------
    settles : bool
        Whether the plant comes to rest by itself.
    """

    def __init__(self, plants: Uncertainty, modes: Sequence[Mode]) -> None:
        model = plants.model
        self._plants, self._driven, self._plant = plants, driven_states(model), driven_plant(model)
        self.settles = not plants.has_slow_poles and bool((abs(plants.poles) < 1 - ON_CIRCLE).all())
        self._output_scale, self._input_scale = _scales(plants, settles=self.settles)
        A, _, C, _ = self._plant
        seen, (poles, left, right) = C * self._output_scale[:, None], linalg.eig(A, left=True)
        terms, rest = [], np.eye(len(A))
        for mode in model.modes:
            if (at := _pole_of(mode, poles, model.dt)) is None:
                continue
            coordinate = left[:, at].conj() / (left[:, at].conj() @ right[:, at])
            if mode.frequency >= plants.slowest:
                rest -= 2 * np.outer(right[:, at], coordinate).real
                if mode in modes or abs(poles[at]) >= 1:
                    power = 2 * np.linalg.norm(seen @ right[:, at]) ** 2
                    terms.append(power * np.outer(coordinate.conj(), coordinate).real)
        if not (self.settles and terms):
            terms.append((seen @ rest).T @ (seen @ rest))
        self._weights = np.array(terms)

    def feedback(self, effort: float, roll_off: Matrices) -> Matrices:
        """The system from the forecast state to the command, which leaves through the filter `roll_off`."""
        (A, B, _, _), (E, F, G, H) = self._plant, roll_off
        scale, own = self._input_scale, len(E)
        both, push, _, _ = in_series(roll_off, (A, B * scale, np.eye(len(A)), np.zeros(B.shape)))
        Q, R = np.pad(self._weights.sum(axis=0) / effort, (own, 0)), np.eye(len(H))
        P = solve_riccati(both, push, (Q + Q.T) / 2, R)
        gain = np.linalg.solve(R + push.T @ P @ push, push.T @ P @ both)
        on_filter, on_plant = gain[:, :own], gain[:, own:] @ np.eye(len(self._driven))[self._driven]
        return E - F @ on_filter, -F @ on_plant, scale[:, None] * (G - H @ on_filter), -scale[:, None] * H @ on_plant

    def recovered_gain(self) -> Array:
        """The Kalman gain if an unknown force acted at the inputs too (loop transfer recovery)."""
        model, used = self._plants.model, self._output_scale > 0
        scale = self._output_scale[used]
        C, K = model.C[used] * scale[:, None], model.K[:, used] / scale
        S = _LEAST_NOISE * np.eye(len(C))
        if model.S is not None:
            S += model.S[np.ix_(used, used)] * np.outer(scale, scale)
        force = np.vstack([model.B, model.D[used] * scale[:, None]]) * self._input_scale
        errors = np.vstack([K, np.eye(len(C))])
        noise = errors @ S @ errors.T + _RECOVERY * S.diagonal().mean() * force @ force.T
        (Q, cross), (_, R) = (np.hsplit(rows, [len(K)]) for rows in np.vsplit((noise + noise.T) / 2, [len(K)]))
        P = solve_riccati(model.A.T, C.T, Q, R, cross)
        gain = np.zeros(model.K.shape)
        gain[:, used] = np.linalg.solve(C @ P @ C.T + R, (model.A @ P @ C.T + cross).T).T * scale
        return gain

    def powers(self, controller: Matrices | None) -> Array:
        """Each chosen mode's power under an unknown white force at the inputs, with this controller or none."""
        (A, B, _, D), states = self._plants.plant, len(self._plant[0])
        if controller is not None:
            loop = closed_loop(self._plants.plant, controller)
            assert loop is not None  # the controller has no direct term
            A, B = loop[0], np.vstack([B, controller[1] @ D])
        if spectral_radius(A) >= 1:
            return np.full(len(self._weights), np.inf)
        return np.asarray(np.sum(self._weights * _covariance(A, B * self._input_scale)[:states, :states], axis=(1, 2)))


def with_observer(model: Model, K: Array, feedback: Matrices) -> Matrices:
    """The whole controller, as an `Observer` with the gain `K` and this feedback of its `forecast` make it.

    Its states are the estimate, the commands that are still on their way, and the feedback's own.
    """
    A, B, C, D = with_delay_states(model.A, model.B, model.C, model.D, model.delay)
    K = np.pad(K, ((0, len(A) - len(K)), (0, 0)))
    forecast = np.linalg.matrix_power(A, model.delay)[: len(model.A)]
    E, F, G, H = feedback
    command = np.hstack([H @ forecast, G])
    step = np.block([[A - K @ C, np.zeros((len(A), len(E)))], [F @ forecast, E]])
    step[: len(A)] += (B - K @ D) @ command
    return step, np.pad(K, ((0, len(E)), (0, 0))), command, np.zeros(D.T.shape)


def _covariance(A: Array, B: Array) -> Array:
    """Of the state under unit white noise, by doubling: unlike scipy's solvers, it does not mind the states' units."""
    covariance = B @ B.T
    for _ in range(int(-np.log2(ON_CIRCLE))):
        covariance, A = covariance + A @ covariance @ A.T, A @ A
    return covariance


def _pole_of(mode: Mode, poles: ComplexArray, dt: float) -> int | None:
    """None for a mode that no input drives."""
    rate = 2 * np.pi * dt * mode.frequency * (-mode.damping + 1j * np.sqrt(max(1 - mode.damping**2, 0)))
    distance = np.where(poles.imag > 0, abs(logarithm(poles) / rate - 1), np.inf)
    return int(distance.argmin()) if distance.min() < _SAME_POLE else None


def _scales(plants: Uncertainty, *, settles: bool) -> tuple[Array, Array]:
    """Factors on the outputs and on the inputs that balance the power of the paths between them (Sinkhorn)."""
    dt, top = plants.model.dt, plants.band[1]
    lowest = 0.0 if settles else np.clip(_FASTER * plants.slowest, top / 1000, top / 2)
    hertz = peak_grid(np.r_[lowest, plants.knots[plants.knots > lowest]], plants.poles, dt)
    widths = 2 * dt * np.gradient(hertz) * plants.is_measured(hertz)
    power = np.tensordot(widths, plants.response.size(hertz) ** 2, 1) * ~plants.unknown

    def inverse(total: Array) -> Array:
        return np.asarray(np.divide(1, total, out=np.zeros(total.shape), where=total > 0))

    on_inputs = inverse(power.sum(axis=0))
    for _ in range(_BALANCINGS):
        on_inputs = inverse(inverse(power @ on_inputs) @ power)
    return np.sqrt(inverse(power @ on_inputs)), np.sqrt(on_inputs)
