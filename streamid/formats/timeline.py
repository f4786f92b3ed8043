"""From time stamps to one sample period, and the place of each row on its grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamid.arrays import Array, Mask
from streamid.errors import DataError
from streamid.formats.arrivals import LONG, MOST_BREAKS, SHARED, Arrivals
from streamid.formats.continuity import Seams
from streamid.formats.losses import spans
from streamid.formats.names import SECONDS_IN, folded, seconds_named
from streamid.formats.recording import Channel, Clock, Hints
from streamid.formats.roles import counted_steps, signal_values

_AGREEMENT = 1e-3
_SERIAL_DAYS = ((3e4, 6e4, 1e-4), (7.27e5, 7.45e5, 9e-4))  # a spreadsheet's dates and MATLAB's, and their longest step
_STRAY = 5  # samples; more than rounding or jitter explains
_SHORT_LAP = 256  # rows; a counter that starts again so soon is wrapping, and does not number separate captures
_BLOCKS, _BLOCK_ROWS = 16, 30  # in which the rate is measured, to see whether it holds
_UNSTEADY, _NO_ONE_RATE = 0.01, 0.1  # by which the blocks' rates differ


@dataclass(frozen=True)
class Timeline:
    """The sample period, if known, and each row's sample number. A restart skips one number."""

    dt: float | None
    seq: NDArray[np.int64]
    restarts: NDArray[np.intp]
    notes: list[str]
    dt_std: float = 0.0
    late: bool = False  # the stamps are not the samples' own times

    def gaps(self) -> list[tuple[int, int]]:
        """The first missing sample of each gap, and how many are missing."""
        steps = np.diff(self.seq)
        rows = np.setdiff1d(np.flatnonzero(steps > 1), self.restarts - 1)
        return [(int(self.seq[row]) + 1, int(steps[row]) - 1) for row in rows]


class _Grid(NamedTuple):
    """In the stamps' unit."""

    step: float
    step_std: float
    advance: NDArray[np.int64]  # the samples that each step spans
    fitted: bool = False  # the stamps are not the samples' own times


def stamped(stamps: Array, name: str, unit: str, hints: Hints, notes: list[str]) -> Clock:
    """The clock of a numeric time column, whose unit is stated, evident, or left unknown."""
    for word in (hints.time_unit or "", unit, name):
        if folded(word) in SECONDS_IN:
            return Clock(stamps=stamps, unit=SECONDS_IN[folded(word)])
    if named := seconds_named(unit if " since " in unit else "" if unit else name):
        return Clock(stamps=stamps, unit=named)
    level = float(np.median(stamps))
    if (epoch := unix_unit(stamps)) is not None:
        notes.append(f"{name} is read as Unix time in {epoch}; --time-unit changes that")
        return Clock(stamps=stamps, unit=SECONDS_IN[epoch])
    step = np.ptp(stamps) / max(1, len(stamps) - 1)
    serial_days = any(first < level < last and step < most for first, last, most in _SERIAL_DAYS)
    if unit or serial_days or step >= 0.999:
        return Clock(stamps=stamps, unit=None, name=name)
    notes.append(f"{name} has no unit and is read as seconds; --time-unit changes that")
    return Clock(stamps=stamps)


def unix_unit(stamps: Array) -> str | None:
    """The unit in which `stamps` are Unix times of the years 1989 to 2096, if there is one."""
    level = float(np.median(stamps))
    return next((word for word in ("s", "ms", "us", "ns") if 6e8 < level * SECONDS_IN[word] < 4e9), None)


