"""Which channels are the inputs, which the outputs and which the dither."""

from collections.abc import Sequence
from dataclasses import replace

from streamid.errors import DataError
from streamid.formats.names import dither_name, folded, split_unit
from streamid.formats.recording import Channel, sampling

Wanted = str | int | Sequence[str | int] | None
_LISTED = 40


def choose(
    channels: list[Channel], inputs: Wanted, outputs: Wanted, dither: Wanted, notes: list[str]
) -> tuple[list[Channel], list[Channel], list[Channel]]:
    """The inputs, the outputs and the dither: those asked for, or else those that the file marks as such."""
    channels = with_dither_roles(channels)
    u, y = _find_all(channels, inputs, "--inputs"), _find_all(channels, outputs, "--outputs")
    added = _find_all(channels, dither, "--dither")
    if u is None:
        u = [channel for channel in channels if channel.role == "input" and channel not in (y or [])]
        if not u:
            notes.append("no inputs are named, so this is an output-only record; --inputs names them")
    if y is None:
        rest = [channel for channel in channels if channel not in u + (added or []) and channel.role != "dither"]
        y = [channel for channel in rest if channel.role == "output"]
        named = inputs is not None or (u and any(channel.role == "dither" for channel in channels))
        if not y and not named and len(channels) > 1:
            raise DataError(f"say which channels are which with --inputs and --outputs; it has {listing(channels)}")
        if not y:
            y = [channel for channel in rest if not u or sampling(channel) == sampling(u[0])]
            notes.append(f"the outputs are taken to be {listing(y)}; --outputs changes that")
    if not y:
        raise DataError(f"no channel is left as an output; name one with --outputs, from {listing(channels)}")
    if added is None:
        added = _marked_dither(channels, u, y, notes)
    elif added and len(added) != len(u):
        raise DataError(
            f"--dither names {len(added)} channel(s) for {len(u)} input(s); give one for each input, in their order"
        )
    for channel in u + y + added:
        if (u + y).count(channel) > 1:
            raise DataError(f"{channel.name} is chosen twice; name it once, in --inputs or in --outputs")
        if channel in y and channel in added:  # an input may be its own dither, where no law acts on it
            raise DataError(f"{channel.name} is both an output and dither; name it once, in --outputs or in --dither")
        if sampling(channel) != sampling(y[0]):
            raise DataError(
                f"{channel.name} and {y[0].name} differ in length or timing; "
                "choose channels that `streamid inspect` lists together"
            )
    return u, y, added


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
    if all(pairs.get(channel) in marked and sampling(pairs[channel]) == sampling(channel) for channel in u):
        return [pairs[channel] for channel in u]
    notes.append(f"left out, as not one for each input: {listing(marked)}; --dither names the dither")
    return []


def listing(channels: list[Channel]) -> str:
    more = f" and {len(channels) - _LISTED} more" if len(channels) > _LISTED else ""
    return ", ".join(f"{channel.name} ({channel.number})" for channel in channels[:_LISTED]) + more


def _find_all(channels: list[Channel], wanted: Wanted, option: str) -> list[Channel] | None:
    if wanted is None:
        return None
    if isinstance(wanted, str | int):
        text = str(wanted)
        if "," in text and _matches(channels, text):  # a name may hold a comma
            wanted = [text]
        else:
            wanted = [] if folded(text) == "none" else [word for word in text.split(",") if word.strip()]
    return [_find(channels, word, option) for word in wanted]


def _find(channels: list[Channel], word: str | int, option: str) -> Channel:
    found = [] if isinstance(word, int) else _matches(channels, word.strip())
    found = found or [channel for channel in channels if str(channel.number) == str(word).strip()]
    if len(found) > 1:
        raise DataError(f"{word!r} in {option} could be any of {listing(found)}; give its number")
    if not found:
        raise DataError(
            f"{option} asks for {word!r}, which is absent or holds no readings; choose from {listing(channels)}"
        )
    return found[0]


def _matches(channels: list[Channel], word: str) -> list[Channel]:
    name, unit = split_unit(word)
    return (
        [channel for channel in channels if channel.name == word]
        or [channel for channel in channels if folded(channel.name) == folded(word)]
        or [each for each in channels if (folded(each.name), folded(each.unit)) == (folded(name), folded(unit))]
    )
