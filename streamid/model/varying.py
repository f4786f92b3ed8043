"""A state-space model with its own matrices at each step."""

from dataclasses import dataclass, field, fields, replace
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from streamid.arrays import Array, ComplexArray, Indices, channel_names, real_array, sample_period
from streamid.errors import ConfigError, DataError
from streamid.model.common_frame import frame_changes


@dataclass(frozen=True, eq=False, repr=False)
class VaryingModel:
    """A time-varying plant and its observer, as `identify_varying` returns them.

    ::

        e[k]   = y[k] - C[k] x[k] - D[k] u[k]
        x[k+1] = A[k] x[k] + B[k] u[k] + K[k] e[k]

    Attributes
    ----------
    A, B, C, D, K : ndarray
        Steps x rows x columns, read-only. Each step has its own basis, until `in_common_frame`. The last step's
        `A`, `B` and `K` act on no recorded output, and are zero.
    dt : float
        Seconds per sample.
    inputs, outputs : tuple of str
        Channel names.
    singular_values : ndarray
        Those of each step's Hankel matrix, steps x values. A gap shows the order.
    warnings : tuple of str
        Reasons to doubt the model.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    singular_values: Array = field(default_factory=lambda: np.empty((0, 0)))
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        arrays = {name: real_array(getattr(self, name), name) for name in (*"ABCDK", "singular_values")}
        if any(arrays[name].ndim != 3 or not arrays[name].size for name in "ABCDK"):
            raise DataError("A, B, C, D and K must each be steps x rows x columns")
        (steps, n, _), (_, p, m) = arrays["A"].shape, arrays["D"].shape
        for name, shape in {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m), "K": (n, p)}.items():
            if arrays[name].shape != (steps, *shape):
                raise DataError(f"{name} has shape {arrays[name].shape}; the other matrices call for {steps, *shape}")
            if not np.isfinite(arrays[name]).all():
                raise DataError(f"{name} holds NaN or infinity; give finite numbers")
        for array in arrays.values():
            array.flags.writeable = False
        vars(self).update(
            arrays,
            dt=sample_period(self.dt),
            inputs=channel_names(self.inputs, "inputs", m),
            outputs=channel_names(self.outputs, "outputs", p),
            warnings=tuple(self.warnings),
        )

    def __repr__(self) -> str:
        return f"<VaryingModel: {self.steps} steps of {self.dt:g} s, {self.order} states>"

    @property
    def steps(self) -> int:
        """The samples that the model covers."""
        return len(self.A)

    @property
    def order(self) -> int:
        """The size of the state vector."""
        return int(self.A.shape[1])

    @property
    def orders(self) -> Indices:
        """The states in use at each step: fewer at the start from rest, and where few outputs are left to see them."""
        return np.array(np.sum(self.C.any(axis=1) | self.A.any(axis=1), axis=1), dtype=np.int64)

    def simulate(self, u: ArrayLike) -> Array:
        """The outputs from rest at step 0, for samples x inputs or runs x samples x inputs. NaN counts as no input."""
        forces = self._samples(u, "u", len(self.inputs))
        return self._respond(forces, np.full((*forces.shape[:-1], len(self.outputs)), np.nan))

    def predict(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Each row of `y` as predicted from the rows before it and from `u`, for one run or several.

        A row with a missing reading (NaN) does not correct the state.
        """
        return self._respond(*self._pair(u, y))

    def relative_error(self, u: ArrayLike, y: ArrayLike) -> Array:
        """For each output, the RMS of ``y - simulate(u)`` over that of `y`, for one run or several."""
        forces, readings = self._pair(u, y)
        missed, total = (
            np.nansum(part.reshape(-1, len(self.outputs)) ** 2, axis=0)
            for part in (readings - self.simulate(forces), readings)
        )
        return np.array(np.sqrt(missed / total))

    def markov(self, step: int, pulse: int) -> Array:
        """The response at `step` to a unit pulse of each input at step `pulse`: outputs x inputs."""
        if not all(isinstance(each, int | np.integer) and 0 <= each < self.steps for each in (step, pulse)):
            raise ConfigError(f"the steps are {step!r} and {pulse!r}; give whole numbers from 0 to {self.steps - 1}")
        u = np.zeros((len(self.inputs), max(step, pulse) + 1, len(self.inputs)))
        u[:, pulse] = np.eye(len(self.inputs))
        return self.simulate(u)[:, step].T

    def in_common_frame(self, reference: int | None = None, *, blocks: int | None = None) -> "VaryingModel":
        """The same plant, with the states of every step in one basis, so that its matrices compare along time.

        A step that does not show all the states keeps its own basis.

        Parameters
        ----------
        reference : int, optional
            The step whose basis is taken. The default is the first that shows all the states.
        blocks : int, optional
            The samples of output by which states are matched. The default is the fewest that show them all.
        """
        changes, _ = frame_changes(self.A, self.C, reference, blocks)
        back, onward = np.linalg.inv(changes), np.roll(changes, -1, axis=0)
        onward[-1] = np.eye(self.order)
        return replace(self, A=onward @ self.A @ back, B=onward @ self.B, C=self.C @ back, K=onward @ self.K)

    def eigenvalues(self, reference: int | None = None, *, blocks: int | None = None) -> ComplexArray:
        """Those of each `A` of `in_common_frame`, steps x order, by angle; NaN where a step is not in that frame."""
        _, whole = frame_changes(self.A, self.C, reference, blocks)
        values = np.linalg.eigvals(self.in_common_frame(reference, blocks=blocks).A).astype(complex)
        values = np.take_along_axis(values, np.lexsort((values.real, values.imag, abs(np.angle(values)))), axis=1)
        values[~(whole & np.append(whole[1:], False))] = np.nan
        return values

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as ``.json``, ``.npz`` or ``.mat``, by the end of the name."""
        from streamid.formats.model_files import disk, varying

        plain = {each.name: getattr(self, each.name) for each in fields(self)}
        disk.write_whole(path, varying.encode(plain, varying.format_of(path)))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "VaryingModel":
        """The model in a file that `save` wrote."""
        from streamid.formats.model_files import disk, varying

        return cls(**varying.decode(disk.read_whole(path), str(path)))

    def _samples(self, values: ArrayLike, name: str, channels: int) -> Array:
        samples = real_array(values, name)
        if samples.ndim == 1:
            samples = samples[:, None]
        if samples.ndim not in (2, 3) or samples.shape[-1] != channels:
            raise DataError(f"{name} has shape {samples.shape}; give samples x {channels} channels, or runs of them")
        if samples.shape[-2] > self.steps:
            raise DataError(f"{name} has {samples.shape[-2]} samples; the model ends after {self.steps}, so cut it")
        samples[np.isinf(samples)] = np.nan
        return samples

    def _pair(self, u: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        forces, readings = self._samples(u, "u", len(self.inputs)), self._samples(y, "y", len(self.outputs))
        if forces.shape[:-1] != readings.shape[:-1]:
            raise DataError(f"u has shape {forces.shape} and y has {readings.shape}; give the same samples of each")
        return forces, readings

    def _respond(self, u: Array, y: Array) -> Array:
        u, estimate, x = np.nan_to_num(u), np.empty(y.shape), np.zeros((*y.shape[:-2], self.order))
        for k in range(u.shape[-2]):
            estimate[..., k, :] = x @ self.C[k].T + u[..., k, :] @ self.D[k].T
            error = y[..., k, :] - estimate[..., k, :]
            error = np.where(np.isnan(error).any(axis=-1, keepdims=True), 0, error)
            x = x @ self.A[k].T + u[..., k, :] @ self.B[k].T + error @ self.K[k].T
        return estimate
