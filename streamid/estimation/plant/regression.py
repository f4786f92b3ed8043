"""Weighted least squares on pooled lines, by variable projection (Golub and Pereyra 1973).

For given poles and `B`, the outputs are linear in `C`, `D` and each stretch's transient. Those are projected out, so
that many outputs cost little more than one. A signal is a row of lines; seen as real numbers, it is a regressor.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from streamid.arrays import Array, ComplexArray, Mask
from streamid.estimation.plant.modal import Plant, mirrored
from streamid.estimation.plant.pool import Pool, Transient, Weighted
from streamid.estimation.spectra.lines import FIRMNESS, Lines, power
from streamid.kernels.lines import final_states, regressors

_RIDGE = 1e-12  # of each regressor's power
_LEAST_DECAY = 0.05  # time constants in the longest stretch, for a plant that must be stable
_FASTEST_GROWTH = 1.5  # per sample, that a loop can hold; a pole further out only mimics a lead
_TRIALS = 6


class _Start(NamedTuple):
    """The regressors of one stretch's transient."""

    columns: slice
    T: Array
    factor: Array

    def remove(self, signals: Array) -> Array:
        """Take the transient out of these signals, and return its coefficients."""
        coefficients = solve(self.factor, self.T @ signals[:, self.columns].T).T
        signals[:, self.columns] -= coefficients @ self.T
        return coefficients


class Curvature(NamedTuple):
    """The Gauss-Newton equations for the `free` real and imaginary parts of the poles and `B`."""

    matrix: Array
    gradient: Array
    diagonal: Array  # before the projection
    free: Mask  # 2 x (1 + inputs) x blocks
    through: Array  # what each of the parameters' signals has of each regressor


