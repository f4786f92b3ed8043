"""The method `gif`: Best's (2015) identifying filter over stored records, at one order or a sweep of them."""

from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from streamid.errors import ConfigError, DataError
from streamid.estimators.gif_passes import Passes, PassSchedule, cold_start, percent_explained, run_passes, seeded_start
from streamid.estimators.residual_gain import with_residual_gain
from streamid.identification.default import okid_system, second_opinion
from streamid.identification.finish import finish
from streamid.identification.options import one_of, supported_horizon, whole
from streamid.identification.records import Progress, Records
from streamid.model import Model
from streamid.model.modal import logarithm, spectral_radius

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
