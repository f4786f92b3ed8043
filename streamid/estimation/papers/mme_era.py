"""From MME's estimates to a realisation (Crassidis and Mook, eq. 22-24)."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, optimize

from streamid.arrays import Array, ComplexArray
from streamid.errors import ConfigError, DataError
from streamid.estimation.papers.era import Realisation, block_hankel
from streamid.estimation.papers.mme import MmeEstimate, estimate
from streamid.estimation.papers.mme_smoother import Smoother
from streamid.estimation.papers.options import supported_horizon, whole
from streamid.estimation.papers.residual_gain import kalman_gain
from streamid.estimation.papers.sensor_noise import noise_covariance
from streamid.estimation.stored.finish import finish
from streamid.estimation.stored.records import Progress, Records
from streamid.estimation.system import System
from streamid.model import Model
from streamid.model.forms import Matrices, undo_hold
from streamid.model.modal import frequency_and_damping
from streamid.model.structure import Structure

_ROWS_AT_ONCE = 2048


def impulse_responses(parts: Sequence[tuple[Array, Array]], states: int, lags: int) -> Array:
    """Lags x channels x inputs, from lag 0, by least squares on each (u, z); z's last channels are the `states`.

    The paper divides Fourier transforms, which leaks when a mode rings for much of the record. Here the state at the
    start of each window stands for all earlier input, so the response need not have died away.
    """
    inputs, channels = parts[0][0].shape[1], parts[0][1].shape[1]
    size = lags * inputs + states + 1
    gram, cross = np.zeros((size, size)), np.zeros((size, channels))
    for u, z in parts:
        for first in range(0, len(u) - lags + 1, _ROWS_AT_ONCE):
            past = sliding_window_view(u[first : first + _ROWS_AT_ONCE + lags - 1], lags, axis=0)[:, :, ::-1]
            count = len(past)
            rows = np.hstack([past.reshape(count, -1), z[first : first + count, -states:], np.ones((count, 1))])
            gram += rows.T @ rows
            cross += rows.T @ z[first + lags - 1 :][:count]
    gram += 1e-10 * gram.diagonal().mean() * np.eye(size)  # a band-limited input leaves directions empty
    solution: Array = linalg.cho_solve(linalg.cho_factor(gram), cross)
    return solution[: lags * inputs].reshape(inputs, lags, channels).transpose(1, 2, 0)


def amplitude_coherence(
    markov: Array, rows: int, columns: int, poles: ComplexArray, shapes: ComplexArray, drives: ComplexArray
) -> Array:
    """Juang and Pappa's (1985) cosine between each pole's history in the Hankel matrix and its ideal decay.

    `shapes` is channels x poles and `drives` is poles x inputs.
    """
    seen = np.vstack([shapes * poles**k for k in range(rows)])
    found = np.linalg.pinv(seen) @ block_hankel(markov, rows, columns)
    ideal = np.hstack([drives * poles[:, None] ** k for k in range(columns)])
    sizes = np.linalg.norm(found, axis=1) * np.linalg.norm(ideal, axis=1)
    coherence: Array = np.minimum(abs(np.sum(found.conj() * ideal, axis=1)) / (sizes + 1e-300), 1.0)
    return coherence


_PERIODS = 8  # of the lowest mode, in an impulse response
_FEWEST_LAGS, _MOST_COEFFICIENTS = 100, 1000
_LEAST_SHARE, _LEAST_COHERENCE = 0.5, 0.9


def identify_mme_era(
    records: Records,
    *,
    order: int | None,
    horizon: int | None,
    delay: int | None,
    progress: Progress,
    structure: Structure | str | PathLike[str] | None = None,
    modes: int | None = None,
    noise: Any = None,
    repeats: int = 0,
) -> Model:
    """MME, then ERA on `horizon` lags of impulse response; each of `repeats` starts from the model before it."""
    records, repeats = records.delayed(delay or 0), whole(repeats, "repeats", 0)
    structure = _checked(structure, modes, records)
    plant, inputs, outputs = structure.state_space(), len(records.inputs), len(records.outputs)
    states, samples, scale = len(plant[0]), records.samples, records.scaling.scale
    R = noise_covariance(noise, records.tables, inputs)
    wanted = int(
        min(max(_PERIODS / (structure.frequencies[0] * records.dt), _FEWEST_LAGS), _MOST_COEFFICIENTS / inputs)
    )
    horizon = supported_horizon(samples, inputs + 1, horizon or wanted, insist=horizon is not None)
    rows = max((horizon - 1) // 4, 1)
    columns = horizon - 1 - rows
    if columns * inputs < (order or states):
        raise ConfigError(f"horizon {horizon} is too short for {order or states} states; lengthen it or the record")
    # Less their means, the channels obey the structure's equations whatever their offsets.
    centred = [(part - samples.mean) * scale for part in samples.parts() if len(part) >= horizon]
    parts = [(part[:, :inputs], part[:, inputs:]) for part in centred]

    passes = []
    for done in range(repeats + 1):
        progress("minimum model error", done / (repeats + 1.2))
        found, smoother = estimate(structure, plant, parts, records.dt, R)
        passes.append(smoother)
        progress("realisation", (done + 0.6) / (repeats + 1.2))
        markov, sizes = _stacked_responses(found, parts, scale[:inputs], horizon)
        realisation = Realisation.by_era(markov[1:], rows, columns)
        if (order or 0) > len(realisation.A):
            raise ConfigError(f"order is {order}, but the Hankel matrix has rank {len(realisation.A)}; lower it")
        A, G, stacked = realisation.matrices(order or states)
        C, to_modal = np.vsplit(stacked * sizes[:, None], [outputs])
        matrices = A, G / scale[:inputs], C, markov[0, :outputs] * sizes[:outputs, None] / scale[:inputs]
        physical = _physical(matrices, stacked[outputs:], sizes[outputs:], records.dt)
        if physical is None:
            break
        plant = physical

    poles, vectors = np.linalg.eig(A)
    coherence = amplitude_coherence(markov[1:], rows, columns, poles, stacked @ vectors, np.linalg.solve(vectors, G))
    compared = _compared(structure, poles, to_modal @ vectors, coherence, passes[0], records.dt)
    details = {
        "horizon": horizon,
        "repeats": len(passes) - 1,
        "noise": R.tolist(),
        "weights": found.weights.tolist(),
        "constraint": found.constraint.tolist(),
        "singular_values": realisation.singular_values[: 2 * len(A)].tolist(),
        "nominal_modes": compared,
        "physical": physical and {name: each.tolist() for name, each in zip("ABCD", physical, strict=True)},
    }
    progress("Kalman gain", 0.9)
    warnings = found.warnings + _warnings(compared, physical is None)
    return finish(_with_gain(matrices, records), records, "mme-era", details=details, warnings=warnings)


def _checked(structure: object, modes: int | None, records: Records) -> Structure:
    if isinstance(structure, str | PathLike):
        structure = Structure.load(structure, modes=modes)
    elif not isinstance(structure, Structure):
        raise ConfigError("method mme-era needs a nominal model; give structure=Structure(...), or --structure FILE")
    elif modes is not None:
        raise ConfigError("modes applies to a structure's file; give it as Structure(..., modes=N)")
    given, wanted = (len(records.inputs), len(records.outputs)), structure.state_space()[3].shape[::-1]
    if given != wanted:
        raise DataError(
            "the samples have {} inputs and {} outputs, the structure {} and {};".format(*given, *wanted)
            + " give its actuators, then its displacement, velocity and acceleration sensors, in order"
        )
    if (below := int(np.sum(structure.frequencies < 0.5 / records.dt))) < len(structure.frequencies):
        remedy = f"keep those with modes={below} (--option modes={below})" if below else "check its units and the rate"
        raise ConfigError(f"only {below} of the structure's modes lie below half the sample rate; {remedy}")
    return structure


def _stacked_responses(
    found: MmeEstimate, parts: Sequence[tuple[Array, Array]], u_scale: Array, horizon: int
) -> tuple[Array, Array]:
    """The impulse responses of outputs and states in channels of unit size, and the size of each."""
    stacked = np.hstack([found.outputs, found.states])
    sizes = stacked.std(axis=0)
    sizes[sizes == 0] = 1.0
    pieces = np.split(stacked / sizes, np.cumsum([len(u) for u, _ in parts])[:-1])
    pairs = [(u / u_scale, z) for (u, _), z in zip(parts, pieces, strict=True)]
    return impulse_responses(pairs, found.states.shape[1], horizon), sizes


def _physical(matrices: Matrices, seen: Array, sizes: Array, dt: float) -> Matrices | None:
    """Eq. 25: the continuous model in the structure's states ``sizes * (seen @ x)``; None if there is none."""
    poles = np.linalg.eigvals(matrices[0])
    if len(seen) != len(poles) or np.linalg.cond(seen) > 1e8 or ((poles.imag == 0) & (poles.real <= 1e-9)).any():
        return None
    A, B, C, D = undo_hold(*matrices, dt)
    forth, back = sizes[:, None] * seen, np.linalg.inv(seen) / sizes
    return forth @ A @ back, forth @ B, C @ back, D