class Regression:
    """The best `C` and `D` for the poles and `B` of a plant."""

    def __init__(self, data: Weighted, plant: Plant) -> None:
        self.data, self.lines, self._resolvents = data, data.pool.lines, plant.resolvents(data.z)
        self.states = np.r_[np.ones(len(plant.poles), bool), plant.paired]
        spans = [slice(*span) for span in pairwise(data.pool.bounds.tolist())]
        drives, self._rested, self._starts = mirrored(plant.B) @ data.U[:-1], [], {}
        every = np.ones(len(plant.poles), bool)
        free = _driven(np.tile(data.U[-1], (2, len(every), 1)), self._resolvents, every)
        free = np.vstack([free[self.states], data.U[-1].view(float)])
        for number, (span, stretch) in enumerate(zip(spans, self.lines.stretches, strict=True)):
            step, columns = data.U[-1, span], slice(2 * span.start, 2 * span.stop)
            if stretch.moves is None:
                T = free[:, columns]
                self._starts[number] = _Start(columns, T, factored(T @ T.T))
            else:  # the transient is then no unknown: it is the state in which the stretch ends
                ends, impulse = final_states(plant.poles, stretch.moves), (data.z[span] - 1) * step
                drives[:, :, span] -= mirrored(np.sum(plant.B * ends[0], axis=1))[:, :, None] * impulse
                self._rested.append((span, ends, impulse))
        self._drives = drives
        direct = data.U[: (len(data.U) - 1) * self.lines.direct]
        signals = np.vstack(
            [_driven(drives, self._resolvents, every)[self.states], direct.view(float), data.Y.view(float)]
        )
        count = len(signals) - len(data.Y)
        sizes = np.einsum("ij,ij->i", signals[:count], signals[:count])
        self._begun = {number: start.remove(signals) for number, start in self._starts.items()}
        self.X = signals[:count]
        self.factor = factored(self.X @ self.X.T, sizes)
        self.theta = solve(self.factor, self.X @ signals[count:].T).T
        self.E = signals[count:] - self.theta @ self.X
        self.cost = 2 * float(np.vdot(self.E, self.E)) + self.lines.penalty(plant.poles)
        self.score = self.cost + self.lines.price * plant.order
        self._given = plant

    @cached_property
    def plant(self) -> Plant:
        """The fitted plant."""
        return self.with_outputs(self.theta)

    def with_outputs(self, theta: Array) -> Plant:
        """The plant that has these coefficients of the regressors."""
        theta, order = theta * self.data.scale[:, None], self._given.order
        D = theta[:, order:] if self.lines.direct else np.zeros(self._given.D.shape)
        return replace(self._given, C=self._shapes(theta[:, :order]), D=D)

    def cost_of(self, plant: Plant) -> float:
        """The cost with the `C` and `D` of a plant that has the same poles and `B`."""
        return self.cost + 2 * float(np.sum(((self._coefficients(plant) - self.theta) @ self.X) ** 2))

    def transients_under(self, plant: Plant) -> list[Transient]:
        """For each stretch that does not start from rest, with the `C` and `D` of such a plant."""
        found: list[Transient] = [None] * len(self.lines.stretches)
        for number, begun in self._begun.items():
            own = (begun[len(self.X) :] - self._coefficients(plant) @ begun[: len(self.X)]) * self.data.scale[:, None]
            found[number] = np.column_stack([self._shapes(own[:, :-1]), own[:, -1]])
        return found

    @cached_property
    def transients(self) -> list[Transient]:
        """Of the fitted plant."""
        return self.transients_under(self.plant)

    def pooled(self) -> Pool:
        """The residual of the fitted plant."""
        leverage = _leverage(self.factor, self.X) * (1 + self._given.B.shape[1] / len(self.E))  # poles and B count too
        for start in self._starts.values():
            leverage[start.columns] += _leverage(start.factor, start.T)
        pool = self.data.pool
        spent = np.bincount(pool.band, (leverage[::2] + leverage[1::2])[: len(pool.band)] / 2, len(pool.count))
        return Pool(self.lines, self.plant, self.transients, (pool.angles, np.asarray(spent, float)))

    def losses(self) -> Array:
        """What each block's states take off the cost, each of them, if nothing else moved: a Wald statistic."""
        covariance, paired = solve(self.factor, np.eye(len(self.X))), self._given.paired
        first = np.arange(len(paired))
        second = np.where(paired, len(paired) + np.cumsum(paired) - 1, first)
        a, b, c = covariance[first, first], covariance[first, second] * paired, covariance[second, second]
        x, y = self.theta[:, first], self.theta[:, second]
        losses = np.sum(c * x**2 - 2 * b * x * y + a * y**2, axis=0) / np.maximum(a * c - b**2, 1e-300)
        return np.where(self._given.driven, losses, np.inf)

    def curvature(self) -> Curvature:
        """Kaufman's (1975) approximation, which leaves out how the projection itself changes."""
        data, plant, C = self.data, self.plant, self.plant.C / self.data.scale[:, None]
        drives = np.empty((2, len(data.U), *self._drives.shape[1:]), complex)
        drives[:, 0], drives[:, 1:] = self._drives * self._resolvents, data.U[:-1, None]
        for span, ends, impulse in self._rested:
            drives[..., span] -= (
                mirrored(np.vstack([np.sum(plant.B * ends[1], axis=1), ends[0].T]))[..., None] * impulse
            )
        for number, start in self._starts.items():
            span, transient = slice(start.columns.start // 2, start.columns.stop // 2), self.transients[number]
            assert transient is not None
            along = np.sum(C.conj() * transient[:, :-1] / data.scale[:, None], axis=0) / (power(C).sum(axis=0) + 1e-200)
            drives[:, 0, :, span] += mirrored(along)[:, :, None] * self._resolvents[:, :, span] * data.U[-1, span]
        # A block's scale is `C`'s to set, so its largest entry of `B` stays.
        moving = (np.arange(len(data.U))[:, None] != 1 + abs(plant.B).argmax(axis=1)) & plant.driven
        F = _driven(drives, self._resolvents, moving)
        shapes, free = C[:, np.nonzero(moving)[1]], np.array([moving, moving & plant.paired])
        sizes = np.einsum("ij,ij->i", F, F).reshape(2, -1).sum(axis=0) * power(shapes).sum(axis=0) / 2
        for start in self._starts.values():
            start.remove(F)
        through = solve(self.factor, self.X @ F.T).T
        F -= through @ self.X
        one, other = np.split(F @ self.E.T, 2)
        pull, kept = np.sum(shapes.T * (one - 1j * other), axis=1), free[:, moving].ravel()
        matrix = _along_shapes(F @ F.T, shapes)[np.ix_(kept, kept)]
        return Curvature(matrix, np.r_[pull.real, -pull.imag][kept], np.tile(sizes, 2)[kept], free, through)

    def _coefficients(self, plant: Plant) -> Array:
        theta = np.hstack([np.hstack([plant.C.real, plant.C.imag])[:, self.states], plant.D])
        return np.asarray(theta[:, : len(self.X)] / self.data.scale[:, None])

    def _shapes(self, theta: Array) -> ComplexArray:
        parts = np.zeros((len(theta), len(self.states)))
        parts[:, self.states] = theta
        return np.asarray(parts[:, : len(self.states) // 2] + 1j * parts[:, len(self.states) // 2 :])


def polished(fit: Regression, steps: int, *, settled: float | None = None) -> Regression:
    """After so many Levenberg-Marquardt steps on the poles and `B`, or once a step gains less than `settled`."""
    damping = 1e-6
    for _ in range(steps):
        found, plant = _with_prior(fit.curvature(), fit), fit.plant
        least = max(0.1 * fit.lines.price, 0.01 * fit.cost) if settled is None else settled
        for _ in range(_TRIALS):
            step = solve(factored(found.matrix, found.diagonal, damping), found.gradient)
            trial = Regression(fit.data, _moved(plant, found.free, step, fit.lines))
            if trial.cost < fit.cost or not 2 * step @ found.gradient > least:
                break
            damping *= 20
        gained, damping = fit.cost - trial.cost, max(damping / 20, 1e-11)
        fit = trial if gained > 0 else fit
        if not gained > least:
            break
    return fit


def _moved(plant: Plant, free: Mask, step: Array, lines: Lines) -> Plant:
    """With this step in the `free` parts of its poles and `B`."""
    parts = np.zeros(free.shape)
    parts[free] = step
    change = parts[0] + 1j * parts[1]
    return replace(plant, poles=admissible(plant.poles + change[0], lines), B=plant.B + change[1:].T)


def _with_prior(found: Curvature, fit: Regression) -> Curvature:
    """With the lines' `penalty`, whose root is linear in the log of each pole's decay."""
    poles, roots = fit.plant.poles, fit.lines.slowness(fit.plant.poles)
    for belief, block in np.argwhere(roots * fit.plant.driven):
        slope, pole = np.zeros(found.free.shape), poles[block]
        outwards = -FIRMNESS[belief] * pole / (abs(pole) ** 2 * np.log(abs(pole)))
        slope[:, 0, block] = outwards.real, outwards.imag
        row = slope[found.free]
        matrix, gradient = found.matrix + np.outer(row, row), found.gradient - roots[belief, block] * row
        found = found._replace(matrix=matrix, gradient=gradient, diagonal=found.diagonal + row**2)
    return found


def admissible(poles: ComplexArray, lines: Lines) -> ComplexArray:
    """The poles, reflected into the unit circle unless feedback may hold them outside."""
    size = abs(poles) + 1e-300
    if not lines.stable:
        return np.where(size > _FASTEST_GROWTH, poles / size**2, poles)
    largest = 1 - _LEAST_DECAY * lines.spacing / (2 * np.pi)
    return np.asarray(poles / size * np.minimum(np.minimum(size, 1 / size), largest))


def _driven(drives: ComplexArray, resolvents: ComplexArray, rows: Mask) -> Array:
    """The regressors for the real parts of `C`, then for its imaginary parts, for these rows of the drives."""
    lines = drives.shape[-1]
    return regressors(drives.reshape(2, -1, lines), resolvents, np.flatnonzero(rows)).reshape(-1, lines).view(float)


def factored(gram: Array, sizes: Array | None = None, ridge: float = _RIDGE) -> Array:
    """The Cholesky factor of `gram`, with this share of `sizes` added to its diagonal, or more if that is needed."""
    sizes = gram.diagonal() if sizes is None else sizes
    while ridge < 1e9:
        factor, failed = linalg.lapack.dpotrf(gram + np.diag(ridge * sizes + 1e-100), overwrite_a=True)
        if not failed:
            return np.asarray(factor)
        ridge *= 100
    raise np.linalg.LinAlgError("the regressors are not finite")


def solve(factor: Array, right: Array) -> Array:
    """With a factor from `factored`."""
    return np.asarray(linalg.lapack.dpotrs(factor, right)[0])


def _leverage(factor: Array, regressors: Array) -> Array:
    return np.asarray(np.sum((linalg.lapack.dtrtri(factor)[0].T @ regressors) ** 2, axis=0))


def _along_shapes(gram: Array, shapes: ComplexArray) -> Array:
    """The normal matrix of complex parameters, each of which moves the outputs by its signal times its shape."""
    (a, b), (c, d) = gram.reshape(2, len(gram) // 2, 2, -1).swapaxes(1, 2)
    P, Q = (a - d - 1j * (b + c)) * (shapes.T @ shapes), (a + d + 1j * (c - b)) * (shapes.conj().T @ shapes)
    P, Q = (Q + P) / 2, (Q - P) / 2
    return np.vstack([np.hstack([P.real, -P.imag]), np.hstack([Q.imag, Q.real])])
