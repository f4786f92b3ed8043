"""The default method for stored records: the engine's fit and gate, scored on samples that are held out."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from streamid.arrays import Array, Mask
from streamid.config import rig_config
from streamid.errors import ConfigError, StreamidError
from streamid.estimation.estimate import Depth, Estimate, Progress
from streamid.estimation.fit import fit, fitted
from streamid.estimation.preprocess.dataset import Dataset, Settings, band_angles
from streamid.estimation.segments import Segments, complete_rows, stretches
from streamid.estimation.stored.finish import Scores, finish
from streamid.estimation.stored.records import Records
from streamid.estimation.stored.screening import screened
from streamid.estimation.system import System
from streamid.model import Model

_HELD_OUT = 0.2  # of each stretch, at its end
_LEAST_HELD_OUT_POWER = 0.05  # share of the outputs' power; the tail of an impact holds only noise, and tests nothing
_NO_MODEL = "the samples fit no dynamic model, so this one is static; check that the outputs respond to the inputs"


def identify_okid(
    records: Records,
    *,
    order: int | None,
    horizon: int | None,
    delay: int | None,
    progress: Progress,
    band: Any = None,
    feedthrough: bool | None = None,
    dither: Any = None,
) -> Model:
    """Fit all samples. To score the model, fit its parameters again without the end of each stretch."""
    told = rig_config(band=band.tolist() if isinstance(band, np.ndarray) else band, feedthrough=feedthrough)
    angles = band_angles(told.band, records.dt)
    settings = Settings(records.dt, order, horizon, delay, angles, told.feedthrough, inputs=records.inputs)
    progress("screening the samples", 0.0)
    records = screened(records)
    data = records.dataset(dither)
    try:
        estimate = fit(data, settings, progress=progress)
    except np.linalg.LinAlgError:
        return finish(_static(records.samples, order or 1, told.feedthrough), records, "okid", warnings=(_NO_MODEL,))
    progress("scoring the model", 0.85)
    records = replace(records, scaling=estimate.scaling, delay=estimate.start.delay)
    details = {"from_rest": bool(estimate.rests)}
    return finish(
        estimate.system, records, "okid", details=details, scores=_scores(data, settings, estimate), estimate=estimate
    )


def okid_system(records: Records, order: int | None = None, horizon: int | None = None) -> System:
    """The default method's system alone, as a start for another method."""
    found = fitted(records.dataset(None), Settings(records.dt, order, horizon, records.delay, feedthrough=True))
    return found.system.rescaled(found.start.scaling, records.scaling)


def second_opinion(records: Records, order: int | None = None) -> System | None:
    """The default method's system, to judge another method's by; None if it finds none."""
    try:
        return okid_system(records, order)
    except (np.linalg.LinAlgError, StreamidError):
        return None


def _scores(data: Dataset, settings: Settings, estimate: Estimate) -> Scores:
    excerpt, start = data.excerpt(), estimate.start
    padded = data.excerpt(estimate.rests, abs(start.delay)).less(start.frictions)
    if (tail := _held_out(excerpt)) is not None:
        with suppress(np.linalg.LinAlgError, ConfigError):
            found = fitted(
                replace(excerpt, z=np.where(tail[:, None], np.nan, excerpt.z)), settings, start, Depth.POLISH
            )
            samples = padded.cut(found.start.scaling, start.delay)
            return Scores.of(found.system, samples, _tails(samples))
    return Scores.of(estimate.system, padded.cut(estimate.scaling, start.delay))


def _held_out(data: Dataset) -> Mask | None:
    tail, y = np.zeros(len(data.z), bool), data.z[:, data.inputs :]
    for start, stop in stretches(whole := complete_rows(data.z)):
        tail[stop - int(_HELD_OUT * (stop - start)) : stop] = True
    share = np.mean(y[tail].var(axis=0) / y[whole].var(axis=0)) * tail.sum() / whole.sum() if tail.any() else 0.0
    return tail if share >= _LEAST_HELD_OUT_POWER else None


def _tails(samples: Segments) -> Mask:
    return np.concatenate([np.arange(len(part))[::-1] < _HELD_OUT * len(part) for part in samples.parts()])


def _static(samples: Segments, order: int, feedthrough: bool | None) -> System:
    u, y = samples.u - samples.u.mean(axis=0), samples.y - samples.y.mean(axis=0)
    D: Array = np.linalg.lstsq(u, y, rcond=1e-8)[0].T * (feedthrough is not False)
    none, S = np.zeros((order, len(D))), np.diag(np.var(y - u @ D.T, axis=0) + 1e-12)
    level = samples.y.mean(axis=0) - D @ samples.u.mean(axis=0)
    return System(
        np.diag(np.linspace(0.1, 0.5, order)), np.zeros((order, samples.inputs)), none.T + 1e-9, D, none, S, level
    )
