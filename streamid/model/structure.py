"""A finite-element model, checked and put in modal coordinates."""

from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from streamid.arrays import Array, real_array
from streamid.errors import ConfigError, DataError
from streamid.model.forms import Matrices

_MOST_DENSE = 500  # degrees of freedom
_ROUNDING = 1e-6  # of an entry, as exported in single precision


class Structure:
    """A nominal model ``M q'' + damping q' + K q = actuators u``, and its sensors.

    Parameters
    ----------
    mass, damping, stiffness : array_like or sparse matrix
        Square and symmetric. Mass and stiffness are positive definite, and damping is positive semi-definite.
    actuators : array_like or sparse matrix
        Degrees of freedom x inputs.
    displacement, velocity, acceleration : array_like or sparse matrix, optional
        Sensors x degrees of freedom; at least one. The outputs are their rows, in this order.
    modes : int, optional
        Keep only this many of the lowest modes. Needed beyond 500 degrees of freedom.

    Attributes
    ----------
    frequencies : ndarray
        Hz of the undamped modes, lowest first.
    shapes : ndarray
        Degrees of freedom x modes, of unit modal mass: ``q = shapes @ r`` for modal displacements `r`.

    Examples
    --------
    >>> Structure([[1.0]], [[0.1]], [[400.0]], actuators=[[1.0]], displacement=[[1.0]])
    <Structure: 1 degrees of freedom, 1 inputs, 1 outputs, modes at 3.183 Hz>
    """

    def __init__(
        self,
        mass: Any,
        damping: Any,
        stiffness: Any,
        *,
        actuators: Any,
        displacement: Any = None,
        velocity: Any = None,
        acceleration: Any = None,
        modes: int | None = None,
    ) -> None:
        M = _matrix(mass, "mass")
        size = M.shape[0]
        M = _symmetric(M, "mass", size)
        C = _symmetric(_matrix(damping, "damping"), "damping", size, semi=True)
        K = _symmetric(_matrix(stiffness, "stiffness"), "stiffness", size)
        forces = _matrix(actuators, "actuators")
        forces = forces.T if np.ndim(actuators) == 1 else forces
        if forces.shape[0] != size:
            raise _misshapen(forces, "actuators", f"{size} x inputs")
        given = {"displacement": displacement, "velocity": velocity, "acceleration": acceleration}
        sensors = [_sensors(rows, name, size) for name, rows in given.items()]
        if not sum(rows.shape[0] for rows in sensors):
            raise DataError("the structure has no sensors; give displacement, velocity or acceleration")

        squares, self.shapes = _lowest_modes(M, K, modes)
        self.frequencies: Array = np.sqrt(squares) / (2 * np.pi)
        self._damping: Array = self.shapes.T @ (C @ self.shapes)
        self._forces: Array = (forces.T @ self.shapes).T
        self._sensors: list[Array] = [rows @ self.shapes for rows in sensors]

    @classmethod
    def load(cls, path: str | PathLike[str], *, modes: int | None = None) -> "Structure":
        """The structure in a MAT or NPZ file, or in a folder of Matrix Market files (docs/structures.md)."""
        from streamid.formats.structure_files import read_structure

        matrices = read_structure(path)
        try:
            return cls(**matrices, modes=modes)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        outputs, inputs = self.state_space()[3].shape
        sizes = f"{len(self.shapes)} degrees of freedom, {inputs} inputs, {outputs} outputs"
        return f"<Structure: {sizes}, modes at {', '.join(f'{hertz:.4g}' for hertz in self.frequencies)} Hz>"

    def state_space(self) -> Matrices:
        """Continuous `A`, `B`, `C` and `D`. The states are the modal displacements, then the modal velocities."""
        count = len(self.frequencies)
        restoring = -np.hstack([np.diag((2 * np.pi * self.frequencies) ** 2), self._damping])
        displacement, velocity, acceleration = self._sensors
        A = np.vstack([np.eye(count, 2 * count, count), restoring])
        C = np.vstack([linalg.block_diag(displacement, velocity), acceleration @ restoring])
        return A, np.vstack([0 * self._forces, self._forces]), C, force_feedthrough(self) @ self._forces


