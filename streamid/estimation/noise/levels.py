"""Samples without inputs, weighted by the local level of the forces that drive them.

A fit that weighs all rows alike rests on the few loudest, and takes their chance patterns for modes. Dividing by a
smooth envelope would change the damping. A constant factor changes nothing, so each level gets a segment of its own.
"""

import numpy as np

from streamid.arrays import Array
from streamid.estimation.okid import ObserverRegression, affordable_horizon
from streamid.estimation.segments import Segments

_BLOCK = 64  # rows; the power of so many Gaussian errors passes for a new level with a chance of 1e-6
_NEW_LEVEL = 2.5  # in power
_LOUDEST = 1e8  # times the usual power; what lies further down is rounding
_ROUNDS = 4
_REGRESSORS, _RIDGE = 60, 1e-9


def levelled(samples: Segments) -> Segments:
    """The samples with each stretch that is louder than usual scaled down to the usual level.

    The levels are those of a regression's errors, and the regression is weighted by them, so the two take turns.
    """
    weighted = samples
    for _ in range(_ROUNDS if len(samples) >= 4 * _BLOCK else 0):
        weighted = _scaled(samples, _innovation_powers(samples, weighted))
        if weighted is samples:
            break
    return weighted


def _scaled(samples: Segments, powers: list[Array]) -> Segments:
    usual = float(np.median(np.concatenate(powers))) + 1e-300
    stretches = [
        (part[first * _BLOCK : None if last == len(power) else last * _BLOCK], level)
        for part, power in zip(samples.parts(), powers, strict=True)
        for first, last, level in _steps(np.clip(power / usual, 1, _LOUDEST))
    ]
    if max(level for _, level in stretches) < _NEW_LEVEL:
        return samples
    weights = np.array([len(rows) / level for rows, level in stretches])
    centre = weights @ [rows.mean(axis=0) for rows, _ in stretches] / weights.sum()
    return Segments.join([centre + (rows - centre) / np.sqrt(level) for rows, level in stretches], 0)


def _innovation_powers(samples: Segments, fitted: Segments) -> list[Array]:
    """For each segment, the power in each block of the errors of a short regression on the `fitted` samples."""
    lags = affordable_horizon(fitted, int(np.clip(_REGRESSORS // samples.z.shape[1], 4, _BLOCK // 4)))
    weights = np.split(ObserverRegression.of(fitted, lags).with_ridge(_RIDGE).markov_parameters(lags), lags, axis=1)
    errors = []
    for part in samples.parts():
        z = part - fitted.mean
        past = sum(z[lags - lag : len(z) - lag] @ each.T for lag, each in enumerate(weights, 1)) if len(z) > lags else 0
        errors.append(z[lags:] - past)
    typical = np.median(np.concatenate(errors) ** 2, axis=0) + 1e-300
    powers: list[Array] = []
    for error in errors:
        rows = np.mean(error**2 / typical, axis=1)
        starts = np.maximum(np.arange(max((len(rows) + lags) // _BLOCK, 1)) * _BLOCK - lags, 0)
        powers.append(np.add.reduceat(rows, starts) / np.diff(starts, append=len(rows)) if len(rows) else np.zeros(1))
    return powers


def _steps(powers: Array) -> list[tuple[int, int, float]]:
    """The first block, the block after the last, and the mean power of each run of blocks that are alike."""
    steps, first, total = [], 0, 0.0
    for block, power in enumerate(powers.tolist()):
        if block > first and not 1 / _NEW_LEVEL < power * (block - first) / total < _NEW_LEVEL:
            steps.append((first, block, total / (block - first)))
            first, total = block, 0.0
        total += power
    return [*steps, (first, len(powers), total / (len(powers) - first))]
