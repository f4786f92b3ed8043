"""What each channel is for, by its name and its values: an input, an output, or the logger's own bookkeeping."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from streamid.arrays import Array
from streamid.formats.names import SECONDS_IN, folded, hints_at_counter, hints_at_time, role_of
from streamid.formats.rates import stated_period
from streamid.formats.recording import Channel

BOOKKEEPING = {  # roles of channels that are no outputs unless they are asked for, and why
    "counter": "a count of rows or packets",
    "time": "a time",
    "ramp": "a steady ramp, like a time",
    "rate": "a sample rate",
    "setting": "too sparse for a signal",
}
_FEWEST_ROWS = 10  # in which a signal would not count or rise by chance
_MOST_SETTINGS = 30  # in a column beside the samples


def with_roles(channels: list[Channel]) -> list[Channel]:
    """`channels`, with a role for each that has none yet and shows one."""
    names = {folded(_own_name(channel)) for channel in channels}
    return [
        channel if channel.role else replace(channel, role=named_role(_own_name(channel), names) or _chore(channel))
        for channel in channels
    ]


def named_role(name: str, beside: Collection[str]) -> str:
    """The role that `name` gives, unless the folded names `beside` it show it to be an axis: x, y, z or u, v, w."""
    if match := re.fullmatch(r"([uy])( ?\d*)", folded(name)):
        has = {letter for letter in "vwxz" if letter + match[2] in beside}
        driven = any(role_of(other) == "input" for other in beside)
        if has >= {"v", "w"} if match[1] == "u" else "z" in has or ("x" in has and not driven):
            return ""
    return role_of(name)


def signal_values(channels: Sequence[Channel]) -> list[Array]:
    """The readings of those `channels` that are not bookkeeping."""
    return [channel.values for channel in channels if channel.role not in BOOKKEEPING]


def _own_name(channel: Channel) -> str:
    """Without the group or struct that holds it."""
    return channel.alias if channel.alias and channel.alias in channel.name else channel.name


def _chore(channel: Channel) -> str:
    name, values = _own_name(channel), channel.values[np.isfinite(channel.values)]
    if len(values) and values.min() == values.max() and stated_period(name, values[0], channel.unit):
        return "rate"
    if len(values) <= min(_MOST_SETTINGS, 0.05 * len(channel.values)):
        return "setting"
    if len(values) < _FEWEST_ROWS or values.min() == values.max() or abs(values).max() > 1e100:
        return ""
    rises = only_rises(values)
    steady = abs(values - np.linspace(values[0], values[-1], len(values))).max() < 0.1 * np.ptp(values)
    # T and Ts may as well be temperatures, which rise ever more slowly.
    if rises and ((hints_at_time(name) and (steady or len(name) > 2)) or folded(channel.unit) in SECONDS_IN):
        return "time"
    if (values == np.rint(values)).all():
        steps = counted_steps(values)
        if np.mean(steps == 1) > 0.9 or (hints_at_counter(name) and np.sum(steps > 0) > 10 * np.sum(steps < 0)):
            return "counter"
    return "ramp" if rises and is_ramp(values) else ""


def counted_steps(counts: Array) -> Array:
    """The steps of a counter, which may wrap at a power of two or of ten, or at any number if it does so often."""
    steps = np.diff(counts)
    if (steps < 0).any() and 8 <= (size := float(np.nanmax(counts) - np.nanmin(counts)) + 1) < 2.0**53:
        if np.sum(steps == 1 - size) >= max(2, np.sum(steps < 0) / 2):
            return np.where((steps < 0) & (steps + size <= min(size / 16 + 1, 1000)), steps + size, steps)
        for base in (2, 10):
            turn = float(base) ** np.ceil(np.log(size) / np.log(base) - 1e-12)
            # A restart from anywhere else is no wrap; one with a few rows lost across it is.
            steps = np.where((steps < 0) & (steps + turn <= min(turn / 16 + 1, 1000)), steps + turn, steps)
    return steps


def only_rises(values: Array) -> bool:
    """But for a few restarts."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.sum(steps > 0) > 100 * np.sum(steps < 0) or np.mean(steps > 0) > 0.9 > 10 * np.mean(steps < 0))


def is_ramp(values: Array) -> bool:
    """Whether the steps are alike but for rounding and a few gaps, as those of no measured signal are."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < _FEWEST_ROWS - 1 or not (usual := np.median(steps)) > 0:
        return False
    if np.mean(abs(steps - usual) < 1e-3 * usual) > 0.95:
        return True
    # Rounded, they have two sizes, and the sum never strays by more than their difference.
    low, high = steps.min(), steps.max()
    two_sizes = (np.minimum(steps - low, high - steps) < 1e-3 * usual).all()
    return bool(two_sizes and low > 0 and np.ptp(np.cumsum(steps - steps.mean())) < 1.5 * (high - low))
