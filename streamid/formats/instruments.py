"""National Instruments' TDMS files, and time histories in Universal File Format dataset 58."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from streamid.formats.libraries import library
from streamid.formats.names import distinct, folded, is_time, split_unit
from streamid.formats.recording import Channel, Clock, Hints, Recording
from streamid.formats.timeline import stamped

_UFF_TIME_FUNCTIONS = (0, 1)  # general, and time response
_UFF_NOT_TIME = (18, 19, 20)  # abscissae: frequency, rpm and order
_UFF_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def read_tdms(path: Path, hints: Hints) -> Recording:
    """Scaled values of every numeric channel. A name that several groups use becomes ``group/name``."""
    groups = library("nptdms", "tdms").TdmsFile.read(path).groups()
    uses = Counter(channel.name for group in groups for channel in group.channels())
    channels: list[Channel] = []
    notes: list[str] = []
    for group in groups:
        members = [each for each in group.channels() if len(each) and each.dtype.kind in "fiubM"]
        time = next((each for each in members if _is_tdms_time(each, hints)), None)
        shared = Clock() if time is None else _tdms_clock(time, hints, notes)
        for each in members:
            if each is time or each.dtype.kind == "M":
                continue
            timed = time is not None and len(time) == len(each)
            clock = shared if timed else Clock(dt=float(each.properties.get("wf_increment", 0)) or None)
            name = each.name if uses[each.name] == 1 else f"{group.name}/{each.name}"
            unit = str(each.properties.get("unit_string", ""))
            channels.append(Channel(len(channels) + 1, name, np.asarray(each[:], float), clock, unit))
    return Recording("TDMS", channels, notes)


def _is_tdms_time(channel: Any, hints: Hints) -> bool:
    if hints.time is not None:
        return folded(channel.name) == folded(hints.time)
    return channel.dtype.kind == "M" or is_time(split_unit(channel.name)[0])


def _tdms_clock(channel: Any, hints: Hints, notes: list[str]) -> Clock:
    stamps = channel[:]
    if stamps.dtype.kind == "M":
        return Clock(stamps=(stamps - stamps[0]) / np.timedelta64(1, "s"))
    name, unit = split_unit(channel.name)
    return stamped(np.asarray(stamps, float), name, channel.properties.get("unit_string", unit), hints, notes)


def read_uff(path: Path, hints: Hints) -> Recording:
    """One channel for each time history, ASCII or binary."""
    file = library("pyuff", "uff").UFF(str(path))
    functions = [file.read_sets(place) for place, kind in enumerate(file.get_set_types()) if kind == 58]
    histories = [each for each in functions if _is_history(each)]
    others = len(functions) - len(histories)
    notes = [f"{others} function(s) that are not time histories are left out"] if others else []
    names = [_uff_text(each["id1"]) for each in histories]
    if len(set(names)) < len(names) or not all(names):
        names = [_uff_point(each) for each in histories]
    channels = []
    for number, (name, each) in enumerate(zip(distinct(names), histories, strict=True), 1):
        values = np.asarray(each["data"], float)
        if len(values) < each["num_pts"]:
            notes.append(f"{name} has only {len(values)} of the {each['num_pts']} samples that its header promises")
        if each["abscissa_spacing"]:
            clock = Clock(dt=float(each["abscissa_inc"]) or None)
        else:
            clock = Clock(stamps=np.asarray(each["x"], float))
        unit = _uff_text(each["ordinate_axis_units_lab"])
        channels.append(Channel(number, name, values[: each["num_pts"]], clock, unit))
    return Recording("UFF 58", channels, notes)


def _is_history(function: dict[str, Any]) -> bool:
    return (
        function["func_type"] in _UFF_TIME_FUNCTIONS
        and function["abscissa_spec_data_type"] not in _UFF_NOT_TIME
        and not np.iscomplexobj(function["data"])
    )


def _uff_text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def _uff_point(function: dict[str, Any]) -> str:
    direction = function["rsp_dir"]
    sign = "-" if direction < 0 else "+" if direction else ""
    return f"{function['rsp_node']}{sign}{_UFF_DIRECTIONS[abs(direction)]}"
