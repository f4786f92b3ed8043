"""Which channels are the inputs and which the outputs."""

from collections.abc import Sequence

from streamid.errors import DataError
from streamid.formats.names import folded, split_unit
from streamid.formats.recording import Channel, sampling

Wanted = str | int | Sequence[str | int] | None
_LISTED = 40


def choose(
    channels: list[Channel], inputs: Wanted, outputs: Wanted, notes: list[str]
) -> tuple[list[Channel], list[Channel]]:
    """The inputs and the outputs: those asked for, or else those that the file marks as such."""
    u, y = _find_all(channels, inputs, "--inputs"), _find_all(channels, outputs, "--outputs")
    if u is None:
        u = [channel for channel in channels if channel.role == "input" and channel not in (y or [])]
        if not u:
            notes.append("no inputs are named, so this is an output-only record; --inputs names them")
    if y is None:
        rest = [channel for channel in channels if channel not in u]
        y = [channel for channel in rest if channel.role == "output"]
        if not y and inputs is None and len(channels) > 1:
            raise DataError(f"say which channels are which with --inputs and --outputs; it has {listing(channels)}")
        if not y:
            y = [channel for channel in rest if not u or sampling(channel) == sampling(u[0])]
            notes.append(f"the outputs are taken to be {listing(y)}; --outputs changes that")
    if not y:
        raise DataError(f"no channel is left as an output; name one with --outputs, from {listing(channels)}")
    for channel in u + y:
        if (u + y).count(channel) > 1:
            raise DataError(f"{channel.name} is chosen twice; name it once, in --inputs or in --outputs")
        if sampling(channel) != sampling(y[0]):
            raise DataError(
                f"{channel.name} and {y[0].name} differ in length or timing; "
                "choose channels that `streamid inspect` lists together"
            )
    return u, y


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
