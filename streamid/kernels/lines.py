"""Sums over Fourier lines. Arrays hold a row for each signal and a column for each line."""

import numpy as np

from streamid.arrays import Array, ComplexArray, Indices
from streamid.kernels.jit import MATRIX, kernel

_INDEPENDENT = 1e-9  # share of a signal's power in a band that the earlier signals must leave unexplained
_FORGOTTEN = 25.0  # time constants


@kernel("c16[:, ::1](c16[::1], c16[::1])")
def resolvent(poles: ComplexArray, z: ComplexArray) -> ComplexArray:
    """Poles x lines: ``1 / (z - pole)``."""
    out, points = np.empty((len(poles), 2 * len(z))), z.view(np.float64)
    for a in range(len(poles)):
        row, pole = out[a], poles[a]
        for k in range(len(z)):
            real, imaginary = points[2 * k] - pole.real, pole.imag - points[2 * k + 1]
            inverse = 1 / (real * real + imaginary * imaginary + 1e-200)
            row[2 * k], row[2 * k + 1] = real * inverse, imaginary * inverse
    return out.view(np.complex128)


@kernel("i8[::1](f8, i8, c16[::1], f8, i8)")
def band_edges(spacing: float, lines: int, poles: ComplexArray, share: float, widest: int) -> Indices:
    """The first line of each band, and `lines`. A band spans `share` of its distance from 1 or the nearest pole."""
    edges, count = np.zeros(lines + 1, np.int64), 0
    while edges[count] < lines:
        angle = spacing * (edges[count] + 1)
        z = complex(np.cos(angle), np.sin(angle))
        near = abs(z - 1)
        for pole in poles:
            near = min(near, abs(z - pole), abs(z - pole.conjugate()))
        edges[count + 1] = min(edges[count] + max(1, min(int(share * near / spacing), widest)), lines)
        count += 1
    return edges[: count + 1]


@kernel("(c16[:, ::1], c16[:, ::1], i8[::1])")
def condense(U: ComplexArray, E: ComplexArray, edges: Indices) -> tuple[ComplexArray, ComplexArray, Indices]:
    """In each band, as few lines as have the same spectrum of `U` and cross-spectrum with `E`; and each one's band.

    They are the rows of a Cholesky factor, so there is one at most for each row of `U`.
    """
    inputs, signals, count = len(U), len(U) + len(E), 0
    out, bands = np.zeros((inputs * len(edges), signals), np.complex128), np.empty(inputs * len(edges), np.int64)
    for band in range(len(edges) - 1):
        first, start, stop = count, edges[band], edges[band + 1]
        for j in range(inputs):
            row, own = out[count], U[j, start:stop]
            for i in range(signals):
                other, total = (U[i, start:stop] if i < inputs else E[i - inputs, start:stop]), 0j
                for k in range(len(own)):
                    total += own[k].conjugate() * other[k]
                row[i] = total
            power = row[j].real
            for earlier in range(first, count):
                for i in range(signals):
                    row[i] -= out[earlier, j].conjugate() * out[earlier, i]
            if row[j].real > _INDEPENDENT * power + 1e-250 and count - first < stop - start:
                inverse = 1 / np.sqrt(row[j].real)
                for i in range(signals):
                    row[i] *= inverse
                bands[count] = band
                count += 1
    return out[:count, :inputs].T, out[:count, inputs:].T, bands[:count]


@kernel(f"c16[:, :, ::1](c16[::1], {MATRIX})")
def final_states(poles: ComplexArray, u: Array) -> ComplexArray:
    """Poles x inputs: where ``x+ = pole x + u`` ends from rest. Then the same for its derivative by the pole."""
    out = np.empty((2, len(poles), u.shape[1]), np.complex128)
    for a in range(len(poles)):
        memory = int(_FORGOTTEN / max(1 - abs(poles[a]), 1e-9))
        for j in range(u.shape[1]):
            state = slope = 0j
            for k in range(max(len(u) - memory, 0), len(u)):
                slope, state = poles[a] * slope + state, poles[a] * state + u[k, j]
            out[0, a, j], out[1, a, j] = state, slope
    return out


@kernel("c16[:, :, ::1](c16[:, :, ::1], c16[:, :, ::1], i8[::1])")
def regressors(drives: ComplexArray, resolvents: ComplexArray, rows: Indices) -> ComplexArray:
    """For some `rows` of the drives, the lines of ``Re(x)`` and then of ``Re(i x)``, where `x` is a driven state.

    Both arrays are 2 x rows x lines, for a state and its conjugate. The drives take the resolvents in turn.
    """
    out = np.empty((2, len(rows), drives.shape[2]), np.complex128)
    for i in range(len(rows)):
        row, block = rows[i], rows[i] % resolvents.shape[1]
        for k in range(drives.shape[2]):
            state, conjugate = drives[0, row, k] * resolvents[0, block, k], drives[1, row, k] * resolvents[1, block, k]
            total, difference = state + conjugate, state - conjugate
            out[0, i, k] = complex(0.5 * total.real, 0.5 * total.imag)
            out[1, i, k] = complex(-0.5 * difference.imag, 0.5 * difference.real)
    return out
