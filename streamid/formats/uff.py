"""Time histories in Universal File Format dataset 58."""

from pathlib import Path
from typing import Any

import numpy as np

from streamid.formats.libraries import library
from streamid.formats.names import SECONDS_IN, distinct, folded, is_spectral, seconds_named
from streamid.formats.recording import Channel, Clock, Hints, Recording, listed
from streamid.formats.time_channels import is_ignored, with_time

_TIME_FUNCTIONS = (0, 1)  # general, and time response
_NOT_TIME = (18, 19, 20)  # abscissae: frequency, rpm and order
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def read_uff(path: Path, hints: Hints) -> Recording:
    """One channel for each time history, ASCII or binary."""
    file = library("pyuff", "uff").UFF(str(path))
    functions = [file.read_sets(place) for place, kind in enumerate(file.get_set_types()) if kind == 58]
    histories = [each for each in functions if _is_history(each)]
    others = [_text(each["id1"]) or _point(each) for each in functions if not _is_history(each)]
    notes = [f"left out, as a spectrum or another function that is no time history: {listed(others)}"] if others else []
    names = [_text(each["id1"]) for each in histories]
    if len(set(names)) < len(names) or not all(names):
        names = [_point(each) for each in histories]
    channels = []
    for number, (name, each) in enumerate(zip(distinct(names), histories, strict=True), 1):
        values = np.asarray(each["data"], float)[: each["num_pts"]]
        if len(values) < each["num_pts"]:
            notes.append(f"{name} has only {len(values)} of the {each['num_pts']} samples that its header promises")
        channels.append(Channel(number, name, values, _clock(each, hints), _text(each["ordinate_axis_units_lab"])))
    return Recording("UFF 58", with_time(channels, hints, notes), notes)


def _clock(function: dict[str, Any], hints: Hints) -> Clock:
    label = hints.time_unit or _text(function["abscissa_axis_units_lab"]).strip("[]().")
    # The format's own unit of time is the second.
    unit = SECONDS_IN.get(folded(label)) or seconds_named(f"{label} {function['abscissa_axis_lab']}") or 1.0
    if function["abscissa_spacing"]:
        start = 0.0 if is_ignored(hints) else float(function["abscissa_min"]) * unit
        return Clock(float(function["abscissa_inc"]) * unit or None, start=start)
    return Clock() if is_ignored(hints) else Clock(stamps=np.asarray(function["x"], float), unit=unit)


def _is_history(function: dict[str, Any]) -> bool:
    return (
        function["func_type"] in _TIME_FUNCTIONS
        and function["abscissa_spec_data_type"] not in _NOT_TIME
        and not any(is_spectral(function[label]) for label in ("abscissa_axis_lab", "abscissa_axis_units_lab"))
        and not np.iscomplexobj(function["data"])
    )


def _text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def _point(function: dict[str, Any]) -> str:
    direction = function["rsp_dir"]
    sign = "-" if direction < 0 else "+" if direction else ""
    return f"{function['rsp_node']}{sign}{_DIRECTIONS[abs(direction)]}"
