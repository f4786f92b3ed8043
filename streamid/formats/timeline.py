"""From time stamps to one sample period, and the place of each row on its grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamid.arrays import Array
from streamid.errors import DataError
from streamid.formats.names import SECONDS_IN, folded
from streamid.formats.recording import Clock, Hints

_MOST_BREAKS = 0.25  # share of steps; with more, the rows were never evenly sampled
_AGREEMENT = 1e-3


@dataclass(frozen=True)
class Timeline:
    """The sample period, if known, and each row's sample number. A restart skips one number."""

    dt: float | None
    seq: NDArray[np.int64]
    restarts: NDArray[np.intp]
    notes: list[str]

    def gaps(self) -> list[tuple[int, int]]:
        """The first missing sample of each gap, and how many are missing."""
        steps = np.diff(self.seq)
        rows = np.setdiff1d(np.flatnonzero(steps > 1), self.restarts - 1)
        return [(int(self.seq[row]) + 1, int(steps[row]) - 1) for row in rows]


def stamped(stamps: Array, name: str, unit: str, hints: Hints, notes: list[str]) -> Clock:
    """The clock of a numeric time column, whose unit is stated, evident, or left unknown."""
    for word in (hints.time_unit or "", unit, name):
        if folded(word) in SECONDS_IN:
            return Clock(stamps=stamps, unit=SECONDS_IN[folded(word)])
    level = float(np.median(stamps))
    for word in ("s", "ms", "us", "ns"):
        if 6e8 < level * SECONDS_IN[word] < 4e9:  # the years 1989 to 2096
            notes.append(f"{name} is read as Unix time in {word}; --time-unit changes that")
            return Clock(stamps=stamps, unit=SECONDS_IN[word])
    step = np.ptp(stamps) / max(1, len(stamps) - 1)
    spreadsheet_days = 3e4 < level < 6e4 and step < 1e-4
    if unit or spreadsheet_days or step >= 0.999:
        return Clock(stamps=stamps, unit=None)
    notes.append(f"{name} has no unit and is read as seconds; --time-unit changes that")
    return Clock(stamps=stamps)


def timeline(clock: Clock, rows: int, rate: float | None) -> Timeline:
    """Place `rows` rows by `clock`. A given `rate` overrides the file's, but the stamps still show the gaps."""
    notes: list[str] = []
    dt, advance = clock.dt, np.ones(max(0, rows - 1), np.int64)
    restart = np.zeros(len(advance), bool)
    if clock.restarts is not None:
        restart[clock.restarts - 1] = True
    if clock.stamps is not None and rows > 1:
        steps = np.diff(clock.stamps)
        if clock.counted:
            restart |= steps <= 0
            advance = np.rint(steps.clip(1, 1e12)).astype(np.int64)
        else:
            step, advance, restart = _grid(steps, restart, notes)
            if clock.unit is not None:
                median = float(np.median(steps)) * clock.unit
                measured = float(f"{step * clock.unit:.9g}")
                if dt is None and abs(median / measured - 1) > _AGREEMENT:
                    notes.append(f"time steps are uneven: dt is their mean, {measured:.6g} s (median {median:.4g} s)")
                dt = dt or _tidy(measured, float(np.spacing(abs(clock.stamps).max()) / step / rows))
    advance[restart] = 2
    if rate is not None:
        if dt is not None and abs(dt * rate - 1) > _AGREEMENT:
            notes.append(f"the file says {1 / dt:.6g} Hz, but --rate {rate:g} is used")
        dt = 1 / rate
    seq = np.concatenate([[0], np.cumsum(advance)])[:rows]
    return Timeline(dt, seq, np.flatnonzero(restart) + 1, notes)


def _tidy(dt: float, doubt: float) -> float:
    """Takes out the rounding of large stamps, such as Unix times, so that they give the same dt as small ones."""
    short = float(f"{dt:.4g}")
    return short if abs(short / dt - 1) <= 2 * doubt else dt


def _grid(
    steps: Array, restart: NDArray[np.bool_], notes: list[str]
) -> tuple[float, NDArray[np.int64], NDArray[np.bool_]]:
    """The mean step, the samples that each step spans, and which steps are restarts."""
    if not (forward := steps[(steps > 0) & ~restart]).size:
        raise DataError("time never advances; name the time column with --time, or give --time none and --rate")
    usual = float(np.quantile(forward, 0.5, method="lower"))
    restart = restart | (steps < -0.5 * usual)
    short = ~restart & (steps < 2.5 * usual)
    if _is_rounded(steps[short], usual, breaks=int((~short).sum())):
        notes.append("time stamps are coarse for this rate, so a single missing row would not show")
        gap = ~short & ~restart
    else:
        # A stamp that is merely late or early has a short step beside its long one.
        early = np.pad(np.where(restart, 0, np.minimum(steps - usual, 0)), 1)
        gap = ~restart & (steps + early[:-2] + early[2:] > 1.55 * usual)
    regular = steps[~gap & ~restart]
    if (gap | restart).sum() > max(2, _MOST_BREAKS * len(steps)) or not regular.sum() > 0:
        raise DataError(
            "the time stamps are too irregular for one sample rate; sort or resample the rows, "
            "or give --time none and --rate if they were in fact taken evenly"
        )
    step = float(regular.mean())
    return step, np.where(gap, np.rint((steps / step).clip(2, 1e12)), 1).astype(np.int64), restart


def _is_rounded(steps: Array, tick: float, breaks: int) -> bool:
    """Whether steps of 0, 1 and 2 ticks come from an even clock that was printed with too few digits."""
    if np.mean(steps == 0) > 0.3:
        return True
    odd = abs(steps - tick) > 0.9 * tick
    wander = np.ptp(np.cumsum(steps - steps.mean()))
    return bool(odd.sum() > max(5, 0.01 * len(steps)) and wander <= 1.5 * tick * (1 + breaks))
