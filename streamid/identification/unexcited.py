"""The response at frequencies that the inputs did not reach."""

import numpy as np

from streamid.analysis.error_bars import resolving_grid
from streamid.analysis.excitation import power_density
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.model.modal import blocks_of

_FIRMER = np.array([1, 5, 25, 125])
_MOST_GUESSED = 0.2  # share of the response's power that may lie where there is no evidence


def quietened(system: System, samples: Segments) -> System:
    """A modal system with the same response where the inputs had power, and as little as may be elsewhere.

    Left free, a fit can put gains of thousands where it has no evidence. This is the Bayesian estimate of B and D
    for the prior belief that the response there is no stronger than where it was measured.
    """
    (outputs, order), inputs = system.C.shape, samples.inputs
    angles = resolving_grid(blocks_of(system.A).poles, 1e-6, np.pi)
    density, widths = power_density(samples.u, min(256, len(samples) // 2)), np.gradient(angles)
    basis = np.concatenate([system.resolved(angles)[0], np.tile(np.eye(outputs), (len(angles), 1, 1))], axis=2)
    rows, columns = basis.reshape(-1, order + outputs), np.vstack([system.B, system.D])
    doubt = (order + outputs) * np.trace(system.S) / outputs / len(samples)
    for channel in range(inputs):
        evidence = np.interp(
            angles, np.linspace(0, np.pi, density.shape[1]), density[channel] / density[channel].mean()
        )
        response = rows @ columns[:, channel]
        for prior in doubt * _FIRMER:
            weights = np.repeat(np.sqrt(widths * (evidence + prior)), outputs)
            known = np.repeat(evidence / (evidence + prior), outputs)
            left, right = weights[:, None] * rows, weights * known * response
            columns[:, channel] = np.linalg.lstsq(
                np.r_[left.real, left.imag], np.r_[right.real, right.imag], rcond=1e-12
            )[0]
            power = np.repeat(widths, outputs) * abs(rows @ columns[:, channel]) ** 2
            if power @ (1 - known) < _MOST_GUESSED * power.sum():
                break
    return system._replace(B=columns[:order], D=columns[order:])