def timeline(channels: Sequence[Channel], rate: float | None) -> Timeline:
    """Place the rows of channels that were sampled together.

    A given `rate` overrides the file's, but the stamps still show the gaps.
    """
    notes: list[str] = []
    clock, rows = channels[0].clock, len(channels[0].values)
    dt, dt_std, advance = clock.dt, clock.dt_std, np.ones(max(0, rows - 1), np.int64)
    restart, late = np.zeros(len(advance), bool), False
    if clock.restarts is not None:
        restart[clock.restarts - 1] = True
    if clock.stamps is not None and rows > 1:
        if clock.counted:
            steps = counted_steps(clock.stamps)
            restart |= (steps <= 0) | _begins_captures(clock.stamps, steps, channels)
            advance = np.rint(steps.clip(1, 1e12)).astype(np.int64)
        else:
            stated = dt if rate is None else 1 / rate
            restart |= _steps_back(np.diff(clock.stamps), restart)
            grid = _grid(clock.stamps, restart, channels, stated and stated / (clock.unit or 1.0), notes)
            advance, late = grid.advance, grid.fitted
            if clock.unit is not None and dt is None:
                if not late and rate is None:
                    grid = _allowing_for_drift(
                        grid, np.diff(clock.stamps)[~restart & (advance == 1)], clock.unit, notes
                    )
                dt, dt_std = _period(grid, clock.stamps, clock.unit, notes), grid.step_std * clock.unit
    advance[restart] = 2
    if rate is not None:
        if dt is not None and abs(dt * rate - 1) > _AGREEMENT:
            notes.append(f"the file says {1 / dt:.6g} Hz, but --rate {rate:g} is used")
        dt, dt_std = 1 / rate, 0.0
    seq = np.concatenate([[0], np.cumsum(advance)])[:rows]
    return Timeline(dt, seq, np.flatnonzero(restart) + 1, notes, dt_std, late)


def _begins_captures(counts: Array, steps: Array, channels: Sequence[Channel]) -> Mask:
    """The steps at which row numbers seem to wrap, unless they do. Captures of 1,024 rows are numbered just so."""
    back = (np.diff(counts) < 0) & (steps > 0)
    if not back.any():
        return back
    runs_on = Seams(signal_values(channels), back, (steps != 1) & ~back).run_on(len(counts))
    return back & (not runs_on if np.ptp(counts) >= _SHORT_LAP else runs_on is False)


