"""Turns a plant's description into matrices, checking that its parts fit together."""

import math

import numpy as np
from scipy import linalg

from streamid.arrays import Array, real_array
from streamid.errors import ConfigError
from streamid.simulators.controller import Controller, Matrices, Scan, pid
from streamid.simulators.description import Description, MatricesTable, ModeTable, NoiseTable
from streamid.simulators.excitation import Excitation
from streamid.simulators.plant import Plant, spectral_radius, zero_order_hold

STABILITY_MARGIN = 1e-12  # rounding can put an undamped pole just inside the unit circle


def assemble(description: Description, default_name: str) -> Plant:
    """The plant that `description` describes."""
    with np.errstate(all="ignore"):
        A, B, C, D = _dynamics(description)
        _require_finite(A, B, C, D)
        controller = _controller(description, (A, B, C, D))
        running = (A, B, C, D) if controller is None else controller.closed_round(A, B, C)
        Q, R = _covariances(description.noise, B, running, description.excitation.level)
        _require_finite(Q, R)
    inputs = _names("inputs", description.inputs, "u", B.shape[1])
    outputs = _names("outputs", description.outputs, "y", len(C))
    channels = inputs + outputs
    if repeated := [name for name in channels if channels.count(name) > 1]:
        raise ConfigError(f"two channels are named {repeated[0]!r}; give each its own name")
    if unknown := [name for name in description.units if name not in channels]:
        raise ConfigError(f"units names {unknown[0]!r}, which is no channel; choose from {', '.join(channels)}")
    return Plant(
        description.name or default_name,
        description.dt,
        *(A, B, C, D, Q, R),
        inputs=inputs,
        outputs=outputs,
        units=description.units,
        excitation=Excitation(**description.excitation.model_dump()),
        limit=description.limit or math.inf,
        controller=controller,
    )


def _controller(description: Description, matrices: Matrices) -> Controller | None:
    law, scan, (A, B, C, D) = description.controller, description.scan, matrices
    if law is None:
        if scan is not None:
            raise ConfigError("a scan needs a controller to follow it; add a [controller] table")
        return None
    if D.any():
        raise ConfigError(
            "the controller answers within a sample, so the plant must not; make D zero, or measure displacement"
        )
    gains = law.proportional, law.integral, law.derivative
    path = None if scan is None else Scan(scan.travel, scan.period, scan.mass)
    controller = Controller(*pid(gains, law.roll_off, description.dt, B.shape[1], len(C)), path)
    loop = controller.closed_round(A, B, C)[0]
    _require_finite(loop)
    if spectral_radius(loop) > 1 - STABILITY_MARGIN:
        raise ConfigError("the loop is not stable; check the signs and sizes of the gains in [controller]")
    return controller


def _dynamics(description: Description) -> Matrices:
    if (description.matrices is None) == (not description.modes):
        raise ConfigError("describe the plant either by a [matrices] table or by [[modes]] tables, one of the two")
    if description.matrices is None:
        return _from_modes(description.modes, description.measure or "acceleration", description.dt)
    if description.measure is not None:
        raise ConfigError("measure applies to [[modes]] only; remove it, since C and D say what is measured")
    return _from_matrices(description.matrices, description.dt)


def _from_matrices(table: MatricesTable, dt: float) -> Matrices:
    A, B, C = (real_array(getattr(table, letter), f"matrices.{letter}") for letter in "ABC")
    for letter, matrix in zip("ABC", (A, B, C), strict=True):
        if not matrix.size:
            raise ConfigError(f"matrices.{letter} is empty; give it as a list of rows")
    states, inputs, outputs = len(A), B.shape[1], len(C)
    D = np.zeros((outputs, inputs)) if table.D is None else real_array(table.D, "matrices.D")
    for letter, matrix, shape, meaning in (
        ("A", A, (states, states), "states x states"),
        ("B", B, (states, inputs), "states x inputs"),
        ("C", C, (outputs, states), "outputs x states"),
        ("D", D, (outputs, inputs), "outputs x inputs"),
    ):
        if matrix.shape != shape:
            raise ConfigError(f"matrices.{letter} has shape {matrix.shape}; it must be {shape}, {meaning}")
    if table.time == "continuous":
        A, B = zero_order_hold(A, B, dt)
    return A, B, C, D


