"""Whether inputs can teach anything."""

from typing import NamedTuple

import numpy as np
from scipy import special

from streamid.arrays import Array, by_channel
from streamid.estimation.gate import limits
from streamid.estimation.gram import lagged_covariance, lagged_root, ridged
from streamid.estimation.segments import Segments, complete_rows
from streamid.estimation.spectra.welch import LOBE, pieces, power_density
from streamid.kernels.dense import moments

RECENT = 1024  # samples in which one sine can be told from a narrow band
_SCANNING = 10.0  # variance of a scaled channel, from which its slow motion must not be squared


class InputQuality(NamedTuple):
    """`share` of the spectrum that the poorest input fills; `fault` says what is wanting, if anything."""

    share: float
    fault: str | None = None
    channel: int | None = None
    at_rest: bool = False


def measure_excitation(u: Array, moving: int, usual: Array | None) -> InputQuality:
    """Judge the latest inputs. Their level is taken over the last `moving` rows and compared with the `usual` one."""
    if not u.shape[1]:
        return InputQuality(1.0)
    u = by_channel(u).T - u[-1]  # so that a constant has no variance, not even by rounding
    (mean, variance), level = moments(u), np.sqrt(moments(u[-moving:])[1])
    idle = level <= limits.LEAST_LEVEL * (np.sqrt(variance) if usual is None else usual)
    if idle.all():
        return InputQuality(0.0, "the inputs are at rest", at_rest=True)
    if idle.any():
        return InputQuality(0.0, "one input is at rest", int(np.argmax(idle)), at_rest=True)
    u = (u - mean) / np.sqrt(variance)
    power = power_density(u, len(u))
    lines = np.sum(power > limits.DYNAMIC_RANGE * power[LOBE:].max(axis=0), axis=0)
    # The taper may hide a blow, and these rows cannot resolve an input that is slower than a few cycles in them.
    few = (lines < min(limits.LEAST_LINES * 2 * LOBE, len(power) / 2)) & (
        np.mean((u**2) ** 2, axis=0) < limits.IMPULSIVE
    )
    few &= power.argmax(axis=0) > 3 * LOBE
    if few.any():  # a sweep moves on
        halves = [power_density(half, len(half)) for half in np.split(u[len(u) % 2 :], 2)]
        few &= np.ptp([np.arange(len(half)) @ half / half.sum(axis=0) for half in halves], axis=0) < 0.5
    share = float(lines.min() / len(power))
    if few.any():
        return InputQuality(share, "an input holds only a few frequencies", int(few.argmax()))
    if np.linalg.eigvalsh(u.T @ u / len(u))[0] < limits.LEAST_INDEPENDENCE:
        return InputQuality(0.0, "the inputs move together, so their effects cannot be told apart")
    return InputQuality(share)


def is_scanning(samples: Segments) -> bool:
    """Whether an output's slow motion is thousands of times its quick one, as when a stage follows a path."""
    return bool(samples.output_variance.max() > _SCANNING)


def answered_share(samples: Segments, lags: int, *, direct: bool, expected: bool = False) -> float:
    """The share of the inputs' innovation that the outputs explain, or 0 if chance could have (Granger's test).

    If the plant may have a `direct` term, only earlier outputs count. Feedback that is `expected` needs less proof.
    """
    inputs, channels = samples.inputs, samples.z.shape[1]
    lags = min(lags, int(np.diff(samples.bounds).max()) // (6 * channels))
    if lags < 1:
        return 0.0
    at = np.arange((lags + 1) * channels).reshape(-1, channels)
    columns = np.concatenate([at[1:, :inputs], at[int(direct) :, inputs:], at[0, :inputs]], axis=None)
    covariance, rows = lagged_covariance(samples, lags)
    # Rounding goes by a channel's whole size: at some lags, or at all, it may stand still.
    size = np.diagonal(covariance).reshape(-1, channels).max(axis=0) + (1e-6 * samples.mean) ** 2
    rounding = np.where(columns % channels < inputs, 1e-8, 1e-12) * np.minimum(size, _SCANNING)[columns % channels]
    if size.max() > _SCANNING:
        factor = ridged(lagged_root(samples, lags, columns), rounding + 1e-300).T
    else:
        factor = np.linalg.cholesky(covariance[np.ix_(columns, columns)] + np.diag(rounding + 1e-300))
    last = factor[-inputs:, lags * inputs :]
    gained = np.linalg.slogdet(last @ last.T)[1] - 2 * np.log(abs(np.diagonal(last[:, -inputs:]))).sum()
    # A few blows or steps can be predicted by chance, so rows count for the Gaussian ones that they are worth.
    squares = np.diff(by_channel(samples.u)).T ** 2
    rows = min(rows, np.min(3 * squares.sum(axis=0) ** 2 / (np.sum(squares**2, axis=0) + 1e-300)))
    significant = (rows - len(columns)) * gained > special.chdtri(
        inputs * (last.shape[1] - inputs), limits.FALSE_KNOWN_FEEDBACK if expected else limits.FALSE_FEEDBACK
    )
    return float(-np.expm1(-gained / inputs) * significant)


def novelty(earlier: Array, later: Array) -> float:
    """The share of the later inputs' power at frequencies that the earlier ones never reached, as a sweep goes on."""
    length = min(len(earlier) // 2, len(later), RECENT)
    if length < 8 or not later.size:
        return 0.0
    before = np.vstack([np.tile(earlier[0], (length // 2, 1)), earlier])  # so that the taper hides nothing at the start
    reached, power = abs(pieces(before, length)).max(axis=2) ** 2, power_density(later, length)
    return float(np.max(np.sum(power * (power > limits.NEW_LINE * reached), axis=0) / (power.sum(axis=0) + 1e-300)))


def covers(kept: Array, dropped: Array) -> bool:
    """Whether some inputs reach all the frequencies of others, if at a lower level. Part of a sweep does not."""
    kept, dropped = kept[complete_rows(kept)], dropped[complete_rows(dropped)]
    if not (kept.size and dropped.size):
        return True
    quieter = np.minimum(kept.std(axis=0) / (dropped.std(axis=0) + 1e-300), 1)
    return novelty(kept, dropped * quieter) <= limits.MOST_NOVELTY


def is_familiar(earlier: Array, later: Array) -> bool:
    """Whether the later inputs are like some of the earlier ones: in level, in spectrum, and in how smooth they are.

    A model has had no chance to learn what any others do, so its errors on them say nothing against the plant.
    """
    earlier, later = earlier[complete_rows(earlier)], later[complete_rows(later)]
    if not later.size or len(earlier) < 2 * len(later):
        return True
    for degree in (0, 1, 4):
        before, now = (np.diff(each - earlier.mean(axis=0), degree, axis=0) ** 2 for each in (earlier, later))
        levels = before[len(before) % max(len(now), 1) :].reshape(-1, max(len(now), 1), before.shape[1]).mean(axis=1)
        if len(now) and (now.mean(axis=0) > limits.NEW_LEVEL * levels.max(axis=0)).any():
            return False
        if len(now) and not degree and (limits.NEW_LEVEL * now.mean(axis=0) < levels.min(axis=0)).all():
            return False
    return novelty(earlier, later) <= limits.MOST_NOVELTY
