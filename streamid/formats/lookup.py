"""The channels that a user's names and numbers stand for."""

from collections.abc import Mapping, Sequence

from streamid.errors import DataError
from streamid.formats.names import folded, split_unit
from streamid.formats.recording import Channel, listing

Wanted = str | int | Sequence[str | int] | None


def look_up(channels: list[Channel], options: Mapping[str, Wanted], notes: list[str]) -> list[list[Channel] | None]:
    """The channels of each option; None for one that was not given.

    Where channels are named by numbers, a word can be one's name and another's number. It is then read as the other
    numbers in the options have to be, and refused if they do not settle it.
    """
    words = {option: _words(channels, wanted) for option, wanted in options.items() if wanted is not None}
    numerals = [word for some in words.values() for word in some if isinstance(word, str) and word.isdecimal()]
    readings = [(bool(_named(channels, word)), bool(_numbered(channels, word))) for word in numerals]
    by_name, by_number = (True, False) in readings, (False, True) in readings

    def find(word: str | int, option: str) -> Channel:
        named, numbered = _named(channels, word), _numbered(channels, word)
        if named and numbered and named != numbered:
            if by_name == by_number:
                raise DataError(
                    f"{word} in {option} is the name of channel number {named[0].number}, and the number of the one "
                    f"named {numbered[0].name}; give {option} name:{word} or {option} number:{word}"
                )
            notes.append(f"{word} in {option} is taken for a {'name' if by_name else 'number'}, as the others are")
            named = named if by_name else []
        if len(found := named or numbered) > 1:
            raise DataError(f"{word!r} in {option} could be any of {listing(found)}; give its number")
        if not found:
            raise DataError(
                f"{option} asks for {word!r}, which is absent or holds no readings; choose from {listing(channels)}"
            )
        return found[0]

    return [[find(word, option) for word in words[option]] if option in words else None for option in options]


def _words(channels: list[Channel], wanted: str | int | Sequence[str | int]) -> list[str | int]:
    if isinstance(wanted, int):
        return [wanted]
    if isinstance(wanted, str):
        if folded(wanted) == "none":
            return []
        whole = "," in wanted and _named(channels, wanted)  # a name may hold a comma
        wanted = [wanted] if whole else [word for word in wanted.split(",") if word.strip()]
    return [word.strip() if isinstance(word, str) else word for word in wanted]


def _numbered(channels: list[Channel], word: str | int) -> list[Channel]:
    return [channel for channel in channels if str(channel.number) == str(word).removeprefix("number:")]


def _named(channels: list[Channel], word: str | int) -> list[Channel]:
    if not isinstance(word, str):
        return []
    name, unit = split_unit(word)
    return (
        [channel for channel in channels if channel.name == word]
        or [channel for channel in channels if folded(channel.name) == folded(word)]
        or [each for each in channels if (folded(each.name), folded(each.unit)) == (folded(name), folded(unit))]
        or [channel for channel in channels if channel.alias and folded(channel.alias) == folded(word)]
        or (_named(channels, word.removeprefix("name:")) if word.startswith("name:") else [])
    )