def _compared(
    structure: Structure, poles: Any, vectors: Any, coherence: Array, smoother: Smoother, dt: float
) -> list[dict[str, Any]]:
    """Each nominal mode beside the identified one that is most like it, in shape and in frequency."""
    count, upper = len(structure.frequencies), poles.imag > 0
    hertz, damping = frequency_and_damping(poles[upper], dt)
    energy = abs(vectors[count:, upper]) ** 2
    likeness = energy / energy.sum(axis=0)  # the modal assurance criterion, weighted by mass
    distance = abs(np.log(hertz / structure.frequencies[:, None]))
    partners = dict(zip(*optimize.linear_sum_assignment(distance - likeness), strict=True))
    nominal_damping = -structure.state_space()[0].diagonal()[count:] / (4 * np.pi * structure.frequencies)
    compared = []
    for mode, nominal in enumerate(structure.frequencies.tolist()):
        row: dict[str, Any] = {"nominal_frequency": nominal, "nominal_damping": float(nominal_damping[mode])}
        row |= dict.fromkeys(("frequency", "damping", "shape_match", "coherence", "data_share"))
        if (at := partners.get(mode)) is not None:
            row |= {
                "frequency": float(hertz[at]),
                "damping": float(damping[at]),
                "shape_match": float(likeness[mode, at]),
                "coherence": float(coherence[upper][at]),
                "data_share": smoother.data_share(float(np.angle(poles[upper][at]))),
            }
        compared.append(row)
    return compared


