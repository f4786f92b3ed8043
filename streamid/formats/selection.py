"""Which channels are the inputs, which the outputs and which the dither."""

from dataclasses import replace

from streamid.errors import DataError
from streamid.formats.alignment import overlap
from streamid.formats.lookup import Wanted, look_up
from streamid.formats.names import dither_name, folded
from streamid.formats.recording import Channel, listing
from streamid.formats.roles import BOOKKEEPING

_MOST_OF_IT = 0.8  # of the record: a shorter channel is not worth cutting the others for, unless it is asked for
_UNUSED = BOOKKEEPING | {"input": "an input that is not used", "dither": "dither that is not used"}


def choose(
    channels: list[Channel], inputs: Wanted, outputs: Wanted, dither: Wanted, notes: list[str]
) -> tuple[list[Channel], list[Channel], list[Channel]]:
    """The inputs, the outputs and the dither: those asked for, or else those that the file marks as such."""
    channels = with_dither_roles(channels)
    u, y, added = look_up(channels, {"--inputs": inputs, "--outputs": outputs, "--dither": dither}, notes)
    signals = [channel for channel in channels if channel.role not in BOOKKEEPING]
    if u is None:
        u = [channel for channel in signals if channel.role == "input" and channel not in (y or []) and signals[1:]]
        if not u:
            notes.append("no inputs are named, so this is an output-only record; --inputs names them")
    reason = "not in --outputs"
    if y is None:
        rest = [channel for channel in signals if channel not in u + (added or []) and channel.role != "dither"]
        y, reason = [channel for channel in rest if channel.role == "output"], "others are named as the outputs"
        named = inputs is not None or (u and any(channel.role == "dither" for channel in channels))
        if not y and not named and len(signals) > 1:
            raise DataError(f"say which channels are which with --inputs and --outputs; it has {listing(signals)}")
        if not y:
            y, reason = _taken_with(u[0], rest) if u else rest, "not sampled with the inputs"
            notes.append(f"the outputs are taken to be {listing(y)}; --outputs changes that")
    if not y:
        raise DataError(f"no channel is left as an output; name one with --outputs, from {listing(channels)}")
    unmatched: list[Channel] = []
    if added is None:
        added = _marked_dither(channels, u, y, notes)
        unmatched = [channel for channel in channels if channel.role == "dither" and u and not added]
    elif added and len(added) != len(u):
        raise DataError(
            f"--dither names {len(added)} channel(s) for {len(u)} input(s); give one for each input, in their order"
        )
    for channel in u + y + added:
        if (u + y).count(channel) > 1:
            raise DataError(f"{channel.name} is chosen twice; name it once, in --inputs or in --outputs")
        if channel in y and channel in added:  # an input may be its own dither, where no law acts on it
            raise DataError(f"{channel.name} is both an output and dither; name it once, in --outputs or in --dither")
    notes += _left_out([channel for channel in channels if channel not in u + y + added + unmatched], reason)
    return u, y, added


def _taken_with(first: Channel, channels: list[Channel]) -> list[Channel]:
    """The channels that were sampled over most of the same time as `first`; failing those, over any of it."""
    rows, sharing = len(first.values), [channel for channel in channels if overlap(first, channel)]
    whole = [each for each in sharing if len(each.values) == rows or overlap(first, each) >= _MOST_OF_IT * rows]
    return whole or sharing


def _left_out(channels: list[Channel], reason: str) -> list[str]:
    reasons: dict[str, list[Channel]] = {}
    for channel in channels:
        reasons.setdefault(_UNUSED.get(channel.role, reason), []).append(channel)
    return [f"left out, as {why}: {listing(some)}" for why, some in reasons.items()]


def with_dither_roles(channels: list[Channel]) -> list[Channel]:
    """A channel ``dither force`` beside one named ``force`` marks that as an input, and itself as its dither."""
    roles: dict[Channel, str] = {}
    for channel, dither in _dither_by_name(channels).items():
        roles |= {channel: channel.role or "input", dither: "dither"}
    return [replace(channel, role=roles[channel]) if channel in roles else channel for channel in channels]


def _dither_by_name(channels: list[Channel]) -> dict[Channel, Channel]:
    named = {folded(channel.name): channel for channel in channels}
    return {channel: named[name] for channel in channels if (name := folded(dither_name(channel.name))) in named}


def _marked_dither(channels: list[Channel], u: list[Channel], y: list[Channel], notes: list[str]) -> list[Channel]:
    """Each input's dither, by name or else by the order of the columns."""
    marked = [channel for channel in channels if channel.role == "dither" and channel not in u + y]
    if not (u and marked):
        return []
    inputs = [channel for channel in channels if channel in u or channel.role == "input"]
    pairs = _dither_by_name(channels) or (dict(zip(inputs, marked, strict=True)) if len(inputs) == len(marked) else {})
    if all(pairs.get(channel) in marked and overlap(pairs[channel], channel) for channel in u):
        return [pairs[channel] for channel in u]
    notes.append(f"left out, as not one for each input: {listing(marked)}; --dither names the dither")
    return []
