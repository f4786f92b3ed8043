"""Follows each mode through months of models, over which its `id` does not last."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamid.arrays import ComplexArray
from streamid.wire import number

FIGURES = ("frequency", "frequency_std", "damping", "damping_std")
_MOST_TRACKS = 64
# Distances are in shares of a frequency.
_REACH = 0.2  # further than damage or the seasons move a mode between two models
_OTHER_SHAPE = 0.15  # added for a MAC of 0
_ABSENCE = 0.02  # added to a track that the model before lacked, so that a stray pole's track draws no mode away


class _Sighting(NamedTuple):
    figures: dict[str, float | None]
    frequency: float
    shape: ComplexArray  # of length 1, or zero


@dataclass
class _Track:
    last: _Sighting
    seen: dict[int, _Sighting] = field(default_factory=dict)  # by the model's place in the series


def mode_tracks(series: Sequence[Sequence[Mapping[str, Any]]]) -> list[dict[str, list[float | None]]]:
    """For each mode, lowest first, its `FIGURES` in each list of modes of `series`; None where it is missing."""
    tracks: list[_Track] = []
    for place, modes in enumerate(series):
        sightings = list(_sightings(modes))
        for sighting, track in zip(sightings, _matches(sightings, tracks, place), strict=True):
            if track is None:
                tracks.append(track := _Track(sighting))
            track.last = track.seen[place] = sighting
    kept = sorted(tracks, key=lambda track: -len(track.seen))[:_MOST_TRACKS]
    return [
        {
            key: [track.seen[at].figures[key] if at in track.seen else None for at in range(len(series))]
            for key in FIGURES
        }
        for track in sorted(kept, key=lambda track: track.last.frequency)
    ]


def _sightings(modes: Sequence[Mapping[str, Any]]) -> Iterator[_Sighting]:
    for mode in modes:
        try:
            figures = {key: number(mode.get(key)) for key in FIGURES}
            shape = np.array([complex(*entry) for entry in mode.get("shape") or ()])
        except (AttributeError, TypeError):  # a damaged record
            continue
        if (hertz := figures["frequency"]) and hertz > 0:
            yield _Sighting(figures, hertz, shape / (np.linalg.norm(shape) or 1))


def _matches(sightings: list[_Sighting], tracks: list[_Track], place: int) -> list[_Track | None]:
    """The track that each sighting continues. The nearest pairs are made first."""
    matches: list[_Track | None] = [None] * len(sightings)
    now, before = [each.frequency for each in sightings], [track.last.frequency for track in tracks]
    distances = abs(np.log(now)[:, None] - np.log(before))
    distances += _OTHER_SHAPE * (1 - _assurance(sightings, [track.last for track in tracks]))
    distances += _ABSENCE * np.array([place - 1 not in track.seen for track in tracks])
    while distances.min(initial=_REACH) < _REACH:
        row, column = np.unravel_index(distances.argmin(), distances.shape)
        matches[row] = tracks[column]
        distances[row] = distances[:, column] = np.inf
    return matches


def _assurance(left: list[_Sighting], right: list[_Sighting]) -> Any:
    """The MAC of each pair, or 1 where the rig's sensors have changed, so that the shapes say nothing."""
    width = len(left[0].shape) if left else 0
    shapes = [
        np.reshape([each.shape if len(each.shape) == width else np.zeros(width) for each in side], (len(side), width))
        for side in (left, right)
    ]
    comparable = np.outer(shapes[0].any(axis=1), shapes[1].any(axis=1))
    return np.where(comparable, np.nan_to_num(abs(shapes[0].conj() @ shapes[1].T) ** 2), 1)
