"""Whether the signals run on across steps in the time stamps that look like gaps."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamid.arrays import Array, Mask

_LAGS = 8
_PHASES = 4  # rows before each seam to compare it with, since a channel that is held moves in only one of them
_MANY_SEAMS = 30  # with fewer, the worst of those rows would be so by chance
_HEARD = 4  # rows after each seam that are judged, where the seams are few and far apart
_CHANNELS = 6
_ROWS_PER_COEFFICIENT = 20
_FITTED = 20_000  # rows, which is plenty for so small a predictor
_ODDS = math.log(1000)  # for one reading against the other, before it is believed
_FAR_BEYOND = 5.0  # times the error power that one sound row in a hundred reaches
_PARTS = 8  # of a run, in which its loudness is measured
_LOUDER = math.log(10)  # in power: an event, against the rest before or after it
_BEYOND_CHANCE = 10.0  # Fisher's ratio, of the pattern that the runs share to what they do not


class Seams:
    """The rows that follow some steps, held against a linear predictor that was fitted between those steps.

    If no row is missing, it predicts them as well as their neighbours. What a gap would look like is measured too, by
    skipping rows at the same places: white noise hides any gap, and so does a structure at rest between two blows.
    """

    def __init__(self, signals: Sequence[Array], seams: Mask, breaks: Mask) -> None:
        """`seams` and `breaks` mark steps: those in question, and those that are known to be gaps."""
        self._rows: NDArray[np.intp] = np.flatnonzero(seams) + 1
        self._breaks = breaks
        self._weights: Array = np.empty(0)  # stays so if the rows are too few
        cuts = np.flatnonzero(np.r_[True, seams | breaks, True])
        burst = int(np.median(np.diff(cuts)))
        self._lags = lags = int(np.clip(max(burst - _PHASES, min(burst - 1, 2)), 1, _LAGS))
        self._phases = int(np.clip(burst - lags, 1, _PHASES)) if len(self._rows) >= _MANY_SEAMS else 1
        self._heard = _HEARD if len(self._rows) < _MANY_SEAMS and burst >= 4 * _LAGS else 1
        self._z = z = _telling(signals, min(_CHANNELS, len(seams) // (2 * _ROWS_PER_COEFFICIENT * lags)))
        whole = np.flatnonzero(np.arange(len(seams) + 1) - np.repeat(cuts[:-1], np.diff(cuts)) >= lags)
        whole = whole[np.linspace(0, len(whole) - 1, min(len(whole), _FITTED)).astype(int)]
        if not z.size or not len(whole):
            return
        table = np.hstack([self._past(whole, whole, 0), z[whole]])
        past, now = np.hsplit(table[np.isfinite(table).all(axis=1)], [-z.shape[1]])
        if len(past) < _ROWS_PER_COEFFICIENT * (past.shape[1] - 1):
            return
        self._weights = np.linalg.lstsq(past, now, rcond=1e-8)[0]
        self._scale = np.maximum((now - past @ self._weights).std(axis=0), 1e-6)
        whole = whole[np.isin(whole + self._heard - 1, whole)] if len(whole) < _FITTED else whole
        usual = self._error_power(whole, whole)
        self._usual = usual[np.isfinite(usual)]

    def run_on(self, missing: int, gap_odds: float = 1.0) -> bool | None:
        """True if no rows are missing, False if some are, and None if `missing` rows at each seam would not show.

        Where the stamps alone make gaps likely, by `gap_odds`, the signals need show less to confirm them.
        """
        if not self._weights.size:
            return None
        rows, skip = self._rows, min(missing, int(np.median(np.diff(self._rows, prepend=0))))
        short = rows - self._heard  # of the seam, where a true gap adds nothing
        pairs = [(rows, rows), *((short - back, short - back) for back in range(self._phases))]
        pairs += [(rows, rows + skip), (rows - skip, rows)]
        pairs.append((short - skip, short))
        if len(rows) > 1:
            pairs.append((rows, np.roll(rows, 1)))
        # Logarithms, so that neither a blow nor a loud stretch outweighs the other seams.
        levels = np.log1p([self._error_power(*pair) for pair in pairs])
        if not (levels := levels[:, np.isfinite(levels).all(axis=0)]).size:
            return None
        across, *others = levels.mean(axis=1).tolist()
        beside, skipped = others[: self._phases], others[self._phases :]
        joined, broken = max(*beside, float(np.log1p(self._usual).mean())), min(skipped)
        variance = 2 * float(np.log1p(self._usual).var() + 1e-4) / levels.shape[1]
        if broken > joined and (broken - joined) * ((broken + joined) / 2 - across) > _ODDS * variance:
            return True
        needed = _ODDS - math.log(gap_odds)
        return False if across > joined and (across - joined) ** 2 / 2 > needed * variance else None

    def frame_events(self) -> bool:
        """Whether each run is loud and quiet in the same places, as triggered captures are and bursts are not."""
        runs = [run for run in np.split(self._z, self._rows) if len(run) >= _PARTS * _LAGS][:_MANY_SEAMS]
        if len(runs) < 3:
            return False
        parts = [np.array_split(np.nan_to_num(np.diff(run, axis=0)), _PARTS) for run in runs]
        levels = np.log([[np.mean(part**2) + 1e-12 for part in run] for run in parts])
        levels -= levels.mean(axis=1, keepdims=True)
        shared = levels.mean(axis=0)
        return bool(
            np.ptp(shared) > _LOUDER and shared.var() * (len(runs) - 1) > _BEYOND_CHANCE * (levels - shared).var()
        )

    def jumps(self) -> Mask:
        """The single steps across which the signals plainly do not run on."""
        found = np.zeros(len(self._breaks), bool)
        if self._weights.size:
            limit = _FAR_BEYOND * max(1.0, float(np.quantile(self._usual, 0.99)))
            found[self._rows - 1] = self._error_power(self._rows, self._rows) > limit
        # One gap spoils every prediction that reaches back across it.
        before = np.convolve(found | self._breaks, np.r_[0, np.ones(self._lags)])[: len(found)]
        return np.asarray(found & (before == 0))

    def _past(self, after: NDArray[np.intp], rows: NDArray[np.intp], ahead: int) -> Array:
        """What precedes the row so far `ahead` of each of `rows`, if those are spliced in at `after`."""
        lagged = [self._at((rows if lag <= ahead else after) + ahead - lag) for lag in range(1, self._lags + 1)]
        return np.hstack([np.ones((len(rows), 1)), *lagged])

    def _at(self, rows: NDArray[np.intp]) -> Array:
        return np.where(((rows >= 0) & (rows < len(self._z)))[:, None], self._z[rows % len(self._z)], np.nan)

    def _error_power(self, after: NDArray[np.intp], rows: NDArray[np.intp]) -> Array:
        """Of the first few from each of `rows`, if they are spliced in at `after`; about 1 where they follow on."""
        errors = [self._at(rows + k) - self._past(after, rows, k) @ self._weights for k in range(self._heard)]
        return np.asarray(np.mean((np.array(errors) / self._scale) ** 2, axis=(0, 2)))


def _telling(signals: Sequence[Array], most: int) -> Array:
    """The smoothest signals, scaled. One that only rises may be a clock or a counter, and proves nothing."""
    found = []
    for values in signals:
        read = values[np.isfinite(values) & (abs(values) < 1e100)]
        steps = np.diff(read)
        if len(read) > 0.9 * len(values) and (steps > 0).any() and (steps < 0).any() and read.std() > 0:
            found.append((steps.std() / read.std(), values, read.mean(), read.std()))
    found.sort(key=lambda each: each[0])
    return np.array([np.where(abs(x) < 1e100, x - mean, np.nan) / std for _, x, mean, std in found[:most]]).T
