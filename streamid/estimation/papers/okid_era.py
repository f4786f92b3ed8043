"""The methods `okid-era` and `okid-era-dc`: the four steps of Juang, Phan, Horta and Longman (1991)."""

import numpy as np

from streamid.arrays import Array
from streamid.errors import ConfigError
from streamid.estimation.okid import ObserverRegression
from streamid.estimation.papers.era import Realisation, system_markov_parameters
from streamid.estimation.papers.options import supported_horizon, whole
from streamid.estimation.predictor import Predictor, evaluate
from streamid.estimation.segments import Segments
from streamid.estimation.stored.default import second_opinion
from streamid.estimation.stored.finish import finish
from streamid.estimation.stored.records import Progress, Records
from streamid.estimation.system import System
from streamid.model import Model
from streamid.model.modal import spectral_radius

_HORIZON = 40  # the paper's, for its three masses
_HIGHEST_ORDER = 60  # of those tried when none is given
_NOISE_FREE = 1e-8  # residual variance, on outputs of unit variance
_CENTRINGS = 3  # the fitted initial states take up a little of an offset each time
_AS_GOOD = 1.05  # ratio of prediction error power within which the lower order wins
_SPARE_STATES = 2  # one pair, about which two sound methods may differ


def identify_era(
    records: Records,
    *,
    order: int | None,
    horizon: int | None,
    delay: int | None,
    progress: Progress,
    rows: int | None = None,
    columns: int | None = None,
) -> Model:
    """OKID with ERA on a Hankel matrix of `rows` x `columns` Markov parameters."""
    return _identify(records.delayed(delay or 0), order, horizon, progress, rows, columns, None)


def identify_era_dc(
    records: Records,
    *,
    order: int | None,
    horizon: int | None,
    delay: int | None,
    progress: Progress,
    rows: int | None = None,
    columns: int | None = None,
    blocks: int = 1,
) -> Model:
    """OKID with ERA/DC on `blocks` x `blocks` correlations of that Hankel matrix; the paper has one, ``H H'``."""
    return _identify(records.delayed(delay or 0), order, horizon, progress, rows, columns, whole(blocks, "blocks"))


def _identify(
    records: Records,
    order: int | None,
    horizon: int | None,
    progress: Progress,
    rows: int | None,
    columns: int | None,
    blocks: int | None,
) -> Model:
    samples, inputs, outputs = records.samples, len(records.inputs), len(records.outputs)
    wanted = horizon or max(_HORIZON, 4 * (order or 0) // outputs)
    horizon = supported_horizon(samples, inputs + outputs, wanted, insist=horizon is not None)
    rows = horizon if rows is None else whole(rows, "rows")
    columns = 2 * horizon if columns is None else whole(columns, "columns")

    progress("observer Markov parameters", 0.0)
    regression = ObserverRegression.of(samples, horizon)
    observer, S = regression.markov_parameters(horizon), regression.error_covariances()[horizon]
    markov = system_markov_parameters(observer, inputs, rows + columns + 2 * (blocks or 0))
    if inputs and S.max() < _NOISE_FREE:
        # Every deadbeat observer fits such samples, and the one found has poles of its own that would enter A.
        markov[:, :, inputs:] = 0
    progress("realisation", 0.3)
    if blocks is None:
        realisation = Realisation.by_era(markov, rows, columns)
    else:
        realisation = Realisation.by_correlations(markov, rows, columns, blocks)
    rank = min(len(realisation.A), horizon * outputs)
    if order is not None and order > rank:
        raise ConfigError(f"order is {order}, but the Hankel matrix has rank {rank}; lower it, or lengthen the horizon")

    orders = range(1, min(rank, _HIGHEST_ORDER) + 1) if order is None else [order]
    systems = []
    for done, each in enumerate(orders):
        progress(f"order {each}", 0.5 + 0.5 * done / len(orders))
        A, G, C = realisation.matrices(each)
        system = System(A, G[:, :inputs], C, observer[:, :inputs], G[:, inputs:], S, np.zeros(outputs))
        systems.append(_with_level_and_noise(system, samples))
    system = _simplest(systems, realisation.singular_values)

    unusable = "the identified gain makes an unstable observer; try another order or horizon, or streamid.kalman_gain"
    details = {
        "horizon": horizon,
        "rows": rows,
        "columns": columns,
        "singular_values": realisation.singular_values[: max(2 * len(system.A), _HIGHEST_ORDER)].tolist(),
    }
    method = "okid-era" if blocks is None else "okid-era-dc"
    warnings = (() if _observes(system) else (unusable,)) + (_surplus(system, records) if order is None else ())
    return finish(system, records, method, details=details, warnings=warnings)


def _surplus(system: System, records: Records) -> tuple[str, ...]:
    """ERA ranks states by their size and not by how well they are known, so noise comes in before a weak mode."""
    states = len(system.A)
    if (
        states <= _SPARE_STATES + 1
        or (other := second_opinion(records)) is None
        or states <= len(other.A) + _SPARE_STATES
    ):
        return ()
    return (
        f"ERA needed {states} states to predict well, where the default method needs {len(other.A)}: the rest fit noise"
        f" or quantisation, and their poles are among the modes; use that method, or try order {len(other.A)}",
    )


def _simplest(systems: list[System], singular_values: Array) -> System:
    """The first that predicts about as well as any; if none can predict, the one at the singular values' widest gap."""
    power = np.array([_error_power(system) for system in systems])
    if np.isfinite(power).any():
        return systems[int(np.argmax(power <= _AS_GOOD * power.min()))]
    values = np.maximum(np.append(singular_values, singular_values[-1]), _NOISE_FREE * singular_values[0])
    return max(systems, key=lambda system: values[len(system.A) - 1] / values[len(system.A)])


def _observes(system: System) -> bool:
    return spectral_radius(system.A - system.K @ system.C) < 1


def _error_power(system: System) -> float:
    """The geometric mean over the outputs."""
    return float(np.exp(np.linalg.slogdet(system.S)[1] / len(system.S))) if _observes(system) else np.inf


def _with_level_and_noise(system: System, samples: Segments) -> System:
    """`system` with the level that centres its prediction errors, and their covariance."""
    if not _observes(system):
        return system
    A, C, K = system.A, system.C, system.K
    error_per_level = np.eye(len(C)) - C @ np.linalg.solve(np.eye(len(A)) - A + K @ C, K)
    for _ in range(_CENTRINGS):
        fit = evaluate(Predictor.of(system), samples, system.S)
        shift = np.linalg.lstsq(error_per_level, fit.errors.mean(axis=0), rcond=1e-12)[0]
        system = system._replace(level=system.level + shift, S=fit.S)
    return system