def _allowing_for_drift(grid: _Grid, steps: Array, unit: float, notes: list[str]) -> _Grid:
    """With the doubt of a rate that changes along the record, as a variable-step solver's does; or a refusal."""
    if (blocks := min(_BLOCKS, len(steps) // _BLOCK_ROWS)) < 2:
        return grid
    periods = np.array([block.mean() for block in np.array_split(steps, blocks)])
    chance = 5 * np.diff(steps).std() / np.sqrt(len(steps) / blocks)
    if (spread := (np.ptp(periods) - chance) / grid.step) < _UNSTEADY or not periods.min() > 0:
        return grid
    rates = f"its rate wanders between {1 / periods.max() / unit:.4g} and {1 / periods.min() / unit:.4g} Hz"
    if spread > _NO_ONE_RATE:
        raise DataError(f"{rates}; resample it or save a steady part, or give --rate HZ if only the stamps are uneven")
    notes.append(f"{rates}, which widens the frequencies' error bars; give --rate HZ if only the stamps are uneven")
    return grid._replace(step_std=max(grid.step_std, float(periods.std())))


def _period(grid: _Grid, stamps: Array, unit: float, notes: list[str]) -> float:
    dt, median = float(f"{grid.step * unit:.9g}"), float(np.median(np.diff(stamps))) * unit
    if not 1e-100 < dt < 1e100:
        raise DataError(f"its time steps are {dt:g} s; name the time column with --time, or give --time none --rate HZ")
    if grid.fitted:
        notes.append(
            "rows are stamped late, in bursts or several to a stamp, so the rate is fitted over the whole record: "
            f"{1 / dt:.7g} +- {grid.step_std / grid.step / dt:.1g} Hz"
        )
    elif abs(median / dt - 1) > _AGREEMENT:
        notes.append(f"time steps are uneven: dt is their mean, {dt:.6g} s (median {median:.4g} s)")
    # The rounding of large stamps, such as Unix times, is taken out, so that they give the same dt as small ones.
    short, rounding = float(f"{dt:.4g}"), float(np.spacing(abs(stamps).max()) / grid.step / len(stamps))
    return short if abs(short / dt - 1) <= 2 * rounding else dt


def _steps_back(steps: Array, restart: Mask) -> Mask:
    if not (steps[~restart] > 0).any():
        raise DataError("time never advances; name the time column with --time, or give --time none --rate HZ")
    return steps < -0.5 * _usual(steps, restart)


def _usual(steps: Array, restart: Mask) -> float:
    return float(np.quantile(steps[(steps > 0) & ~restart], 0.5, method="lower"))


def _grid(stamps: Array, restart: Mask, channels: Sequence[Channel], stated: float | None, notes: list[str]) -> _Grid:
    """Takes the stamps for the samples' own times, unless they or the signals show that they are not."""
    steps = np.diff(stamps)
    usual = _usual(steps, restart)
    signals = signal_values(channels)
    short = ~restart & (steps < 2.5 * usual)
    if _is_rounded(steps, short, usual, signals):
        notes.append("time stamps are coarse for this rate, so a single missing row would not show")
        gap = ~short & ~restart
    else:
        # A stamp that is merely late or early has a short step beside its long one.
        early = np.pad(np.where(restart, 0, np.minimum(steps - usual, 0)), 1)
        gap = ~restart & (steps + early[:-2] + early[2:] > LONG * usual)
    regular, hasty = steps[~gap & ~restart], ~restart & (steps < 0.5 * usual)
    could_be_own = (
        (gap | restart).sum() <= max(2, MOST_BREAKS * len(steps))
        and regular.sum() > 0
        and np.mean(steps == 0) <= SHARED
        and not (hasty[1:] & hasty[:-1]).any()
    )
    if gap.any() or not could_be_own:
        counts = _counts(channels, len(steps))
        arrivals = Arrivals(stamps, restart | (counts > 1), gap if could_be_own else None, signals, stated)
        if arrivals.late or not could_be_own:
            fit, advance = arrivals.clock(), np.ones(len(steps))
            if fit.wander > max(_STRAY * fit.dt, 0.5 * float(np.quantile(steps[~arrivals.breaks], 0.99))):
                notes.append(
                    f"the stamps stray up to {fit.wander / fit.dt:.0f} samples from a steady clock, so rows may be "
                    "lost unseen or the rate may change; give --rate HZ if it is known"
                )
            advance[arrivals.breaks] = np.rint(spans(stamps, arrivals.breaks, fit.dt).clip(2, 1e12))
            return _Grid(fit.dt, fit.dt_std, np.where(counts > 1, counts, advance).astype(np.int64), fitted=True)
    step = float(regular.mean())
    # The mean step rests on the stamps at the two ends of each stretch.
    step_std = step * float((regular / step).std() * np.sqrt(1 + (gap | restart).sum()) / len(regular))
    return _Grid(step, step_std, np.where(gap, np.rint((steps / step).clip(2, 1e12)), 1).astype(np.int64))


def _counts(channels: Sequence[Channel], steps: int) -> Array:
    """The samples that each step spans by a column that counts them, if there is one."""
    for channel in channels:
        if channel.role == "counter" and np.mean((counts := counted_steps(channel.values)) == 1) > 1 - MOST_BREAKS:
            return np.where(counts > 1, counts.clip(1, 1e12), 1)
    return np.ones(steps)


def _is_rounded(steps: Array, short: Mask, tick: float, signals: Sequence[Array]) -> bool:
    """Whether `short` steps of 0, 1 and 2 ticks come from an even clock that was printed with too few digits."""
    if np.mean(steps[short] == 0) > SHARED:
        return True
    if np.sum(short & (abs(steps - tick) > 0.9 * tick)) <= max(5, 0.01 * short.sum()):
        return False
    stretches = np.split(np.cumsum(np.where(short, steps - steps[short].mean(), 0)), np.flatnonzero(~short))
    # Where there are long gaps, a few single rows may be missing too.
    if max(np.ptp(each) for each in stretches if len(each)) > 1.5 * tick * min(len(stretches), 4):
        return False
    # A logger that drops every twentieth row leaves the same stamps.
    double = short & (steps > LONG * tick)
    return not double.any() or Seams(signals, double, ~short).run_on(1) is not False