def _from_modes(modes: list[ModeTable], measure: str, dt: float) -> Matrices:
    """Each mode has unit mass, and the states (omega q, dq/dt), which are alike in size; a free one has q."""
    for number, mode in enumerate(modes, 1):
        if mode.frequency >= 0.5 / dt:
            raise ConfigError(
                f"modes[{number}].frequency is {mode.frequency:g} Hz; "
                f"keep it below half the sample rate, {0.5 / dt:g} Hz, or lower dt"
            )
        for key in ("actuators", "sensors"):
            given, expected = len(getattr(mode, key)), len(getattr(modes[0], key))
            if given != expected:
                raise ConfigError(f"modes[{number}].{key} has {given} numbers; give {expected}, as the first mode does")
    omega = math.tau * np.array([mode.frequency for mode in modes])
    stretch = np.where(omega > 0, omega, 1.0)
    shapes = np.array([mode.sensors for mode in modes]).T
    A = np.zeros((2 * len(modes), 2 * len(modes)))
    for index, mode in enumerate(modes):
        block = slice(2 * index, 2 * index + 2)
        A[block, block] = [[0, stretch[index]], [-omega[index], omega[index] * (-2 * mode.damping)]]
    B = np.zeros((len(A), len(modes[0].actuators)))
    B[1::2] = [mode.actuators for mode in modes]
    C, D = np.zeros((len(shapes), len(A))), np.zeros((len(shapes), B.shape[1]))
    if measure == "displacement":
        C[:, 0::2] = shapes / stretch
    elif measure == "velocity":
        C[:, 1::2] = shapes
    else:
        C, D = shapes @ A[1::2], shapes @ B[1::2]
    return *zero_order_hold(A, B, dt), C, D


def _covariances(noise: NoiseTable, B: Array, running: Matrices, level: float) -> tuple[Array, Array]:
    """Q and R. Relative noise refers to white excitation at `level`, and stays put when the excitation changes.

    `running` is the plant, or its loop if it has a controller.
    """
    A, driven, C, D = running
    forcing = (level * B) @ (level * B).T
    _require_finite(forcing)
    Q = np.square(noise.force) * forcing + _diagonal("state_variances", noise.state_variances, len(B))
    R = _diagonal("sensor_variances", noise.sensor_variances, len(C))
    if noise.sensor:
        if spectral_radius(A) > 1 - STABILITY_MARGIN:
            raise ConfigError(
                "the plant is undamped or unstable, so it has no steady response for noise.sensor to be a share of; "
                "check the dynamics, or give a [noise] table with sensor_variances instead"
            )
        states = linalg.solve_discrete_lyapunov(A, (level * driven) @ (level * driven).T)
        response = C @ states @ C.T + (level * D) @ (level * D).T
        R += np.square(noise.sensor) * np.diag(np.diag(response))
    return Q, R


def _diagonal(key: str, variances: list[float] | None, size: int) -> Array:
    if variances is None:
        return np.zeros((size, size))
    if len(variances) != size:
        raise ConfigError(f"noise.{key} has {len(variances)} numbers; give {size}")
    return np.diag(variances)


def _names(key: str, given: list[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{number}" for number in range(1, count + 1))
    if len(given) != count:
        raise ConfigError(f"{key} has {len(given)} names, but the plant has {count} {key}; give one name for each")
    return tuple(given)


def _require_finite(*matrices: Array) -> None:
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        raise ConfigError("the plant's numbers overflow; check their units, and dt")
