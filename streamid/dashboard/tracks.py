"""Follows each mode through months of models, over which its `id` does not last."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamid.model.matching import successions
from streamid.model.mode import Mode
from streamid.wire import number

FIGURES = ("frequency", "frequency_std", "damping", "damping_std")
_MOST_TRACKS = 64


@dataclass
class _Track:
    last: Mode
    seen: dict[int, Mode] = field(default_factory=dict)  # by the model's place in the series

    def figure(self, key: str, place: int) -> float | None:
        return number(getattr(self.seen.get(place), key, None))


def mode_tracks(series: Sequence[Sequence[Mapping[str, Any]]]) -> list[dict[str, list[float | None]]]:
    """For each mode, lowest first, its `FIGURES` in each list of modes of `series`; None where it is missing."""
    tracks: list[_Track] = []
    for place, stored in enumerate(series):
        modes = list(_readable(stored))
        found = successions(modes, [track.last for track in tracks], [place - 1 not in track.seen for track in tracks])
        for mode, index in zip(modes, found, strict=True):
            if index is None:
                tracks.append(_Track(mode))
            track = tracks[-1 if index is None else index]
            track.last = track.seen[place] = mode
    kept = sorted(tracks, key=lambda track: -len(track.seen))[:_MOST_TRACKS]
    return [
        {key: [track.figure(key, place) for place in range(len(series))] for key in FIGURES}
        for track in sorted(kept, key=lambda track: track.last.frequency)
    ]


def _readable(stored: Sequence[Mapping[str, Any]]) -> Iterator[Mode]:
    for fields in stored:
        try:
            mode = Mode.from_dict(fields)
        except (AttributeError, LookupError, TypeError, ValueError):  # a damaged record
            continue
        if (number(mode.frequency) or 0) > 0:
            yield mode