def force_feedthrough(structure: Structure) -> Array:
    """What the outputs read at once of a force on each mode: only accelerometers read any."""
    displacement, velocity, acceleration = structure._sensors
    return np.vstack([0 * displacement, 0 * velocity, acceleration])


def _matrix(values: Any, name: str) -> Any:
    if sparse.issparse(values):
        matrix = sparse.csc_array(values)
        matrix.data = real_array(matrix.data, name)
    else:
        dense = np.atleast_2d(real_array(values, name))
        if dense.ndim > 2 or not dense.size:
            raise _misshapen(dense, name, "a matrix")
        matrix = sparse.csc_array(dense)
    if not np.isfinite(matrix.data).all():
        raise DataError(f"{name} holds NaN or infinity; give finite numbers")
    return matrix


def _misshapen(matrix: Any, name: str, wanted: str) -> DataError:
    return DataError(f"{name} is {' x '.join(map(str, matrix.shape))}; give {wanted}")


def _sensors(values: Any, name: str, size: int) -> Any:
    if values is None or getattr(values, "shape", ())[:1] == (0,):
        return sparse.csc_array((0, size))
    rows = _matrix(values, name)
    if rows.shape[1] != size:
        raise _misshapen(rows, name, f"sensors x {size}")
    return rows


def _symmetric(matrix: Any, name: str, size: int, *, semi: bool = False) -> Any:
    if matrix.shape != (size, size):
        raise _misshapen(matrix, name, f"{size} x {size}, a row and a column for each degree of freedom")
    # On a unit diagonal the checks do not depend on the units of translations and rotations.
    diagonal = abs(matrix.diagonal())
    scale = sparse.diags_array(1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)))
    unit = scale @ matrix @ scale
    if abs(unit - unit.T).max() > _ROUNDING:
        raise DataError(f"{name} is not symmetric; give the whole matrix, with both of its triangles")
    if not _definite((unit + unit.T) / 2 + semi * _ROUNDING * sparse.eye_array(size)):
        remedy = {
            "mass": "give every degree of freedom some mass, or condense out those without",
            "damping": "check its signs",
            "stiffness": "check its signs, and apply the supports, or soft springs for a free structure",
        }
        raise DataError(f"{name} is not positive {'semi-' * semi}definite; {remedy[name]}")
    return sparse.csc_array((matrix + matrix.T) / 2)


def _definite(matrix: Any) -> bool:
    """By the pivots of a factorisation without row exchanges, which have the signs of the eigenvalues."""
    try:
        factors = sparse_linalg.splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # singular
        return False
    return bool((factors.perm_r == factors.perm_c).all() and factors.U.diagonal().min() > 1e-13)


def _lowest_modes(M: Any, K: Any, modes: int | None) -> tuple[Array, Array]:
    size = M.shape[0]
    if modes is None and size > _MOST_DENSE:
        raise ConfigError(f"the structure has {size} degrees of freedom; give modes, the number of lowest to keep")
    if modes is not None and (isinstance(modes, bool) or not isinstance(modes, Integral) or not 1 <= modes <= size):
        raise ConfigError(f"modes is {modes!r}; give a whole number from 1 to {size}")
    count = int(modes or size)
    if size <= _MOST_DENSE or 2 * count >= size:
        squares, shapes = linalg.eigh(K.toarray(), M.toarray(), subset_by_index=(0, count - 1))
    else:
        squares, shapes = sparse_linalg.eigsh(K, count, M, sigma=0, v0=np.random.default_rng(0).standard_normal(size))
    if squares.min() <= 0:
        raise DataError("stiffness is not positive definite to within rounding; apply the supports, or soft springs")
    lowest = np.argsort(squares)
    signs = np.sign(shapes[abs(shapes).argmax(axis=0), np.arange(count)])
    return squares[lowest], (shapes * signs)[:, lowest]
