"""Slow damage: how each mode's frequency has scattered, and whether it has left that scatter for good."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamid.estimation.gate import limits
from streamid.model.matching import successions
from streamid.model.mode import Mode

_MOST_ABSENT = 16  # modes that are remembered though the gain lacks them, besides the baseline's


@dataclass
class _Scatter:
    """The running mean and variance of a frequency (West 1979). Each estimate counts by its precision and its life."""

    seconds: float = 0.0
    weight: float = 0.0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, hertz: float, deviation: float, seconds: float) -> None:
        weight, step = seconds / deviation**2, hertz - self.mean
        self.seconds, self.weight = self.seconds + seconds, self.weight + weight
        self.mean += step * weight / self.weight
        self.squares += weight * step * (hertz - self.mean)

    def deviation(self, window: float) -> float:
        """Of a later estimate from the mean. Estimates of one `window` share their errors, which no scatter shows."""
        stated = self.seconds / self.weight
        return math.sqrt(max(self.squares / self.weight, stated) + stated * min(window / self.seconds, 1))


@dataclass
class _Track:
    last: Mode
    present: bool = True
    scatter: _Scatter = field(default_factory=_Scatter)
    centre: float | None = None  # Hz, if the mode is in the baseline
    deviation: float = 0.0
    shifted: bool = False
    contrary: float = 0.0  # seconds for which the gains have said otherwise

    def judge(self, seconds: float, window: float) -> None:
        """A mode has shifted once it has stayed beyond its limit, and is back once it has stayed within half."""
        if self.centre is None:
            return
        limit = limits.SHIFT_DEVIATIONS * max(self.deviation, self.last.frequency_std or 0.0)
        distance = abs(self.last.frequency - self.centre) / max(limit, limits.LEAST_SHIFT * self.centre)
        self.contrary = self.contrary + seconds if (distance < 0.5 if self.shifted else distance > 1) else 0.0
        if self.contrary >= limits.SHIFT_WINDOWS * window:
            self.shifted, self.contrary, self.scatter = not self.shifted, 0.0, _Scatter()


class Baseline:
    """Sees the modes of every valid gain. `take` fixes their scatter so far, since a drift would widen it for ever."""

    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._window = 0.0

    @property
    def shifts(self) -> dict[float, float]:
        """For each mode that has shifted, its frequency in the baseline and now."""
        return {track.centre: track.last.frequency for track in self._tracks if track.centre and track.shifted}

    def observe(self, modes: Sequence[Mode], seconds: float, window: float) -> None:
        """Take the modes of a gain that stands for so many `seconds`, and was fitted to a `window` of seconds."""
        tracks, self._window = self._tracks, window
        modes = [mode for mode in modes if mode.frequency_std]
        found = successions(modes, [track.last for track in tracks], [not track.present for track in tracks])
        absent = [track for index, track in enumerate(tracks) if index not in found]
        self._tracks = [_Track(mode) if at is None else tracks[at] for mode, at in zip(modes, found, strict=True)]
        for mode, track in zip(modes, self._tracks, strict=True):
            track.last, track.present = mode, True
            track.judge(seconds, window)
            track.scatter.add(mode.frequency, mode.frequency_std or math.inf, seconds)
        for place, track in enumerate(absent):
            track.present = False
            if track.centre is not None or place < _MOST_ABSENT:
                self._tracks.append(track)

    def forget_scatter(self) -> None:
        """The rig is not what it was. The baseline stays, since it is what the rig should be."""
        for track in self._tracks:
            track.scatter = _Scatter()

    def take(self) -> bool:
        """Make the present modes the baseline. False, with the old one kept, if there are none."""
        present = [track for track in self._tracks if track.present and track.scatter.weight]
        for track in present:
            if track.contrary:  # it is on its way, so its past is no guide
                track.scatter = _Scatter()
                track.scatter.add(track.last.frequency, track.last.frequency_std or math.inf, self._window)
            track.centre, track.deviation = track.scatter.mean, track.scatter.deviation(self._window)
            track.shifted, track.contrary = False, 0.0
        self._tracks = present or self._tracks
        return bool(present)

    def figures(self) -> list[dict[str, Any]]:
        """The `baseline` of a gain's message."""
        rows = [
            {
                "frequency": track.centre,
                "scatter": track.deviation,
                "shift": track.last.frequency / track.centre - 1 if track.present else None,
                "shifted": track.shifted,
            }
            for track in self._tracks
            if track.centre is not None
        ]
        return sorted(rows, key=lambda row: row["frequency"] or 0.0)

    def to_list(self) -> list[dict[str, Any]]:
        """In plain Python types, for a checkpoint."""
        return [
            vars(track) | {"last": track.last.to_dict(), "scatter": {**vars(track.scatter)}} for track in self._tracks
        ]

    @classmethod
    def from_list(cls, plain: Sequence[Mapping[str, Any]]) -> "Baseline":
        """The inverse of `to_list`. Raises what `float` and indexing raise, if a part is damaged."""
        baseline = cls()
        for kept in plain:
            last, centre = Mode.from_dict(kept["last"]), kept["centre"]
            scatter = _Scatter(*(float(kept["scatter"][key]) for key in vars(_Scatter())))
            deviation, contrary = float(kept["deviation"]), float(kept["contrary"])
            frequencies = (last.frequency, 1.0 if centre is None else centre)
            if not (min(frequencies) > 0 and math.isfinite(sum([*frequencies, deviation, *vars(scatter).values()]))):
                raise ValueError("its baseline is out of range")
            baseline._tracks.append(
                _Track(last, bool(kept["present"]), scatter, centre, deviation, bool(kept["shifted"]), contrary)
            )
        return baseline
