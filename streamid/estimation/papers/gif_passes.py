"""The GIF over a stored record (Best 2015, section III): its starts, and pass after pass until it settles."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from streamid.arrays import Indices
from streamid.errors import ConfigError, DataError
from streamid.estimation.papers.gif import Gif, Variances
from streamid.estimation.papers.options import one_of, supported_horizon, whole
from streamid.estimation.papers.residual_gain import with_residual_gain
from streamid.estimation.scores import simulation_errors, unexplained
from streamid.estimation.segments import Segments
from streamid.estimation.stored.default import okid_system, second_opinion
from streamid.estimation.stored.finish import finish
from streamid.estimation.stored.records import Progress, Records
from streamid.estimation.system import System
from streamid.model import Model
from streamid.model.modal import Blocks, blocks_of, logarithm, modal_matrix, spectral_radius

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


# The paper's lambda, then a gentler one in case the filter does not settle. A seed has only a short way to go.
_TUNINGS = {"cold": (1.0, 1e-2), "okid": (1e-6,)}
_COLD_ORDERS = range(2, 9)
_AS_GOOD = 0.1  # percentage points of explained variance within which the lower order wins
_GAIN_HORIZON = 60
_WORSE, _ROUNDING = 1.05, 1e-4  # a ratio of what two models leave unexplained, and percentage points that do not count


def identify_gif(
    records: Records,
    *,
    order: int | None,
    horizon: int | None,
    delay: int | None,
    progress: Progress,
    start: str = "okid",
    orders: Iterable[int] | None = None,
    tuning: float | None = None,
    passes: int = 100,
    tolerance: float = 1e-3,
    cool: bool = True,
    euler: bool = False,
    ties: str = "shared",
    real_poles: int | None = None,
) -> Model:
    """Run the filter at each order and keep the lowest that explains the outputs; docs/methods.md has the options."""
    one_of(start, "start", *_TUNINGS)
    one_of(ties, "ties", "shared", "first")
    tunings = _TUNINGS[start] if tuning is None else (_positive(tuning, "tuning"),)
    passes, tolerance = whole(passes, "passes"), _positive(tolerance, "tolerance")
    if not records.inputs:
        raise ConfigError("method gif needs measured inputs; use the default method on an output-only record")
    if real_poles is not None and start != "cold":
        raise ConfigError('real_poles shapes the cold start only; leave it out, or give start="cold"')
    records, sizes = records.delayed(delay or 0), _orders(order, orders, start)
    samples, shared = records.samples, ties == "shared"
    schedule = PassSchedule(passes, tolerance, bool(cool), bool(euler))

    sweep: list[tuple[int, Passes | None]] = []
    for done, size in enumerate(sizes):
        if size is not None and size * (samples.z.shape[1] + 1) > samples.y.size:
            raise DataError(f"order {size} has more parameters than there are readings; lower it")
        if size is None or start == "okid":
            first, tied = seeded_start(okid_system(records, size, horizon), shared=shared)
        else:
            channels = len(records.inputs), len(records.outputs)
            first, tied = cold_start(size, _real_poles(real_poles, size), *channels, shared=shared)
        tries: list[Passes | None] = []
        for each in tunings:
            before = done + len(tries) / len(tunings)
            report = _part(progress, f"passes at order {len(first.A)}", before / len(sizes), len(sizes) * len(tunings))
            tries.append(run := run_passes(first, tied, samples, each, schedule, report))
            if run and run.settled:
                break
        sweep.append((len(first.A), _chosen(tries)))

    run = _chosen([run for _, run in sweep])
    if run is None:
        raise DataError(f"the filter broke down at tuning {tunings[-1]:g}; lower it, or try another order or start")
    warnings: tuple[str, ...] = ()
    in_doubt = start == "cold" and run.settled and _falls_short(run, 100.0)
    rival = second_opinion(records, len(run.system.A)) if in_doubt else None
    if rival is not None and _falls_short(run, better := percent_explained(rival, samples)):
        again = None
        if real_poles is None:  # which OKID's model would not keep to
            progress("passes from OKID's model", 1.0)
            again = run_passes(
                *seeded_start(rival, shared=shared), samples, _TUNINGS["okid"][0], schedule, lambda _: None
            )
        if again is not None and not _falls_short(again, better):
            run, start = again, "okid"
        else:
            warnings += (
                f"the cold start ended in a local minimum: it leaves {100 - run.explained:.3g} % unexplained, and "
                f'OKID {100 - better:.3g} % at the same order; give start="okid"',
            )
    system = run.system
    if spectral_radius(system.A) < 1:
        lags = supported_horizon(samples, len(records.outputs), horizon or _GAIN_HORIZON, insist=False)
        system = with_residual_gain(system, samples, lags)
    unsettled = (
        f"the filter had not settled after {passes} passes, so some parameters are poorly determined;"
        " try a lower order, or more passes"
    )
    table = [{"order": size, **_figures(each, records.dt, euler)} for size, each in sweep]
    details = {"start": start, **_figures(run, records.dt, euler), "sweep": table}
    return finish(system, records, "gif", details=details, warnings=warnings if run.settled else (unsettled,))


def _falls_short(run: Passes, explained: float) -> bool:
    return 100 - run.explained > _WORSE * (100 - explained) + _ROUNDING


def _chosen(runs: list[Passes | None]) -> Passes | None:
    """Of the runs that explain about as much as the best, the first that settled; failing that, the first."""
    finished = [run for run in runs if run]
    best = max((run.explained for run in finished), default=0.0)
    good = [run for run in finished if run.explained >= best - _AS_GOOD]
    return min(good, key=lambda run: not run.settled, default=None)


def _part(progress: Progress, stage: str, before: float, parts: int) -> Callable[[float], None]:
    return lambda share: progress(stage, before + share / parts)


def _figures(run: Passes | None, dt: float, euler: bool) -> dict[str, Any]:
    """How the passes went, and the continuous poles as the filter's own step reads them."""
    if run is None:
        return {"tuning": None, "explained": None, "settled": False, "trace_p": [], "poles": []}
    poles = np.linalg.eigvals(run.system.A).astype(complex)
    poles = poles[poles.imag >= 0]
    rates = sorted(((poles - 1 if euler else logarithm(poles)) / dt).tolist(), key=abs)
    return {
        "tuning": run.tuning,
        "explained": run.explained,
        "settled": run.settled,
        "trace_p": run.traces,
        "poles": [[rate.real, rate.imag] for rate in rates],
    }


def _orders(order: int | None, orders: Iterable[int] | None, start: str) -> list[int | None]:
    if orders is None:
        return list(_COLD_ORDERS) if order is None and start == "cold" else [order]
    if order is not None:
        raise ConfigError("both order and orders are given; give one order, or several to sweep")
    sizes = sorted({whole(each, "one of orders") for each in orders}) if isinstance(orders, Iterable) else []
    if not sizes:
        raise ConfigError(f"orders is {orders!r}; give the orders to sweep, such as range(3, 8)")
    return list(sizes)


def _real_poles(count: int | None, order: int) -> int:
    count = order % 2 if count is None else whole(count, "real_poles", 0)
    if count > order or (order - count) % 2:
        raise ConfigError(f"real_poles is {count} at order {order}; leave an even number of states for the pairs")
    return count


def _positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ConfigError(f"{name} is {value!r}; give a number above 0")
    return float(value)
