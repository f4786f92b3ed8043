"""National Instruments' TDMS files."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamid.formats.libraries import library
from streamid.formats.names import SECONDS_IN, folded, is_spectral, is_time, seconds_named, split_unit
from streamid.formats.rates import period_among
from streamid.formats.recording import Channel, Clock, Hints, Recording, listed
from streamid.formats.time_channels import is_ignored, timed_by, with_period, with_time

_UNSET = np.datetime64("1905-01-01")  # LabVIEW's clock begins in 1904, and relative times count from there
_SECOND = np.timedelta64(1, "s")


def read_tdms(path: Path, hints: Hints) -> Recording:
    """Scaled values of every numeric channel. A name that several groups use becomes ``group/name``."""
    nptdms = library("nptdms", "tdms")
    nptdms.log.log_manager.set_level(logging.ERROR)  # it warns of a short file in its own words
    file = nptdms.TdmsFile.read(path)
    notes: list[str] = []
    groups = _histories(file.groups(), notes)
    uses = Counter(channel.name for group in file.groups() for channel in group.channels())
    everything = [each for members in groups for each in members]
    times = [time for members in groups if (time := next(filter(_is_time, members), None)) is not None]
    # Numbered as `inspect` shows them, whatever --time says.
    numbered = sorted(everything, key=lambda each: any(each is time for time in times) or each.dtype.kind == "M")
    numbers = {each.path: number for number, each in enumerate(numbered, 1)}
    starts = [each.properties["wf_start_time"] for each in everything if _has_start(each.properties)]
    if cut := file.file_status.incomplete_final_segment:
        notes.append("the file was cut short, so each group's channels are used as far as they all go")

    channels: list[Channel] = []
    asked = False
    for members in groups:
        group = [
            Channel(
                numbers[each.path],
                each.name if uses[each.name] == 1 else f"{each.group_name}/{each.name}",
                (each[:] - each[0]) / _SECOND if each.dtype.kind == "M" else np.asarray(each[:], float),
                _clock(each.properties, min(starts, default=None), hints),
                "s" if each.dtype.kind == "M" else str(each.properties.get("unit_string", "")),
                "time" if _is_time(each) else "",
                alias=each.name,
            )
            for each in members
        ]
        group = _common_rows(group) if cut else group
        named = [each for each in group if folded(each.alias) == folded(hints.time or "")]
        asked |= bool(named)
        if time := next(iter(named if hints.time else [each for each in group if each.role == "time"]), None):
            # LabVIEW writes an increment of 1 for values that are no waveform.
            group = timed_by(replace(time, clock=Clock()), group, hints, notes)
        channels += group
    channels = with_time(channels, replace(hints, time="none") if asked else hints, notes)
    settings = [file.properties, *(each.properties for each in [*file.groups(), *everything])]
    stated = period_among({key: value for each in settings for key, value in each.items() if key != "wf_increment"})
    if hints.rate is None and any(each.clock.dt == 1 for each in channels):
        notes.append("its increment is 1, which LabVIEW also writes for values that have no timing; --rate changes it")
    return Recording("TDMS", with_period(channels, stated, notes), notes)


def _histories(groups: list[Any], notes: list[str]) -> list[list[Any]]:
    """Each group's channels that hold a time history."""
    left_out: dict[str, list[str]] = {}
    kept: list[list[Any]] = []
    for group in groups:
        kept.append([])
        for each in group.channels():
            if reason := _why_no_history(each):
                left_out.setdefault(reason, []).append(each.name)
            else:
                kept[-1].append(each)
    notes += [f"left out, as {reason}: {listed(names)}" for reason, names in left_out.items()]
    return kept


def _why_no_history(channel: Any) -> str:
    if not len(channel):
        return "empty"
    axis = (str(channel.properties.get(key, "")) for key in ("wf_xunit_string", "wf_xname", "NI_ExpXDimension"))
    if channel.dtype.kind == "c" or any(map(is_spectral, axis)):
        return "a spectrum"
    return "" if channel.dtype.kind in "fiubM" else "text"


def _is_time(channel: Any) -> bool:
    return channel.dtype.kind == "M" or is_time(split_unit(channel.name)[0])


def _has_start(properties: Mapping[str, Any]) -> bool:
    start = properties.get("wf_start_time")
    return isinstance(start, np.datetime64) and bool(start > _UNSET)


def _clock(properties: Mapping[str, Any], first: np.datetime64 | None, hints: Hints) -> Clock:
    """A waveform's timing. One with no start time is taken to begin with the `first`."""
    label = hints.time_unit or str(properties.get("wf_xunit_string", ""))
    unit = SECONDS_IN.get(folded(label)) if label else seconds_named(str(properties.get("wf_xname", ""))) or 1.0
    if unit is None or not 0 < (increment := float(properties.get("wf_increment", 0))) < np.inf:
        return Clock()
    start = float(properties.get("wf_start_offset", 0)) * unit
    if _has_start(properties):
        start += float((properties["wf_start_time"] - first) / _SECOND)
    return Clock(increment * unit, start=0.0 if is_ignored(hints) or not np.isfinite(start) else start)


def _common_rows(group: list[Channel]) -> list[Channel]:
    """The last segment is written channel by channel, so a cut leaves them unequal. Short lists are settings."""
    cut = []
    for channel in group:
        alike = (each for each in group if (each.clock.dt, each.clock.start) == (channel.clock.dt, channel.clock.start))
        rows = min(len(each.values) for each in alike if 2 * len(each.values) >= len(channel.values))
        cut.append(replace(channel, values=channel.values[:rows]))
    return cut