def _with_gain(matrices: Matrices, records: Records) -> System:
    inputs = len(records.inputs)
    u, y = [table[:, :inputs] for table in records.tables], [table[:, inputs:] for table in records.tables]
    means = records.scaling.offset + records.samples.mean * records.scaling.scale
    model = Model(*matrices, records.dt, delay=records.delay, u_offset=means[:inputs], y_offset=means[inputs:])
    return System.of(kalman_gain(model, u, y), records.scaling)


def _warnings(compared: list[dict[str, Any]], unphysical: bool) -> tuple[str, ...]:
    found = []
    if weak := [f"{row['nominal_frequency']:.4g}" for row in compared if (row["data_share"] or 0) < _LEAST_SHARE]:
        found.append(
            f"the samples did little to correct the nominal modes at {', '.join(weak)} Hz: either they are right, or"
            " they lie under the noise, so do not take them as measured"
        )
    if rough := [f"{row['frequency']:.4g}" for row in compared if (row["coherence"] or 1) < _LEAST_COHERENCE]:
        found.append(
            f"the modes at {', '.join(rough)} Hz have a coherence below {_LEAST_COHERENCE}, so their damping may be far"
            " off; try repeats, or a longer record"
        )
    if unphysical:
        found.append(
            "the realised states do not map one to one onto the structure's, so there are no physical matrices and"
            " no further repeats; leave order out, or keep fewer modes"
        )
    return tuple(found)
