"""The GIF over a stored record (Best 2015, section III): its starts, and pass after pass until it settles."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamid.analysis.scores import simulation_errors, unexplained
from streamid.analysis.segments import Segments
from streamid.analysis.system import System
from streamid.arrays import Indices
from streamid.estimators.gif import Gif, Variances
from streamid.model.modal import Blocks, blocks_of, logarithm, modal_matrix

# The paper's lambda and first poles are per second, at this step. Holding it fixed frees them from the unit of time.
_STEP = 0.002
_COOLING = np.logspace(0, -6, 26)[1:]  # shares of lambda, for one pass each


class PassSchedule(NamedTuple):
    """How the passes are run."""

    passes: int  # the most at the full lambda
    tolerance: float  # the relative change over a pass that counts as settled
    cool: bool  # then lower lambda, so that the parameters stop following the noise
    euler: bool


@dataclass(frozen=True)
class Passes:
    """Where the filter ended, and how it got there."""

    system: System
    tuning: float
    explained: float  # percent of the outputs' variance, by a free simulation
    traces: list[float]  # of P, after each pass at the full lambda
    settled: bool


def cold_start(order: int, real_poles: int, inputs: int, outputs: int, *, shared: bool) -> tuple[System, Indices]:
    """The paper's first estimate, and the output to which each block is tied: in turn if `shared` (eq. 18)."""
    sizes = np.repeat([2, 1], [(order - real_poles) // 2, real_poles])
    last, number = np.cumsum(sizes) - 1, np.arange(len(sizes))
    # The paper starts every pole at -1. Blocks that start alike on one output could part only by rounding.
    rates = np.where(sizes == 2, -1 + 1j * (1 + number), -np.cumsum(sizes == 1))
    blocks = Blocks(last + 1 - sizes, last, np.exp(_STEP * rates))
    ties = number % outputs if shared else 0 * number
    B, C, D, K = map(np.zeros, [(order, inputs), (outputs, order), (outputs, inputs), (order, outputs)])
    C[ties, blocks.first] = C[ties, blocks.last] = 1
    return System(modal_matrix(blocks), B, C, D, K, np.eye(outputs), np.zeros(outputs)), ties


def seeded_start(seed: System, *, shared: bool) -> tuple[System, Indices]:
    """A modal `seed` with ones in `C` where each block is tied: to the output that sees it best if `shared`."""
    blocks = blocks_of(seed.A)
    shapes = blocks.shapes(seed.C)
    ties = abs(shapes).argmax(axis=0) * shared
    turns = (1 + 1j * blocks.paired) / shapes[ties, np.arange(len(ties))]
    return seed.transformed(seed.A, modal_matrix(blocks._replace(poles=turns))), ties


def run_passes(
    start: System,
    ties: Indices,
    samples: Segments,
    tuning: float,
    schedule: PassSchedule,
    report: Callable[[float], None],
) -> Passes | None:
    """Filter the samples until trace(P) and the poles settle; `tuning` is lambda. None if the filter breaks down."""
    passes, tolerance, cool, euler = schedule
    gif = Gif(start, ties, _variances(tuning), euler=euler)
    gif.set_drift(_variances(tuning * _STEP))
    traces: list[float] = []
    rates, settled, most = logarithm(blocks_of(start.A).poles), False, passes + cool * len(_COOLING)
    while len(traces) < passes and not settled:
        report(len(traces) / most)
        if not _one_pass(gif, samples):
            return None
        traces.append(gif.trace())
        # Trace(P) alone can rest while a weak pole is still on its way.
        before, rates = rates, logarithm(blocks_of(gif.system().A).poles)
        if len(traces) > 1 and len(before) == len(rates):
            settled = bool(np.allclose(np.r_[traces[-2], before], np.r_[traces[-1], rates], rtol=tolerance, atol=0))
    for done, share in enumerate(_COOLING if cool else ()):
        report((passes + done) / most)
        gif.set_drift(_variances(share * tuning * _STEP))
        if not _one_pass(gif, samples):
            return None
    system = gif.system()
    explained = percent_explained(system, samples)
    return Passes(system, tuning, explained, traces, settled) if np.isfinite(explained) else None


def percent_explained(system: System, samples: Segments) -> float:
    """Of the outputs' variance, by a free simulation."""
    return 100 * float(1 - unexplained(simulation_errors(system, samples), samples.y).mean())


def _variances(size: float) -> Variances:
    """The paper's ``size I'``, for poles and `B` that are per sample."""
    return Variances(size * _STEP**2, size * _STEP**2, size, size, 0.0)


def _one_pass(gif: Gif, samples: Segments) -> bool:
    # The offsets do not drift, so they must be set free again to shed the errors of earlier passes.
    gif.widen(Variances(0.0, 0.0, 0.0, 0.0, gif.system().S.diagonal()))
    for start, stop in pairwise(samples.bounds):
        gif.forget_states()
        if not np.isfinite(gif.run(samples.u[start:stop], samples.y[start:stop])[1]).all():
            return False
    return bool(np.isfinite(gif.trace()) and np.isfinite(gif.system().A).all())
